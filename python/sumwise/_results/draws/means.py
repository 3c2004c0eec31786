"""Means over sets of the kept states, with errors from running the estimator again."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from sumwise._checks.baseline import LESS_PRECISE
from sumwise._checks.constant import NEVER_VARIED, UNDERFLOW, Constant
from sumwise._inputs.labels import rows_by_number
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.subgroups import Subgroups
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Bound, Lazy, Parts
from sumwise._results.draws.kept import Kept
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding, Kind, about
from sumwise._results.measured import Measured

# The estimator gets at most this many columns at once, and fewer if they pass this many numbers.
_MOST_COLUMNS, _MOST_NUMBERS = 64, 2**23
# The number of states times the number of answers. It takes about a minute.
MAX_WORK = 2 * 10**9
# With fewer effective draws, a subgroup's mean is far from normal.
_FEW_DRAWS = 20
# These would describe the columns that stand in for a question, and not its answer.
_OF_COLUMNS = {NEVER_VARIED.code, UNDERFLOW.code, LESS_PRECISE.code}

FEW_IN_SUBGROUP = Kind(
    "few-draws-in-subgroup",
    "A subgroup of `where` or `by` has too few draws for an error bar.",
    "The effective number of draws in {name} is only {n_draws:.0f}, so its error bar may be far "
    "too small.",
    "Draw more, or merge small subgroups.",
)

# Gets some states, the set of each and a column's number, and returns a value for each state.
Term = Callable[[Integers, Integers, int], Floats]


class Sets:
    """The sets of states that a question is about: each subgroup, within each group if any.

    An answer has the same number of real parts for each set, and the sets are in C order.
    """

    def __init__(self, kept: Kept, subgroups: Subgroups) -> None:
        self._kept, self._subgroups = kept, subgroups
        self._groups = kept.groups or Subgroups(len(kept.firsts))
        self.count = self._groups.count * subgroups.count
        self.states = subgroups.of_members(np.arange(len(kept.firsts)))
        self.numbers = np.zeros(self.states.size, np.int64)
        if self._groups.labels is not None:
            self.numbers += subgroups.of_members(self._groups.labels) * subgroups.count
        if subgroups.labels is not None:
            self.numbers += subgroups.labels
        weights = kept.state_weights[self.states]
        mass = np.bincount(self.numbers, weights, self.count)
        # The whole has a mass of exactly 1, whatever the weights add up to.
        self.is_whole = subgroups.is_whole()
        self._mass = np.ones(self.count) if self.is_whole else np.where(mass > 0, mass, np.nan)
        self.shares = weights / self._mass[self.numbers]
        self._found: dict[str, Finding] = {}

    def layout(self, of_one: Layout) -> Layout:
        """That of an answer."""
        return self._groups.layout(self._subgroups.layout(of_one))

    @cached_property
    def sizes(self) -> Floats:
        """The number of independent draws that each set is worth."""
        # The interval of an outcome that never came up tells what the estimator takes it to be.
        never = self._kept.again(np.zeros((len(self._kept.firsts), 1)), Layout())
        with np.errstate(divide="ignore"):
            whole = np.log(0.05) / np.log1p(-np.minimum(never._measured.ends(0.95)[1], 0.95))
        if self.is_whole:
            return np.asarray(np.abs(whole))
        # A proposal may draw a set far more often than its mass says.
        with np.errstate(divide="ignore", invalid="ignore"):
            even = 1 / np.bincount(self.numbers, self.shares**2, self.count)
        sizes = np.maximum(np.abs(whole).repeat(self._subgroups.count) * self._mass, even)
        return np.where(np.isnan(sizes), 0.0, sizes)

    def constant(self, values: Floats) -> Constant:
        """Which parts of some values of the states never varied within a set."""
        own = values[self.states]
        some = np.zeros((self.count, own.shape[1]))
        some[self.numbers] = own
        differs = (own != some[self.numbers]) & (self.shares != 0)[:, None]
        counts = np.stack([np.bincount(self.numbers, c, self.count) for c in differs.T], axis=1)
        is_constant = (counts == 0) & (self._mass > 0)[:, None]
        return Constant(is_constant.ravel(), self.sizes.repeat(own.shape[1]))

    def findings(self, width: int) -> list[Finding]:
        """What the estimator found in all calls of `means`, and a warning about small sets."""
        found = list(self._found.values())
        if not self.is_whole and (few := self.sizes < _FEW_DRAWS).any():
            least, names = int(np.argmin(self.sizes)), self.layout(Layout()).labels
            name = f"the subgroup {names[least]!r}" if names else "the subgroup"
            size = float(self.sizes[least])
            found.append(FEW_IN_SUBGROUP(parts=few.repeat(width), name=name, n_draws=size))
        return found

    def means(self, term: Term, labels: Sequence[str]) -> Measured:
        """The mean over each set of some columns, whose labels are for the findings."""
        n_states, width = len(self._kept.firsts), len(labels)
        n_columns = self._subgroups.count * width
        if n_states * n_columns > MAX_WORK:
            raise ValueError(
                f"{n_columns:,} answers on {n_states:,} states pass the limit of {MAX_WORK:,} for "
                "their product: ask for fewer at once, or use weights, which need no error bar"
            )
        labels = tuple(label if self.is_whole else f"{label}, less its mean" for label in labels)
        names = self._subgroups.layout(Layout((width,), labels=labels)).labels or ()
        value = np.full((self._groups.count, n_columns), np.nan)
        members = rows_by_number(self.numbers % self._subgroups.count, self._subgroups.count)

        def column(k: int) -> Floats:
            """What the estimator must average to have the error of this mean, to first order."""
            own, filled = members[k // width], np.zeros(n_states)
            states, sets = self.states[own], self.numbers[own]
            groups, terms = sets // self._subgroups.count, term(states, sets, k % width)
            if self.is_whole:
                value[:, k] = np.bincount(groups, self.shares * terms, len(value))
                return terms
            # Centring on one of its own values makes the mean of a constant exact.
            some = np.full(len(value), np.nan)
            some[groups] = terms
            rest = np.bincount(groups, self.shares[own] * (terms - some[groups]), len(value))
            value[:, k] = some + rest
            filled[states] = np.nan_to_num((terms - value[groups, k]) / self._mass[sets])
            return filled

        def run(columns: Parts) -> Estimate:
            layout = Layout(columns.shape, labels=tuple(names[k] for k in columns.tolist()))
            return self._kept.again(np.stack(list(map(column, columns.tolist())), 1), layout)

        pieces = []
        for columns in self._batches(n_columns):
            result = run(columns)
            self._note(result)
            errors = result._measured._replace(rule=None)
            pieces.append(errors if columns.size == n_columns else _variances_of(errors))
        errors = pieces[0] if len(pieces) == 1 else self._together(pieces, run)
        return self._for_sets(errors._replace(value=value.ravel().copy()), width)

    def _batches(self, n_columns: int) -> Iterator[Parts]:
        step = min(max(_MOST_NUMBERS // len(self._kept.firsts), 8), _MOST_COLUMNS)
        return (np.arange(k, min(k + step, n_columns)) for k in range(0, n_columns, step))

    def _note(self, result: Estimate) -> None:
        for finding in result._findings():
            if finding.code not in _OF_COLUMNS:
                self._found.setdefault(finding.code, about(finding, None))

    def _together(self, pieces: list[Measured], run: Callable[[Parts], Estimate]) -> Measured:
        """The errors of all batches. Covariances are left until they are asked for."""

        def joined(each: Callable[[Measured], Floats | float]) -> Floats:
            rows = (np.broadcast_to(each(piece), piece.value.shape) for piece in pieces)
            by_group = np.hstack([row.reshape(self._groups.count, -1) for row in rows])
            return np.asarray(by_group.ravel())

        variance = joined(lambda piece: piece.covariance.variance)

        def between(parts: Parts) -> Floats:
            groups, columns = np.divmod(parts, variance.size // self._groups.count)
            used, places = np.unique(columns, return_inverse=True)
            return run(used)._measured.covariance.between(groups * used.size + places)

        allowance = Bound(joined(lambda piece: piece.allowances["all"].variance))
        freedom = joined(lambda piece: piece.degrees_of_freedom)
        return Measured(variance, Lazy(variance, between), {"all": allowance}, freedom)

    def _for_sets(self, errors: Measured, width: int) -> Measured:
        """The same with no error bar for an empty set, and a rough one for a small set."""
        if self.is_whole:
            return errors
        if (is_empty := np.isnan(errors.value)).any():
            masks = np.where(is_empty, np.nan, 1.0)
            errors = errors._replace(covariance=errors.covariance.scaled(masks))
        freedom = np.maximum(self.sizes - 1, 1).repeat(width)
        return errors._replace(degrees_of_freedom=np.minimum(errors.degrees_of_freedom, freedom))


def _variances_of(errors: Measured) -> Measured:
    """The same without what its covariances hold on to."""
    variance = errors.covariance.variance
    allowances = {"all": Bound(errors.whole_variance() - variance)}
    return errors._replace(covariance=Bound(variance), allowances=allowances)
