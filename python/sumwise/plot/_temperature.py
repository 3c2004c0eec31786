"""An average against the temperature."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from sumwise._averages.tempering.result import TemperedEstimate
from sumwise._inputs.numbers import Floats, place
from sumwise._inputs.tempering import as_betas
from sumwise._results.estimate import Estimate
from sumwise.plot._drawing import OURS, PLAIN, axes, check_part, label_estimates, with_intervals


def temperature(
    result: Estimate,
    component: str | int | tuple[int, ...] | None = None,
    *,
    at: Any = None,
    part: Literal["real", "imag"] = "real",
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """An average and its interval against the temperature 1/β, beside MBAR's.

    Marks along the bottom show the temperatures that were sampled. If some β is not positive, the
    axis is β itself.

    Args:
        result: From `estimate_tempered` at a list of β, or derived from that with a first axis
            over them.
        component: A label or an index of f, or ``"log_z"``. By default the first component, or
            log Z if there is no f.
        at: For a derived result, its β: the ``at`` of the result that it came from.
        part: Which part of a complex component to show.
        confidence_level: That of the intervals.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> rng, betas = np.random.default_rng(0), np.array([0.25, 0.5, 1.0])
        >>> levels = rng.geometric(1 - np.exp(-betas)[:, None], size=(8, 3, 500)) - 1
        >>> at = 1 / np.linspace(1, 4, 30)
        >>> r = sw.estimate_tempered(levels, {"E": levels}, energy=levels, betas=betas, at=at)
        >>> ax = sw.plot.temperature(r, "E", ax=Figure().subplots())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('temperature, 1/β', 'E')
    """
    check_part(part)
    betas = _betas_of(result, at)
    name, ours, plain = _component(result, component)
    is_inverted = bool((betas > 0).all())
    x = 1 / betas if is_inverted else betas
    order = np.argsort(x)
    curves = [
        (label, colour, with_intervals([estimate], part, confidence_level)[order, :, 0].T)
        for label, colour, estimate in [("MBAR", PLAIN, plain), ("sumwise", OURS, ours)]
        if estimate is not None
    ]

    ax, x = axes(ax), x[order]
    is_sparse = x.size <= 20
    for label, colour, (value, low, high) in curves:
        ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        if is_sparse:
            ax.vlines(x, low, high, color=colour, linewidth=1)
        ax.plot(x, value, ".-" if is_sparse else "-", color=colour, linewidth=1.2, label=label)
    if isinstance(result, TemperedEstimate):
        sampled = np.array(result.diagnostics.betas)
        sampled = sampled[(betas.min() <= sampled) & (sampled <= betas.max())]
        marks = 1 / sampled if is_inverted else sampled
        bottom = ax.get_xaxis_transform()
        ax.plot(marks, np.full_like(marks, 0.02), "k^", ms=4, transform=bottom, label="sampled")
    ax.set_xlabel("temperature, 1/β" if is_inverted else "inverse temperature, β")
    label_estimates(ax, name, ours, part, confidence_level)
    return ax


def _betas_of(result: Estimate, at: Any) -> Floats:
    if not isinstance(result, Estimate):
        raise TypeError(f"result is a {type(result).__name__}: give a result of estimate_tempered")
    if hasattr(result, "at") == (at is not None):
        raise TypeError(
            "give at=r.at for an estimate that was derived or selected from a result r of "
            "estimate_tempered, and leave it out for r itself"
        )
    betas = as_betas("at", getattr(result, "at", at))
    if not betas.ndim:
        raise ValueError("result is at one temperature: give estimate_tempered a list as at")
    if result.value is not None and np.shape(result.value)[:1] != betas.shape:
        raise ValueError(
            f"result has shape {np.shape(result.value)}: its first axis must be over the "
            f"{betas.size} entries of at"
        )
    return betas


def _component(result: Any, component: Any) -> tuple[str, Estimate, Estimate | None]:
    """A component's name, and its estimate and MBAR's at every β."""
    is_log_z = isinstance(component, str) and component == "log_z" and "log_z" not in result
    if isinstance(result, TemperedEstimate) and (is_log_z or result.value is component is None):
        if np.isfinite(result.log_z.value).any():
            return "log Z", result.log_z, None
        return "log Z, up to a constant", result.log_z_ratio, None
    shape, names = np.shape(result.value)[1:], tuple(result._named().sets)
    if isinstance(component, str):
        if component not in names:
            raise KeyError(f"no component is labelled {component!r}; the labels are {names}")
        component = np.unravel_index(names.index(component), shape or 1)[: len(shape)]
    index = (0,) * len(shape) if component is None else np.index_exp[component]
    number = np.arange(np.prod(shape, dtype=int)).reshape(shape)[index]
    if np.ndim(number):
        raise ValueError(f"component is {component!r}: pick one number of f's shape {shape}")
    key, plain = (slice(None), *index), getattr(result, "plain", None)
    name = names[number] if names else place("f", tuple(map(int, index)))
    return name, result[key], None if plain is None else plain[key]
