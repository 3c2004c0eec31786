"""Errors that end the command with one line."""

from collections.abc import Iterable, Sequence


class Failure(Exception):
    """Bad input, or a file that cannot be read or written."""

    status = 1


class Misuse(Failure):
    """Options that make no sense, whatever the files hold."""

    status = 2


class Interrupted(Failure):
    """Ctrl-C."""

    status = 130


class ReaderGone(Failure):
    """The program that reads the output has ended, as ``head`` does. There is nothing to say."""

    status = 141


def missing_extra(what: str, package: str, extra: str) -> Failure:
    """The error for an optional dependency that is not installed."""
    return Failure(f"{what} needs {package}: pip install 'sumwise[{extra}]'")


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
