"""The ``sumwise`` command. It needs the ``cli`` extra."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec

from sumwise._results.display import printable
from sumwise.cli._errors import Failure, Interrupted, missing_extra

__all__ = ["main"]


def main(args: Sequence[str] | None = None) -> int:
    """Run the command from Python.

    Args:
        args: The words after ``sumwise``. By default those of ``sys.argv``.

    Returns:
        The exit status: 0 for a result, 1 for bad data and 2 for bad options.

    Examples:
        >>> from pathlib import Path
        >>> from sumwise.cli import main
        >>> _ = Path("draws.csv").write_text("state,p,n\\na,2,40\\nb,1,20\\n")
        >>> main("estimate draws.csv --state state --p p --count n".split())
               estimate...
        60 draws of 2 states...
        0
    """
    try:
        if find_spec("click") is None:
            raise missing_extra("the command", "click", "cli")
        from sumwise.cli._commands import run

        return run(args)
    except KeyboardInterrupt:
        return _reported(Interrupted("interrupted"))
    except Failure as failure:
        return _reported(failure)


def _reported(failure: Failure) -> int:
    if sys.stderr is not None and str(failure):
        with suppress(OSError):
            print(f"sumwise: {printable(str(failure))}", file=sys.stderr)
    return failure.status
