"""A calibration whose straight line does not fit f, which matters where x has a long tail."""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import component_name
from sumwise._results.findings import Finding, Kind
from sumwise.sums._estimation.question import Question

# The fitted values' tail is too long for n units if their skewness passes this times n^(2/3).
_SKEWED = 0.055
# The correlation of the residuals with a parabola, and their ranks' z-score, that make a bend.
_CORRELATION, _SIGNIFICANT = 0.5, 3

BENT = Kind(
    "calibration-bends",
    "f is curved in a long-tailed x, so units beyond those sampled would be far from the fit.",
    "The values{where} bend away from the line that `calibrate` fits, and that line has a long "
    "tail, so the largest units of the population may add much more error than the sample shows.",
    "Calibrate to a power of x that makes f straight, or give large x higher chances or a stratum.",
)


def bend_findings(question: Question) -> list[Finding]:
    """A warning if the residuals follow the square of skewed fitted values."""
    calibration, counted = question.sampling.calibration, question.counted
    if calibration is None or not calibration.basis.size or question.asked.rows is not None:
        return []
    n_units = question.sampling.selection.structure.n_leading[0]
    root = np.sqrt(calibration.design_weights / calibration.design_weights.sum())[:, None]
    with np.errstate(all="ignore"):
        f = question.f - question.f.mean(axis=0) if len(question.f) else question.f
        f = _standard(root * counted.padded(f, len(root)))
        residuals = calibration.unexplained(f)
        fitted = f - residuals
        fitted = _standard(fitted - root * (root.T @ fitted))
        squares = np.nan_to_num(fitted**2 / root)
        is_skewed = np.abs((squares * fitted).sum(axis=0)) > _SKEWED * n_units ** (2 / 3)
        if not is_skewed.any():
            return []
        parabola = calibration.unexplained(squares)
        suspects = np.flatnonzero(is_skewed & (_correlation(residuals, parabola) > _CORRELATION))
        ranks = (x[:, suspects].argsort(axis=0).argsort(axis=0) for x in (residuals, parabola))
        limit = max(_CORRELATION, _SIGNIFICANT / np.sqrt(max(n_units, 1)))
        bent = suspects[_correlation(*(x - x.mean(axis=0) for x in ranks)) > limit]
    if not bent.size:
        return []
    layout, parts = question.values.layout, np.zeros(f.shape[1], bool)
    name = component_name(layout, int(bent[0]) // (1 + layout.is_complex)) if layout.shape else ""
    parts[bent] = True
    return [BENT(where=name and f" of component {name}", parts=np.tile(parts, counted.count))]


def _standard(columns: Floats) -> Floats:
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def _correlation(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.abs((_standard(a) * _standard(b)).sum(axis=0)))
