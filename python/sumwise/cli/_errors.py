"""Errors that end the command with one line."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

# The library's messages name its own functions and arguments.
_FLAGS = {
    "estimate_chains or combine_chains": "--chain or --chain-per-file",
    "estimate_chains": "--chain or --chain-per-file",
    "as counts": "with --count",
    "pass counts": "pass --count",
    "pass log_p": "pass --log-p",
    "into the state": "into --state",
    "log_p": "log p",
    "log_z": "--log-z",
    "max_states": "--max-states",
    "tolerance": "--tolerance",
    "method": "--method",
}
# What stands in double quotes is the user's own label.
_NAMES = re.compile(rf'"[^"]*"|(?<![\w-])(?:{"|".join(_FLAGS)})\b')


class Failure(Exception):
    """Bad input, or a file that cannot be read or written."""

    status = 1


class Misuse(Failure):
    """Options that make no sense, whatever the files hold."""

    status = 2


class Interrupted(Failure):
    """Ctrl-C."""

    status = 130


def missing_extra(what: str, package: str, extra: str) -> Failure:
    """The error for an optional dependency that is not installed."""
    return Failure(f"{what} needs {package}: pip install 'sumwise[{extra}]'")


def with_flags(message: object) -> str:
    """A message of the library, in the command's terms."""
    return _NAMES.sub(lambda name: _FLAGS.get(name[0], name[0]), str(message))


@contextmanager
def in_flags() -> Iterator[None]:
    """Restates the library's errors by `with_flags`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(with_flags(error)) from None


def place(file: str, row: str, columns: Sequence[int] = (), names: Sequence[str] = ()) -> str:
    """``draws.csv, line 7, column 2 (log_p)``. The columns count from 0."""
    titles = [
        f"{j + 1} ({shortened(names[j])})" if j < len(names) and names[j] else f"{j + 1}"
        for j in columns
    ]
    where = f"column{'s' if len(titles) > 1 else ''} {listed(titles)}" if titles else ""
    return ", ".join(filter(None, [file, row, where]))


def shortened(text: str, longest: int = 40) -> str:
    """Text from a file, cut to fit in a message."""
    return text if len(text) <= longest else f"{text[:longest]}..."


def listed(items: Iterable[str], most: int = 8) -> str:
    """The items with commas between them, less the middle of a long list."""
    items = [shortened(item, 60) for item in items]
    return ", ".join(items if len(items) <= most else [*items[: most - 3], "...", *items[-2:]])
