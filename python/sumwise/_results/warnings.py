"""Issuing warnings about a result."""

import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ReliabilityWarning(UserWarning):
    """A result may be wrong by more than its error bar says.

    The same text stays in the result's ``warnings`` and shows when it is printed.

    Examples:
        >>> import warnings
        >>> import sumwise as sw
        >>> with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        ...     r = sw.sums.observed(weights=[5]).total([3])
        >>> r.warnings[0][:26]
        'There is no standard error'
    """

    __module__ = "sumwise"


def warn(texts: Sequence[str]) -> None:
    """Issue each text as a warning that points at the user's own line."""
    if not texts:
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, ReliabilityWarning, stacklevel=level)
