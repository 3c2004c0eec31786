"""Density-ratio features: h·q/p has mean zero under p whenever h has mean zero under q."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.numbers import Floats, as_real, as_reals, as_whole_number, require_finite
from sumwise._pickles import Versioned
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.features import Features, graded, require_few
from sumwise.controls._continuous.frames import distinct_rows
from sumwise.controls._continuous.modes import find_modes
from sumwise.controls._continuous.references import (
    MAX_QUADRATIC_TERMS,
    Reference,
    bounded_reference,
    draw_flattened,
    minimax_reference,
)

MAX_MODES = 100
# With no order given, second moments are used if they make no more columns than this.
MAX_DEFAULT_MOMENTS = 250
# Keeps the square of a ratio finite. A ratio this large has a chance below e^−300.
MAX_LOG_RATIO = 300.0


@dataclass(frozen=True, eq=False)
class DensityRatios(Versioned, Features):
    """Features q/p, for a reference density q over each mode. They need ``log_p``.

    Unlike features of the score, they can explain differences between modes.

    Args:
        modes: The number of clusters. By default it is chosen from the draws, up to 12.
        order: 0 gives only the differences between the modes' q/p. 1 adds each q/p times the
            coordinates, and 2 times their products. By default 2, or 1 in many dimensions.
        reference: ``"bounded"`` cuts each mode's Gaussian to an ellipsoid, which keeps q/p
            bounded. ``"minimax"`` is Yamashita and Suzuki's linear programme; a mode for which
            it finds no concave solution gets a bounded reference.
        flattened: For ``"minimax"``, points from a wider density such as p^0.5, shaped like x.
            By default they are drawn, which calls ``log_p`` at 300,000 new points.
        flattened_log_p: log p at those points, needed if ``log_p`` is not a function. It is
            not flattened, and has the same constant as ``log_p``.
        power: The α of p^α, where the flattened sample is drawn for you.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> rng = np.random.default_rng(0)
        >>> x = rng.choice([-5, 5], 2000) + rng.standard_normal(2000)  # two modes
        >>> log_p = np.logaddexp(-((x + 5) ** 2) / 2, -((x - 5) ** 2) / 2)
        >>> r = controls.estimate(x, x, log_p=log_p, features=controls.DensityRatios())
        >>> r.variance_reduction > 20
        True

    References:
        Yamashita and Suzuki (2026), [Designing zero-mean feature functions for multimodal
        distributions](https://arxiv.org/abs/2606.05898).
    """

    __module__ = "sumwise.controls"

    modes: int | None = None
    _: KW_ONLY
    order: int | None = None
    reference: Literal["bounded", "minimax"] = "bounded"
    flattened: ArrayLike | None = field(default=None, repr=False)
    flattened_log_p: ArrayLike | None = field(default=None, repr=False)
    power: float = 0.5

    def __post_init__(self) -> None:
        if self.modes is not None:
            object.__setattr__(self, "modes", as_whole_number("modes", self.modes, 1, MAX_MODES))
        if self.order is not None:
            object.__setattr__(self, "order", as_whole_number("order", self.order, 0, 2))
        if self.reference not in ("bounded", "minimax"):
            raise ValueError(f"reference is {self.reference!r}: give 'bounded' or 'minimax'")
        if not 0 < as_real("power", self.power) <= 1:
            raise ValueError(f"power is {self.power}: give a number above 0 and at most 1")
        if self.flattened is not None and self.reference != "minimax":
            raise ValueError("only reference='minimax' uses flattened: pass both, or neither")
        if self.flattened is None and self.flattened_log_p is not None:
            raise ValueError("flattened_log_p was given without its points: pass flattened too")

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        x, log_p = _points_and_log_p(draws)
        d = x.shape[1]
        references, shares = self._references(draws, rng)
        if not references:
            return graded(self, lambda at: np.empty((len(at), 0)), [])
        count, products = len(references), math.comb(d + 1, 2)
        order = self.order
        if order is None:
            order = 2 if count * products <= min(MAX_DEFAULT_MOMENTS, len(x) // 4) else 1
        widths = [d, products][:order]
        require_few(repr(self), count - 1 + count * sum(widths))
        # p has no normaliser, so the ratios take their unit from the fitting draws.
        top = log_p.max()
        unit = _log_ratios(references, x, log_p - top)[1].max()
        unit = unit if np.isfinite(unit) else 0.0
        first, second = np.triu_indices(d if order == 2 else 0)

        def evaluate(at: Draws) -> Floats:
            x, log_p = _points_and_log_p(at)
            points, log_ratios = _log_ratios(references, x, log_p - top)
            ratios = np.exp(np.minimum(log_ratios - unit, MAX_LOG_RATIO))
            rows = [ratios[1:] - shares @ ratios]
            for reference, z, ratio in zip(references, points, ratios, strict=True):
                if order >= 1:
                    rows.append(weighted := z * ratio)
                if order == 2:
                    moments = weighted[first] * z[second]
                    moments[first == second] -= reference.variance * ratio
                    rows.append(moments)
            return np.vstack(rows).T

        per_mode = np.repeat(np.arange(order) + 1, widths)
        return graded(self, evaluate, np.append(np.zeros(count - 1), np.tile(per_mode, count)))

    def _references(self, draws: Draws, rng: np.random.Generator) -> tuple[list[Reference], Floats]:
        """Each mode's reference, and its share of the draws."""
        distinct = draws[distinct_rows(draws.x)].unbounded()
        x, log_p = _points_and_log_p(distinct)
        wide = self._flattened(draws, rng) if self.reference == "minimax" else None
        modes = find_modes(x, self.modes)
        references, sizes = [], []
        for rows in modes:
            reference = minimax_reference(x[rows], log_p[rows], *wide) if wide else None
            score = None if distinct.score is None else distinct.score[rows]
            if reference := reference or bounded_reference(x[rows], log_p[rows], score):
                references.append(reference)
                sizes.append(len(rows))
        return references, np.array(sizes) / sum(sizes)

    def _flattened(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        d = draws.x.shape[1]
        if math.comb(d + 2, 2) > MAX_QUADRATIC_TERMS:
            raise ValueError(
                f"reference='minimax' fits at most {MAX_QUADRATIC_TERMS} coefficients, too few "
                f"for {d} dimensions: use reference='bounded'"
            )
        if draws._log_p_function is None and self.flattened_log_p is None:
            raise TypeError(
                "reference='minimax' needs log p away from the draws: pass log_p as a function, "
                "or give flattened and flattened_log_p"
            )
        if self.flattened is None:
            x, log_p = _points_and_log_p(draws)
            return draw_flattened(x, log_p, draws.unbounded()._log_p_at, self.power, rng)
        x = as_reals("flattened", self.flattened)
        if not x.size or (x.shape[-1:] != (d,) and (d, x.ndim) != (1, 1)):
            raise ValueError(f"flattened has shape {x.shape}: give points of {d} coordinates")
        require_finite("flattened", x)
        if draws._box:
            draws._box.require_inside("flattened", x)
        x = x.reshape(-1, d)
        name, given = "flattened_log_p", self.flattened_log_p
        log_p = draws._log_p_at(x) if given is None else as_reals(name, given).reshape(-1)
        if len(log_p) != len(x):
            raise ValueError(f"{name} has {len(log_p)} values: give {len(x)}, one for each point")
        require_finite("log_p(flattened)" if given is None else name, log_p)
        return (draws._box.open(x), draws._box.open_log_p(x, log_p)) if draws._box else (x, log_p)


def _points_and_log_p(draws: Draws) -> tuple[Floats, Floats]:
    opened = draws.unbounded()
    if opened.log_p is None:
        raise TypeError("DensityRatios need the log density, normalised or not: pass log_p=")
    return opened.x, opened.log_p


def _log_ratios(
    references: list[Reference], x: Floats, log_p: Floats
) -> tuple[list[Floats], Floats]:
    """For each reference, the points in its frame (a row a coordinate), and log(q/p)."""
    points = [reference.frame.points(x).T.copy() for reference in references]
    log_q = [q.log_density((z * z).sum(axis=0)) for q, z in zip(references, points, strict=True)]
    return points, np.array(log_q) - log_p
