"""Whether the density jumps or ends abruptly. The score cannot see that, so its features would
keep the mean that they have under a smooth density, which is then not the user's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.frames import distinct_rows, whitening
from sumwise.controls._continuous.references import fit_score
from sumwise.controls._fitting.columns import centre_and_spread

# Smaller steps in log p pass for rounding.
MIN_JUMP = 0.02
COMPARED_DRAWS, NEIGHBOURS = 400, 4
# Where log p is smooth or has kinks, this ratio of sums of squares is below about a quarter.
MAX_UNEXPLAINED = 10
# Each line has so many points, ends so many standard deviations past the draws, and is searched
# so many times, each five times as finely.
LINE_POINTS, REACH, REFINEMENTS = 16, 2.0, 9
# A break this far below log p at the outermost draw hides less than one draw's worth of mass.
FAINT, NEGLIGIBLE = 2.0, 11.0
# A tail is heavy if log p falls by less than this share of a Gaussian's, at one of so many draws.
MIN_FALL, OUTER_DRAWS = 0.97, 8

DENSITY_JUMPS = Kind(
    "density-jumps",
    "The density has a jump or a hard edge, which its gradient cannot see.",
    "{sign}, so features of the gradient would be biased, and this is the plain mean.",
    "Give a hard edge in `bounds=`, and check that `score` is the gradient of `log_p`. If the "
    "density does jump, leave out `score`.",
    spares_baseline=True,
)


def unexplained_steps(draws: Draws, cure: str | None) -> Iterator[Finding]:
    """A warning if log p changes between nearby draws as no integral of the score would."""
    if draws.score is None or draws.log_p is None:
        return
    some, slope, precision = _whitened(draws)
    if len(z := some.x) < 2 * z.shape[1] + 20:
        return
    assert some.score is not None
    assert some.log_p is not None
    # Less the best quadratic, the trapezoid rule errs by little beside the change in slope.
    log_p = some.log_p - some.log_p[0] - z @ slope + (z @ precision * z).sum(axis=1) / 2
    score = some.score - slope + z @ precision
    distances = (z * z).sum(axis=1) - 2 * z @ z.T
    np.fill_diagonal(distances, np.inf)
    near = np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]
    steps = z[near] - z[:, None]
    first, last = (score[:, None] * steps).sum(axis=2), (score[near] * steps).sum(axis=2)
    errors = np.abs(log_p[near] - log_p[:, None] - (first + last) / 2) - _rounding(some.log_p)
    # Long steps in the tails bend the most, and must not hide a jump elsewhere.
    order = np.argsort((steps**2).sum(axis=2), axis=None)
    unexplained, bends = (np.cumsum(x.ravel()[order] ** 2) for x in (errors.clip(0), last - first))
    if (unexplained > MAX_UNEXPLAINED * bends)[len(order) // 2 :].any():
        sign = "Between nearby draws, log p changes in a way that its gradient does not explain"
        yield DENSITY_JUMPS(sign=sign, cure=cure)


def search_for_breaks(
    x: Floats, log_p_at: Callable[[Floats], Floats], cure: str | None
) -> tuple[list[Finding], bool]:
    """A warning if log p breaks among the draws or just past them; and whether it does further out.

    Each line leads through a coordinate's outermost draw, the other coordinates following as they
    do on average. A jump is a third difference that does not shrink when the points close in.
    """
    n, (centre, spread) = len(x), centre_and_spread(x)
    standard = (x - centre) / spread
    reaches = np.append(standard.max(axis=0), -standard.min(axis=0))
    # An edge cuts a tail short. The search costs at most about half as much as the draws did.
    chosen = np.argsort(reaches)[: max(4, n // (2 * LINE_POINTS))]
    signs, own = np.where(chosen < x.shape[1], 1, -1), standard[:, chosen % x.shape[1]]
    starts, directions = x[(own * signs).argmax(axis=0)], (own * signs).T @ standard / n * spread
    at_starts = log_p_at(starts)
    low, high = -reaches[chosen] - 0.5, np.full(len(chosen), REACH)
    least, lines = np.zeros(len(chosen)), np.flatnonzero(np.isfinite(at_starts))
    for refinement in range(REFINEMENTS):
        if not lines.size:
            return [], False
        along = np.linspace(low[lines], high[lines], LINE_POINTS).T
        points = starts[lines, None] + along[..., None] * directions[lines, None]
        found = log_p_at(points.reshape(-1, x.shape[1])).reshape(along.shape)
        if not refinement:
            least += _rounding(found[np.isfinite(found)])
        heights = np.nan_to_num(found - at_starts[lines, None], nan=-1e3).clip(-1e3, 1e3)
        thirds = np.abs(np.diff(heights, 3))
        tops = np.max([heights[:, k : k + LINE_POINTS - 3] for k in range(4)], axis=0)
        if refinement == 2:  # by now, what is everywhere is noise
            least[lines] = np.maximum(least[lines], 10 * np.median(thirds, axis=1))
        # A lone jump's third differences are largest in the middle, even where it has no end.
        sizes = np.log1p(thirds) * np.exp(tops.clip(max=0)) * (thirds > least[lines, None])
        worst = np.arange(len(lines)), sizes.argmax(axis=1)
        low[lines], high[lines] = along[worst], along[:, 3:][worst]
        is_open = (sizes[worst] > 0) & (tops[worst] > -NEGLIGIBLE)
        lines, levels, jumps = lines[is_open], tops[worst][is_open], thirds[worst][is_open]
    if not (is_near := levels > -FAINT).any():
        return [], bool(lines.size)
    what = "ends abruptly next to" if jumps[is_near].max() > 500 else "jumps among"
    return [DENSITY_JUMPS(sign=f"The density {what} the draws", cure=cure)], False


def has_heavy_tail(draws: Draws) -> bool:
    """Whether log p falls more slowly at some outer draw than the best Gaussian's does."""
    if draws.score is None:
        return False
    with np.errstate(all="ignore"):
        some, slope, precision = _whitened(draws)
        assert some.score is not None
        outer = np.argsort((some.x**2).sum(axis=1))[-OUTER_DRAWS:]
        z, score = some.x[outer], some.score[outer]
        fall, gaussian = ((z * each).sum(axis=1) for each in (-score, z @ precision - slope))
    return bool((fall < MIN_FALL * gaussian).any())


def _whitened(draws: Draws) -> tuple[Draws, Floats, Floats]:
    """Some distinct draws in coordinates of unit covariance, and the slope and the precision of
    the Gaussian that fits their score best.
    """
    some = draws[:: max(1, len(draws) // max(COMPARED_DRAWS, 3 * draws.x.shape[1]))]
    some = some[distinct_rows(some.x)].unbounded()
    assert some.score is not None
    frame = whitening(some.x)
    some.x, some.score = frame.points(some.x), frame.gradients(some.score)
    return some, *fit_score(some.x, some.score, np.full(len(some), 1 / len(some)))


def _rounding(log_p: Floats) -> float:
    """The largest step that passes for rounding, which shows as a grid that the values lie on."""
    gaps = np.diff(np.unique(log_p))
    # A few levels far apart are no grid, but a density that is flat between its jumps.
    return MIN_JUMP + (8 * float(gaps.min()) if len(gaps) > 2 else 0.0)
