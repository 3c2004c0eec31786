"""The ``sumwise`` command. It needs the ``cli`` extra."""

import sys
from collections.abc import Sequence
from importlib.util import find_spec

from sumwise._results.display import printable
from sumwise.cli._errors import Failure, missing_extra

__all__ = ["main"]


def main(args: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or on ``sys.argv``, and return its exit status."""
    try:
        if find_spec("click") is None:
            raise missing_extra("the command", "click", "cli")
        from sumwise.cli._command import run

        return run(args)
    except Failure as failure:
        print(f"sumwise: {printable(str(failure))}", file=sys.stderr)
        return failure.status
