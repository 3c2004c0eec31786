"""From a pilot sample to the sample size that a target precision needs."""

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from sumwise._inputs.numbers import Floats, as_confidence_level, as_real, as_whole_number
from sumwise._pickles import Versioned
from sumwise._results.display import Page
from sumwise.sums._estimation import totals
from sumwise.sums._estimation.question import Question
from sumwise.sums._evaluation.values import EvaluationOptions
from sumwise.sums._samples.sample import Sample

MAX_PLANNED = 2**62
_NO_SPREAD = "the pilot shows no spread in f to plan from: draw a larger one"


def plan(pilot: Sample, f: Any, **options: Unpack[EvaluationOptions]) -> "Plan":
    """The precision of the total of f that each design would give, judged from a pilot sample.

    Args:
        pilot: A sample of any design.
        f: As for `Sample.total`.
        **options: Those of `Sample.evaluate`.

    Returns:
        A `Plan`.

    Examples:
        >>> from sumwise import sums
        >>> pilot = sums.WithoutReplacement(10**6, n=200).draw(rng=0)
        >>> plan = sums.plan(pilot, lambda k: k)
        >>> plan.sample_sizes(relative_error=0.05)["pilot"]
        542
    """
    if not isinstance(pilot, Sample):
        raise TypeError(f"pilot is of type {type(pilot).__name__}: pass what draw() returns")
    return Plan(pilot, pilot._question(f, None, None, options))


class Plan(Versioned):
    """Precision against sample size. `plan` returns these; the constructor is private.

    Each answer is a dict by design. ``"pilot"`` is the pilot's own design with its first stage
    scaled, and n counts that stage's units, which under ``qmc`` are whole sets of points. Where
    the population is a finite list there are also the uniform designs ``"with_replacement"``,
    ``"without_replacement"``, ``"bernoulli"`` and ``"poisson"``, and n is the expected number of
    points.

    Attributes:
        total: The pilot's own estimate of the total.

    Examples:
        >>> from sumwise import sums
        >>> pilot = sums.WithoutReplacement(10**6, n=200).draw(rng=0)
        >>> plan = sums.plan(pilot, lambda k: k)
        >>> plan.total
        (4.80 ± 0.20)e+11
    """

    __module__ = "sumwise.sums"

    def __init__(self, pilot: Sample, question: Question) -> None:
        selection = pilot._selection
        if len(question.f) and not question.f.any() and not question.sampling.is_census():
            raise ValueError(_NO_SPREAD)
        self.total = totals.total(question)
        if np.isnan(self.total.standard_error).any():
            raise ValueError(f"the pilot cannot show the spread of f. {self.total.warnings[0]}")
        if not np.any(self.total.standard_error) and self.total.degrees_of_freedom < math.inf:
            raise ValueError(_NO_SPREAD)
        self._shape = question.values.layout.shape
        f = question.counted.padded(question.f, len(pilot))
        # The variance that each leading unit would add if it had been drawn with replacement.
        terms = selection.weights.times(f)
        terms = pilot._calibration.residuals(terms) if pilot._calibration else terms
        spreads, chances = [], []
        for stage in selection.structure.stages:
            leading = stage.leading()
            chances.append(stage.chance[leading])
            spreads.append(stage.residuals(terms)[leading] ** 2 / (1 - chances[-1][:, None]))
        self._chances, self._spreads = np.concatenate(chances), np.concatenate(spreads)
        # What scaling leaves alone: later stages, less the gain from a finite population.
        self._fixed = _net(self.total._measured.covariance.variance, -self._spreads.sum(axis=0))
        self._certain = int(np.count_nonzero(selection.structure.reach == 1))
        self._strata = max(selection.structure.n_leading[1], 1)
        self._moments = None if pilot._has_ratios() or pilot._calibration else _moments(pilot, f)

    def coefficients_of_variation(self, n: int) -> dict[str, Any]:
        """The standard error of the total over its size, with ``n`` selections, by design.

        Args:
            n: The number of selections.

        Returns:
            For each design, a figure shaped like one value of f. NaN marks an ``n`` that the design
            cannot have.

        Examples:
            >>> from sumwise import sums
            >>> pilot = sums.WithoutReplacement(10**6, n=200).draw(rng=0)
            >>> plan = sums.plan(pilot, lambda k: k)
            >>> round(plan.coefficients_of_variation(1000)["bernoulli"], 3)
            0.037
        """
        n = as_whole_number("n", n, 1)
        size = np.abs(self.total.value)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = {name: self._error(law, n) / size for name, law in self._laws().items()}
        return {name: cv if self._shape else float(cv) for name, cv in found.items()}

    def sample_sizes(
        self,
        *,
        relative_error: float | None = None,
        absolute_error: float | None = None,
        confidence_level: float = 0.95,
    ) -> dict[str, int | None]:
        """The least n, by design, at which each component's interval is as narrow as asked.

        The answer is as uncertain as the pilot's variance, and a small pilot of a skewed f usually
        understates that.

        Args:
            relative_error: Half the interval's width as a fraction of the total: 0.01 is ±1%.
            absolute_error: Half its width in the units of the total. Give one of the two.
            confidence_level: That of the interval.

        Returns:
            A size for each design. It is ``None`` for one that cannot get there, such as one whose
            later stages alone leave too much error.

        Examples:
            >>> from sumwise import sums
            >>> pilot = sums.WithoutReplacement(10**6, n=200).draw(rng=0)
            >>> plan = sums.plan(pilot, lambda k: k)
            >>> plan.sample_sizes(absolute_error=1e10)["without_replacement"]
            3093
        """
        from scipy.special import stdtrit

        if (relative_error is None) == (absolute_error is None):
            raise TypeError("give exactly one of relative_error and absolute_error")
        name = "absolute_error" if relative_error is None else "relative_error"
        error = as_real(name, absolute_error if relative_error is None else relative_error)
        if error <= 0:
            raise ValueError(f"{name} is {error}: it must be above 0")
        level = as_confidence_level(confidence_level)
        allowed = error * (1 if relative_error is None else np.abs(self.total.value))

        def least(law: Callable[[int], Floats]) -> int | None:
            certain, strata = (self._certain, self._strata) if law == self._pilot else (0, 1)

            def half_width(n: int) -> Any:
                return stdtrit(n - certain - strata, (1 + level) / 2) * self._error(law, n)

            low, high = certain + 2 * strata - 1, MAX_PLANNED  # an error bar needs two a stratum
            while high - low > 1:
                middle = (low + high) // 2
                too_wide = np.any(half_width(middle) > allowed)  # false for NaN, past a census
                low, high = (middle, high) if too_wide else (low, middle)
            return high if np.all(half_width(high) <= allowed) else None

        sizes = {design: least(law) for design, law in self._laws().items()}
        if not any(sizes.values()):
            raise ValueError(
                f"no design reaches {name}={error:g}: raise it, or use absolute_error for a total "
                "near 0"
            )
        return sizes

    def _error(self, law: Callable[[int], Floats], n: int) -> Any:
        return np.sqrt(np.maximum(law(n), 0).reshape(*self._shape, -1).sum(axis=-1))

    def _pilot(self, n: int) -> Floats:
        """The variance if each uncertain unit's chance grew in step, up to 1."""
        shrink = len(self._chances) / max(n - self._certain, 1)
        # The number of selections at which the last unit would become certain is rounded up.
        exhausted = (n - self._certain - 1) * self._chances.min() >= len(self._chances) * (
            1 - 1e-12
        )
        if n <= self._certain or exhausted:
            return np.full(self._spreads.shape[1], np.nan)
        return _net(self._fixed, np.maximum(shrink, self._chances) @ self._spreads)

    def _laws(self) -> dict[str, Callable[[int], Floats]]:
        """For each design, the variance of the total as a function of n."""
        laws: dict[str, Callable[[int], Floats]] = (
            {"pilot": self._pilot} if len(self._chances) else {}
        )
        if self._moments is None:
            return laws
        size, spread, square = self._moments

        def unsampled(n: int) -> float:
            return size - n if n <= size else math.nan

        return laws | {
            "with_replacement": lambda n: size**2 * spread / n,
            "without_replacement": lambda n: size**2 * spread / n * unsampled(n) / max(size - 1, 1),
            "bernoulli": lambda n: size * square / n * unsampled(n),
            "poisson": lambda n: size**2 * square / n,
        }

    def _page(self) -> Page:
        counts = [10**power for power in range(2, 6)]
        table = [self.coefficients_of_variation(n) for n in counts]
        rows = [
            [
                name,
                *(
                    f"{np.fmax.reduce(np.ravel(cvs[name])):.3g}".replace("nan", "-")
                    for cvs in table
                ),
            ]
            for name in table[0]
        ]
        header = ["coefficient of variation", *(f"n = {n:,}" for n in counts)]
        notes = ["Each figure is the largest over the components."] if self._shape else []
        return Page(header, rows, [], notes, self.total.warnings)

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()


def _net(a: Floats, b: Floats) -> Floats:
    """a + b, or 0 where they cancel but for rounding."""
    return np.where(np.abs(a + b) > 1e-12 * np.abs(a), a + b, 0.0)


def _moments(pilot: Sample, f: Floats) -> tuple[int, Floats, Floats]:
    """The population's size, and the variance and the mean square of f over it."""
    selection = pilot._selection
    weights = selection.weights.floats()
    listed = pilot._size is not None and pilot._origins and selection.points.shape[1] == 1
    size = pilot._size if listed and pilot._size else round(weights.sum())
    shares = weights / weights.sum()
    deviations = f - shares @ f
    terms = deviations * shares[:, None]
    # Deviations from the pilot's own mean fall short by that mean's variance.
    shortfall = sum(
        (stage.residuals(terms) ** 2).sum(axis=0) for stage in selection.structure.stages
    )
    return size, shares @ deviations**2 + shortfall, shares @ f**2
