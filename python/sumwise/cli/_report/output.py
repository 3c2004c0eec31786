"""Standard output, which may be closed, full, or unable to show every character."""

import os
import sys
from contextlib import suppress

from sumwise.cli._errors import Failure, ReaderGone


def show(text: str) -> None:
    """Prints the text."""
    if sys.stdout is None:
        raise Failure("standard output is closed, so the result cannot be shown")
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace(" ± ", "+/-")
    if not "β".encode(encoding, "ignore"):
        text = text.replace("β   ", "beta").replace("β", "beta")
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would try again as it exits, and complain.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise ReaderGone from None
        raise Failure(f"standard output: {error.strerror or error}") from None
