"""Whether a few weights or terms dominate an estimate from a sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sumwise import _tails
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.subgroups import Subgroups, component_name
from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding
from sumwise._tails import Limit, Tail
from sumwise.sums._estimation.errors import Sampling
from sumwise.sums._evaluation.values import SampledValues

# A finite design's weights are all known, but its f may be skewed. Strata of different sizes can
# feign a heavy tail, so that must rest on fewer points than one of likelihood ratios.
_DESIGN_WEIGHTS = Limit(2, 0.5, 0, 0.15)
_SKEWED = Limit(8, 0.4, 25, 0.15)
# Only the shape counts. A share's own interval allows for its few cases.
_HEAVY = Limit(0, 0.0, 25, 0.15)
# Among many components, the most uneven tenth may be so by chance, and must be far past the limit.
_EXTREME = Limit(3, 0.15, 25, 0.0)
# The skewness of a sum, past which Student's interval misses too often on one side.
_MAX_SKEWNESS = 0.25
# The number of components, of that tenth and of the rest, whose tails are fitted.
_MAX_TAILS = 8

_SKEW_CURE = (
    "Select more units, or give the large ones higher chances or a stratum of their own, or "
    "calibrate to a known total that follows f. If the weights come from a proposal, give it "
    "heavier tails."
)


class _Suspect(NamedTuple):
    """A component whose tail is worth a look.

    Attributes:
        rows: Its rows' places among the subgroups' members.
        is_extreme: Whether it is in the most uneven tenth of many.
    """

    component: int
    rows: slice | Integers
    column: int
    is_extreme: bool


def weight_findings(sampling: Sampling, subgroups: Subgroups, weights: Floats) -> list[Finding]:
    """A warning if a few of the members' weights dominate a mean."""
    limit = _tails.RATIOS if sampling.has_ratios else _DESIGN_WEIGHTS
    sizes = np.abs(weights) if sampling.calibration else weights
    for suspect in _suspects(sampling, subgroups, sizes[:, None], 2, from_least=False):
        if tail := _tails.dominated_tail(sizes[suspect.rows], limit):
            layout = subgroups.layout(Layout())
            return [_worded(sampling, tail, "weights", layout, suspect.component)]
    return []


def term_findings(
    sampling: Sampling,
    subgroups: Subgroups,
    terms: Floats,
    f: Floats,
    values: SampledValues,
    *,
    of_mean: bool,
) -> list[Finding]:
    """A warning if a few terms f/ν dominate a sum, and so hint at larger ones not drawn."""

    def moduli(parts: Floats) -> Floats:
        return np.abs(np.ascontiguousarray(parts).view(complex) if is_complex else parts)

    is_complex = values.layout.is_complex
    sizes = moduli(terms) if is_complex else terms
    # In a small sample, a mean is judged by its weights alone.
    min_rows = 2 if sampling.has_ratios and not of_mean else _SKEWED.min_draws
    suspects = _suspects(sampling, subgroups, sizes, min_rows, from_least=not sampling.has_ratios)
    for component, rows, column, is_extreme in suspects:
        own = np.abs(sizes[rows, column])
        if sampling.has_ratios:
            tail = _tails.dominated_tail(own, _tails.RATIOS)
        elif values.is_share[column]:
            tail = _tails.dominated_tail(own, _HEAVY)
        else:
            tail = _skewed(own, _EXTREME if is_extreme else _SKEWED)
            if tail and not tail.is_dominated(_HEAVY):
                own = moduli(f[rows])[:, column]
                # Strata with different weights make terms uneven too, so f itself must be so.
                is_real = tail.is_dominated(_EXTREME) or bool(_skewed(own, _SKEWED))
                # An indicator in any coding has an interval that allows for its few cases.
                is_real = is_real and np.unique(own).size > 2
                tail = tail if is_real and _is_lopsided(sizes[rows, column]) else None
        if tail:
            layout = subgroups.layout(values.layout)
            return [_worded(sampling, tail, "terms f/ν", layout, component)]
    return []


def _is_lopsided(terms: Floats) -> bool:
    centred = terms / np.abs(terms).max()
    centred -= centred.mean()
    return bool(abs(np.sum(centred**3)) > _MAX_SKEWNESS * (centred @ centred) ** 1.5)


def _skewed(sizes: Floats, limit: Limit) -> Tail | None:
    # Zeros outside a large subgroup are not skew, and an offset in f must not hide any.
    least = sizes.min(initial=np.inf)
    if least == 0 and 0 < len(sizes) <= 4 * np.count_nonzero(sizes):
        sizes = sizes[sizes > 0]
        least = sizes.min()
    return _tails.dominated_tail(sizes - least, limit)


def _suspects(
    sampling: Sampling, subgroups: Subgroups, sizes: Floats, min_rows: float, *, from_least: bool
) -> Iterator[_Suspect]:
    """The components whose tails are worth a look."""
    width, reach = sizes.shape[1], sampling.selection.structure.reach
    if subgroups.count * width > 1:
        components = _most_uneven(subgroups, sizes, min_rows, from_least)
    else:
        components = [(0, False)] * (subgroups.n_members >= min_rows)
    for component, is_extreme in components:
        subgroup, column = divmod(component, width)
        rows = subgroups.members_of(subgroup)
        # A point that was sure to be selected adds no error, however large it is.
        by_chance = reach[rows if subgroups.rows is None else subgroups.rows[rows]] < 1
        if np.count_nonzero(by_chance) < by_chance.size:
            rows = np.flatnonzero(by_chance) if isinstance(rows, slice) else rows[by_chance]
        yield _Suspect(component, rows, column, is_extreme)


def _most_uneven(
    subgroups: Subgroups, sizes: Floats, min_rows: float, from_least: bool
) -> list[tuple[int, bool]]:
    """Those whose squares have the fewest carriers for their number of rows."""
    n_rows = subgroups.sizes.repeat(sizes.shape[1])
    carriers, near_top = subgroups.unevenness(sizes, from_least=from_least)
    order = np.flatnonzero((n_rows >= min_rows) & (carriers > 0))
    order = order[np.argsort(carriers[order] / n_rows[order])]
    is_even, tenth = _tails.is_plainly_even(near_top, n_rows), len(order) // 10
    return [
        (component, is_extreme)
        for is_extreme, components in ((True, order[:tenth]), (False, order[tenth:]))
        for component in components[~is_even[components]][:_MAX_TAILS].tolist()
    ]


def _worded(sampling: Sampling, tail: Tail, name: str, layout: Layout, component: int) -> Finding:
    where = f" in component {component_name(layout, component)}" if layout.shape else ""
    cure = None if sampling.has_ratios else _SKEW_CURE
    return tail.finding(name, where, cure)
