"""Checks on the paths, made before any draw is read, so that no file is lost or counted twice."""

import glob
import os
from collections.abc import Sequence
from contextlib import suppress

import click

from sumwise.cli._errors import Failure, Misuse
from sumwise.cli._readers.sources import about, display_name, is_saved

OVERWRITE = click.option(
    "--overwrite", is_flag=True, help="Let the result replace a saved accumulator that is an input."
)


def expanded(files: Sequence[str]) -> list[str]:
    """The files, with the patterns among them filled in. Not every shell does that."""
    matches = ([] if os.path.lexists(path) else sorted(glob.glob(path)) for path in files)
    return [each for path, found in zip(files, matches, strict=True) for each in found or [path]]


def check_inputs(files: Sequence[str]) -> None:
    """Finds a file that is missing, or is given twice."""
    seen = set()
    for path in files:
        if path != "-":
            if path.isidentifier() and len(files) > 1 and not os.path.lexists(path):
                raise Failure(f"{path}: no such file; if it is a column, put a comma before it")
            with about(path):
                os.stat(path)
        if (identity := _identity(path)) in seen:
            raise Misuse(f"{display_name(path)} is given twice, which would double its draws")
        seen.add(identity)


def check_saving(flag: str, path: str, files: Sequence[str], overwrite: bool) -> None:
    """An accumulator may replace only another, and an input only if that is asked for."""
    _check_writable(flag, path)
    if os.path.isfile(path) and os.path.getsize(path) and not is_saved(path):
        raise Misuse(f"{flag} {path} would replace a file that is no accumulator: give a new name")
    if not overwrite and _identity(path) in map(_identity, files):
        raise Misuse(
            f"{flag} {path} is also an input: leave it out of the inputs if it already holds the "
            "others' draws, or pass --overwrite to add them to it"
        )


def check_picture(path: str, files: Sequence[str], save: str | None) -> None:
    """A picture may replace no file of the run."""
    _check_writable("--plot", path)
    if _identity(path) in map(_identity, [*files, save] if save else files):
        raise Misuse(f"--plot {path} would replace the draws: give a new name")


def _check_writable(flag: str, path: str) -> None:
    folder = os.path.dirname(path) or "."
    if path in ("", "-") or os.path.isdir(path) or not os.path.isdir(folder):
        raise Misuse(f"{flag} {path}: give a file's name, in a directory that exists")
    if not os.access(folder, os.W_OK):
        raise Misuse(f"{flag} {path}: the directory cannot be written to: give another")


def _identity(path: str) -> object:
    """What all the names of one file have in common."""
    with suppress(OSError):
        status = os.fstat(0) if path == "-" else os.stat(path)
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(path)
