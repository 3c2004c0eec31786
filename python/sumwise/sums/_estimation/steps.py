"""Steps in f that a sample shows, but that its variance has had no chance to.

Sets of Sobol points can all fall on the same side of a step, and known totals can explain every
value of a discrete f. Such agreement only shows that a disagreement has a chance below about 3/n.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sumwise import _tails
from sumwise._inputs.numbers import Floats
from sumwise.sums._estimation.errors import DesignError
from sumwise.sums._estimation.question import Question

# The least spread, in steps. An interval then reaches about three of them.
_STEPS = 1.5
# f is discrete if it has at most two values, or at least this many rows for each.
_ROWS_A_VALUE = 5
# A difference between neighbours is a step if it is so many times those on each side of it.
_STANDS_OUT, _NEIGHBOURS = 8, 8
# Where other coordinates add noise, the means of windows must differ by so many standard errors.
_SIGNIFICANT_BY_WINDOW = {16: 8.0, 64: 5.5, 256: 5.0}
_CONTRAST = np.array([0.5, -1.5, 1.5, -0.5])
# The most entries, over parts and coordinates, that are searched. Other parts get their range.
_BUDGET = 2**23
# A tail has no bound from about this Pareto shape on, and is given one within this range.
_POLE, _SHAPES = -0.12, (0.01, 0.42)


def unseen_steps(question: Question, terms: Floats, weights: Floats, error: DesignError) -> Floats:
    """What each variance lacks of that of a few steps. ``weights`` made the ``terms`` of f."""
    with np.errstate(all="ignore"):
        variance = error.whole_variance()
        if question.sampling.selection.structure.has_even_points:
            least = _between_points(question, terms, np.sqrt(variance))
        else:
            least = _between_values(question, weights, np.sqrt(variance))
        return np.fmax(least**2 - variance, 0) * question.is_uncertain(error)


def _between_values(question: Question, weights: Floats, spread: Floats) -> Floats:
    counted, f = question.counted, question.f
    unsampled = 1 - counted.of_members(question.sampling.selection.structure.reach)
    typical = _STEPS * np.sqrt(counted.sums(weights**2 * unsampled) / counted.sizes)[:, None]
    ranges = counted.maxima(f) + counted.maxima(-f)
    least = np.zeros(spread.shape)
    for column in np.flatnonzero((spread < typical * ranges).any(axis=0)).tolist():
        values = np.unique(f[:, column])
        if values.size <= max(2, len(f) / _ROWS_A_VALUE):
            least[:, column] = np.diff(values).min() * (ranges[:, column] > 0)
    return least * typical


def _between_points(question: Question, terms: Floats, spread: Floats) -> Floats:
    counted, selection = question.counted, question.sampling.selection
    ranges = counted.maxima(terms) + counted.maxima(-terms)
    if not counted.is_whole():  # the terms step to 0 at a subgroup's edge
        ranges = np.maximum(ranges, counted.maxima(np.abs(terms)))
    least = np.where(spread < _STEPS * ranges, _STEPS * ranges, 0.0)
    suspects = np.argwhere(least > 0)[: max(_BUDGET // selection.points.size, 1)]
    orders = [np.argsort(column) for column in selection.points.T] if len(suspects) else []
    rows = counted.of_members(np.arange(len(selection.points)))
    for subgroup, column in suspects.tolist():
        own, members = np.zeros(len(selection.points)), counted.members_of(subgroup)
        own[rows[members]] = terms[members, column]
        step = max(_largest_step(own[order]) for order in orders)
        poles = (_pole_spread(side, selection.structure.n_leading[0]) for side in (own, -own))
        least[subgroup, column] = max(_STEPS * step, *poles)
    return least


def _largest_step(terms: Floats) -> float:
    """Among terms in the order of one coordinate."""
    rises = np.abs(np.diff(terms))
    windows = sliding_window_view(np.pad(rises, _NEIGHBOURS), _NEIGHBOURS).max(axis=1)
    around = np.maximum(windows[: rises.size], windows[-rises.size :])
    step = rises[rises > _STANDS_OUT * around].max(initial=0.0)
    sums = np.pad(np.cumsum((terms - terms.mean()) ** [[1], [2]], axis=1), ((0, 0), (1, 0)))
    for k, significant in _SIGNIFICANT_BY_WINDOW.items():
        if 6 * k > terms.size:
            break
        means, squares = (sums[:, k:] - sums[:, :-k]) / k
        variances = np.maximum(squares - means**2, 0) / (k - 1)
        # A third difference of four windows is blind to a trend and its bend.
        spans = [slice(j * k, means.size - (3 - j) * k) for j in range(4)]
        sizes = np.abs(_CONTRAST @ [means[span] for span in spans])
        noise = np.sqrt(_CONTRAST**2 @ [variances[span] for span in spans])
        # A kink can pass that test too, but it has no large difference between neighbours.
        found = np.minimum(sizes, rises[2 * k - 1 :][: sizes.size])
        step = found[sizes > significant * noise].max(initial=step)
    return float(step)


def _pole_spread(terms: Floats, n_sets: int) -> float:
    """The spread of the sum of each set's largest term, where the terms rise without bound.

    Those few rarely show it, but the tail of all the terms gives their distribution.
    """
    excess = np.maximum(terms - np.median(terms), 0)
    if terms.size < 16 * n_sets or not (k := _tails.tail_of(excess).k) > _POLE:
        return 0.0
    high, middle, low = np.sort(excess)[[-2 * n_sets, -4 * n_sets, -8 * n_sets]]
    # The fit leans on those same few terms, where Pickands's ratio of quantiles does not.
    k = float(np.clip(np.fmax(k, np.log2((high - middle) / (middle - low))), *_SHAPES))
    scale = (high - middle) * 2**k * k / (1 - 2**-k)
    return float(0.75 * scale * np.sqrt(n_sets / (1 - 2 * k)) / (1 - k))
