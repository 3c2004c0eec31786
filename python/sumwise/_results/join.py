"""Putting the results of independent runs side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Bound, Covariance, Factors, Independent, Parts
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding, about
from sumwise._results.intervals import Ends, IntervalRule
from sumwise._results.labels import Names, component_name
from sumwise._results.measured import Measured


def join(results: Mapping[str, Estimate]) -> Estimate:
    """The results of independent runs as one, so that `Estimate.derive` can combine them.

    Runs that share draws or a seed are not independent. That is refused where it shows, as for
    two parts of one result. To compare quantities on the same draws, give them as components of
    one f.

    Args:
        results: Each result under a name.

    Returns:
        An `Estimate` in which ``r[name]`` is that result. Values of one shape are stacked along
        a new first axis, and others are flattened and put end to end. It keeps every note and
        warning, and ``diagnostics`` is a dict of each result's.

    Examples:
        >>> import sumwise as sw
        >>> before = sw.sums.observed(weights=[10, 10, 10, 10]).mean([30, 50, 20, 40])
        >>> after = sw.sums.observed(weights=[10, 10, 10, 10]).mean([52, 48, 61, 59])
        >>> sw.join({"before": before, "after": after}).derive(lambda m: m["after"] - m["before"])
        20.0 ± 7.1
    """
    _check(results)
    is_complex = any(each._layout().is_complex for each in results.values())
    pieces = {name: _as_complex(each) if is_complex else each for name, each in results.items()}
    measured = side_by_side([each._measured for each in pieces.values()])
    labels: list[str] = []
    findings: list[Finding] = []
    sets = {}
    for name, each in pieces.items():
        layout, start = each._layout(), len(labels)
        inner = [component_name(layout, k, "") for k in range(np.size(each.value))]
        labels += [f"{name}: {label}" if layout.labels else name + label for label in inner]
        if layout.shape:
            sets[name] = np.arange(start, len(labels)).reshape(layout.shape), each._named()
        else:
            labels[-1] = name
        for finding in each._findings():
            parts, first = np.zeros(measured.value.size, bool), start * (1 + is_complex)
            parts[first : first + layout.width] = True if finding._parts is None else finding._parts
            findings.append(about(finding, parts))
    shapes = {each._layout().shape for each in pieces.values()}
    shape = (len(pieces), *shapes.pop()) if len(shapes) == 1 else (len(labels),)
    counts = [each.n_draws for each in results.values()]
    return Estimate(
        Names(Layout(shape, is_complex, tuple(labels)), sets),
        measured,
        findings,
        n_draws=None if None in counts else sum(counts),
        diagnostics={name: each.diagnostics for name, each in results.items()},
        origins=frozenset().union(*(each._origins for each in results.values())),
    )


def _check(results: Mapping[str, Estimate]) -> None:
    if not isinstance(results, Mapping):
        raise TypeError(
            f"results is a {type(results).__name__}: give a dict of named results, as in "
            "join({'a': a, 'b': b})"
        )
    if not results:
        raise ValueError("results is empty: give at least one named result")
    owners: dict[object, str] = {}
    for name, each in results.items():
        if not isinstance(name, str):
            raise TypeError(f"results has the key {name!r}: name each result with a string")
        if not isinstance(each, Estimate):
            raise TypeError(
                f"results[{name!r}] is a {type(each).__name__}, not an Estimate: use an exact "
                "number directly, in the function that you give to derive"
            )
        if each.value is None:
            raise ValueError(f"results[{name!r}] has no value, since it had no f: join its log_z")
        for origin in each._origins:
            if (other := owners.setdefault(origin, name)) != name:
                raise ValueError(
                    f"results[{other!r}] and results[{name!r}] come from the same draws, so they "
                    "are not independent: give both quantities as components of one f, and call "
                    "derive on that result"
                )


def _as_complex(result: Estimate) -> Estimate:
    layout = result._layout()
    if layout.is_complex:
        return result
    made = result.derive(lambda value: value + 0j)
    names = Names(Layout(layout.shape, True, layout.labels))
    return Estimate(names, made._measured, made._findings())


def side_by_side(pieces: Sequence[Measured]) -> Measured:
    """Independent numbers, end to end."""
    sizes = [each.value.size for each in pieces]
    allowances: dict[str, Covariance] = {
        name: Independent([p.allowances.get(name) or Bound(np.zeros(p.value.size)) for p in pieces])
        for name in dict.fromkeys(name for each in pieces for name in each.allowances)
    }
    freedom = [np.broadcast_to(each.degrees_of_freedom, each.value.shape) for each in pieces]
    owners = np.arange(len(pieces)).repeat(sizes)
    places = np.concatenate([np.arange(size) for size in sizes])
    rules = {k: each.rule for k, each in enumerate(pieces) if each.rule}
    return Measured(
        np.concatenate([each.value for each in pieces]),
        Independent([each.covariance for each in pieces]),
        allowances,
        np.concatenate(freedom, dtype=np.float64),
        Joined(rules, owners, places) if rules else None,
    )


def on_same_folds(pieces: Sequence[Measured]) -> Measured:
    """Numbers from one run, end to end. The columns of their factors must mean the same."""

    def stacked(covariances: list[Covariance | None]) -> Covariance:
        given = [each for each in covariances if each]
        blocks = [each.factors for each in given if isinstance(each, Factors)]
        variance = np.concatenate(
            [
                c.variance if c else np.zeros(p.value.size)
                for c, p in zip(covariances, pieces, strict=True)
            ]
        )
        if len(blocks) < len(covariances) or len({block.shape[1] for block in blocks}) > 1:
            return Bound(variance)
        return Factors(np.concatenate(blocks), variance)

    joint = side_by_side(pieces)
    return joint._replace(
        covariance=stacked([each.covariance for each in pieces]),
        allowances={k: stacked([p.allowances.get(k) for p in pieces]) for k in joint.allowances},
        degrees_of_freedom=float(np.min(joint.degrees_of_freedom)),
    )


@dataclass(frozen=True)
class Joined(IntervalRule):
    """The rules of several results.

    Attributes:
        owners: For each part, the result that it is from.
        places: For each part, its place in that result.
    """

    rules: Mapping[int, IntervalRule]
    owners: Parts
    places: Parts

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        low, high = low.copy(), high.copy()
        for owner in self.rules.keys() & self.owners.tolist():
            own = self.owners == owner
            rule = self.rules[owner].take(self.places[own])
            low[own], high[own] = rule.ends(level, low[own], high[own])
        return low, high
