"""Where the classes and functions that released pickles name have moved to.

A pickle names each by its module. Whoever moves or renames one that a release could
pickle adds a row here. Nothing is imported until a pickle asks for it.
"""

import importlib
import sys
from functools import partial
from types import ModuleType

# The old path of each, and its present one, below `sumwise`.
MOVED = {
    "_accumulator.estimate": "estimate",
    "_averages.tempering.curves.Correlated": "ImprovedEstimate",
    "_averages.tempering.curves.Curves": "ImprovedEstimate",
    "_averages.tempering.curves.Widened": "_results.released.Widened",
    "_chain_diagnostics.ChainDiagnostics": "_averages.chains.diagnostics.ChainDiagnostics",
    "_chains.combine_chains": "combine_chains",
    "_chains.estimate_chains": "estimate_chains",
    "_diagnostics.Diagnostics": "_averages.independent.diagnostics.Diagnostics",
    "_results.ConfidenceInterval": "ConfidenceInterval",
    "_states.hash_states": "hash_states",
    "_values.Layout": "_inputs.values.Layout",
    "controls._bounds.Box": "controls._continuous.bounds.Box",
    "controls._estimate.estimate": "controls.estimate",
    "controls._features.Features": "controls.Features",
    "sums._allocation.allocate": "sums.allocate",
    "sums._combining._EndToEnd": "sums._samples.combining._EndToEnd",
    "sums._combining._Summed": "sums._samples.combining._Summed",
    "sums._combining.concatenate": "sums.concatenate",
    "sums._combining.merge": "sums.merge",
    "sums._estimation.quantiles.Distribution": "_results.woodruff.Distribution",
    "sums._estimation.quantiles.WoodruffEnds": "_results.woodruff.WoodruffEnds",
    "sums._memory.Memory": "sums._evaluation.kept.ValueStore",
    "sums._memory.Record": "sums._evaluation.kept.KeptValues",
    "sums._observed.observed": "sums.observed",
    "sums._planning.plan": "sums.plan",
    "sums._sample._Thinned": "sums._samples.reweighting.ThinnedFrequency",
    "sums._scaled.Scaled": "sums._selected.scaled.Scaled",
    "sums._selection.Selection": "sums._selected.selection.Selection",
    "sums._variance.Stage": "sums._selected.structure.Stage",
    "sums._variance.Structure": "sums._selected.structure.Structure",
}


def install() -> None:
    """Make each old module answer for what it held."""
    for old in {path.rpartition(".")[0] for path in MOVED}:
        module = sys.modules.setdefault(f"sumwise.{old}", ModuleType(f"sumwise.{old}"))
        vars(module)["__getattr__"] = partial(_find, old)


def _find(old_module: str, name: str) -> object:
    if (path := MOVED.get(f"{old_module}.{name}")) is None:
        raise AttributeError(f"module 'sumwise.{old_module}' has no attribute {name!r}")
    module, _, name = f"sumwise.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)
