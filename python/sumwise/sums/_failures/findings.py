"""What a reader of a failure rate should know about it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumwise._checks.constant import Constant
from sumwise._inputs.numbers import Floats
from sumwise._pickles import Versioned
from sumwise._results.findings import Finding, Kind
from sumwise._results.measured import Measured
from sumwise.sums._failures.components import Components, Faults, sizes_of
from sumwise.sums._failures.drawing import LISTED, Drawn

# With fewer, the standard error is itself uncertain by a sixth or more.
_FEW_FAILURES = 10
_MOST_SHOWN = 12

FAILS_BELOW = Kind(
    "fails-below-at-least",
    "A set of fewer faults than `at_least` failed.",
    "`at_least` is {at_least}, but f is not 0 on a set of {count} faults: {members}. So the "
    "estimate may be far too small.",
    "Lower `at_least`.",
)
FEW_FAILURES = Kind(
    "few-failures",
    "The estimate rests on few failures, so its interval is lopsided.",
    "The estimate rests on as few as {n_failures:.2g} failures of equal weight.",
    "Go by the confidence interval, not the standard error.",
    is_warning=False,
)
FAILS_LATER = Kind(
    "failures-begin-later",
    "Most of the interval allows for small failures, of which none was seen.",
    "No set of fewer than {count} faults was seen to fail, and most of the confidence interval "
    "allows for those.",
    "If none can fail, raise `at_least`. Otherwise draw more.",
    is_warning=False,
)
FAULTS_COMMON = Kind(
    "faults-are-common",
    "Most ordinary draws have `at_least` faults anyway.",
    "At every setting, most ordinary draws would have as many faults as these, so there is little "
    "to gain.",
    "The gain comes from a larger `at_least`, where that is true, or from lower chances.",
    is_warning=False,
)


@dataclass(frozen=True)
class FailureDiagnostics(Versioned):
    """Where the draws of `failure_rate` went, and what failed. Lists are over all the settings.

    Attributes:
        mean_faults: For each setting, the mean number of faults in an ordinary draw.
        fault_counts: The numbers of faults that were tried.
        n_sets: For each of those, how many sets were drawn or listed.
        n_failed: For each, on how many f was not 0.
        is_listed: For each, whether all its sets were tried, so that it adds no error.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.sums.failure_rate(lambda faults: faults.sum(axis=1) >= 2, [0.01] * 3, 100)
        >>> r.diagnostics.n_sets, r.diagnostics.n_failed
        ((1, 3, 3, 1), (0, 0, 3, 1))
    """

    __module__ = "sumwise.sums"

    mean_faults: tuple[float, ...]
    fault_counts: tuple[int, ...]
    n_sets: tuple[int, ...]
    n_failed: tuple[int, ...]
    is_listed: tuple[bool, ...]


def diagnose(
    components: Components, drawn: Drawn, has_failed: NDArray[np.bool_]
) -> FailureDiagnostics:
    """The tally by number of faults."""
    tried = np.flatnonzero(n_sets := np.bincount(drawn.counts))
    return FailureDiagnostics(
        tuple(components.chances.sum(axis=1).tolist()),
        tuple(tried.tolist()),
        tuple(n_sets[tried].tolist()),
        tuple(np.bincount(drawn.counts[has_failed], minlength=len(n_sets))[tried].tolist()),
        tuple((np.bincount(drawn.counts, drawn.strata == LISTED)[tried] > 0).tolist()),
    )


def false_claim(failed: Faults, at_least: int) -> list[Finding]:
    """A warning that shows the smallest of these sets, if it has too few faults."""
    sizes = sizes_of(failed)
    if sizes.min(initial=at_least) >= at_least:
        return []
    members = failed[[int(np.argmin(sizes))]].indices
    return [FAILS_BELOW(at_least=at_least, count=len(members), members=shown(members))]


def shown(members: NDArray[np.int32]) -> str:
    """A set of faults, for a sentence."""
    more = ", ..." * (len(members) > _MOST_SHOWN)
    return f"the components [{', '.join(map(str, members[:_MOST_SHOWN].tolist()))}{more}]"


def scarcity(
    measured: Measured, constant: Constant, found: FailureDiagnostics, at_least: int
) -> list[Finding]:
    """Notes on the parts that vary but rest on few failures."""
    value, variance = measured.value, measured.covariance.variance
    unseen, findings = measured.allowances["unseen"].variance, []
    with np.errstate(all="ignore"):
        n_failures = np.where((value == 0) & (unseen > 0), 0, value * (value / variance))
    # An f of both signs may cancel, however often it is not 0.
    is_few = (n_failures < _FEW_FAILURES) & (variance <= _FEW_FAILURES * unseen)
    if (parts := is_few & ~constant.parts).any():
        findings.append(FEW_FAILURES(parts=parts, n_failures=float(n_failures[parts].min())))
    tally = list(zip(found.fault_counts, found.n_failed, found.is_listed, strict=True))
    first = next((count for count, n_failed, _ in tally if n_failed), at_least)
    is_open = any(at_least <= count < first and not is_listed for count, _, is_listed in tally)
    if is_open and (parts := ~constant.parts & (unseen > 4 * variance + (value / 100) ** 2)).any():
        findings.append(FAILS_LATER(parts=parts, count=first))
    return findings


def no_gain(count_chances: Floats, found: FailureDiagnostics, at_least: int) -> list[Finding]:
    """A note if these draws are much like ordinary ones."""
    first_drawn = next(
        (
            count
            for count, is_listed in zip(found.fault_counts, found.is_listed, strict=True)
            if count >= at_least and not is_listed
        ),
        count_chances.shape[1],
    )
    is_common = count_chances[:, first_drawn:].sum(axis=1).min() > 0.5
    return [FAULTS_COMMON()] if is_common else []
