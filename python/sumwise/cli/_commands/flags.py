"""The flags of ``sumwise estimate``, checked against each other before any file is read."""

import codecs
import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import as_options
from sumwise._inputs.numbers import MAX_COUNT
from sumwise._results.display import counted
from sumwise.cli._commands.draw_kind import COLUMNS, LADDERS, checked_kind
from sumwise.cli._commands.given import Given, flag
from sumwise.cli._errors import Misuse
from sumwise.cli._options import DrawKind, GatherOptions
from sumwise.cli._readers.batch import ReadOptions
from sumwise.cli._readers.columns import ColumnOptions
from sumwise.cli._readers.ladder import UNITS, Ladder
from sumwise.cli._wording import with_flags

_ENDS = "the least and the largest value that f can take, as in 0,1"
_SHARES = "chances between 0 and 1 with commas between them, as in 0.5,0.99"


def gather_options(given: Given, files: Sequence[str]) -> GatherOptions:
    """What kind the draws are, and how to keep them."""
    sizes = ("tolerance", "log_p_step", "energy_step")
    for name in ("beta", "log_z", "log_z_q", *sizes):
        if given.among(name) and not math.isfinite(given[name]):
            raise Misuse(f"{flag(name)} is {given[name]}: it must be finite")
        if name in sizes and (given[name] or 0) < 0:
            raise Misuse(f"{flag(name)} must not be negative")
    if (given["max_states"] or 0) > MAX_COUNT:
        raise Misuse("--max-states must be less than 2^63")
    try:
        Accumulator(threads=given["threads"])
    except ValueError as error:
        raise Misuse(f"--{error}") from None
    kind = checked_kind(given, files)
    quantiles = given.numbers("quantile", _SHARES, 0, 1) if given["quantile"] else ()
    if kind != "tempered" and len(given.among("energy", "beta")) == 1:
        raise Misuse(
            "--energy and --beta go together: log p is -beta * energy. For draws at several "
            "temperatures, give --betas or --temperatures"
        )
    if given.among("energy_step") and (given.among("log_p_step") or not given.among("energy")):
        raise Misuse("--energy-step is for --energy, in place of --log-p-step: give one of them")
    as_given = ("chain_per_file", "beta", "max_states", "top", "threads", *sizes)
    return GatherOptions(
        kind,
        ladder=_ladder(given, len(files)),
        quantiles=quantiles,
        skip=_skip(given["skip"]),
        noisy=given["noisy"] or None,
        **{name: given[name] for name in as_given},
    )


def _ladder(given: Given, n_files: int) -> Ladder:
    if len(names := given.among(*LADDERS)) > 1:
        raise Misuse(f"give only one of {' and '.join(map(flag, names))}")
    is_thermal = any(name.endswith("temperatures") for name in names)
    units = f"a number in units of energy per degree, or for kelvins one of {', '.join(UNITS)}"
    if is_thermal != bool(given.among("boltzmann")):
        raise Misuse(f"--boltzmann and temperatures go together: give it as {units}")
    boltzmann = UNITS.get(given["boltzmann"])
    if is_thermal and boltzmann is None:
        boltzmann, *more = given.numbers("boltzmann", units, above=0)
        if more:
            raise Misuse(f"--boltzmann is {given['boltzmann']}: write its decimal mark as a point")
    if not (names and names[0].startswith("file")):
        return Ladder(boltzmann)
    each = _levels(given, names[0])
    if n_files % len(each):
        raise Misuse(f"{flag(names[0])} has {len(each)} numbers for {counted(n_files, 'file')}")
    return Ladder(boltzmann, tuple(each) * (n_files // len(each)))


def _levels(given: Given, name: str) -> list[float]:
    """Temperatures or inverse temperatures, whichever the draws have."""
    if not given.among("boltzmann"):
        return given.numbers(name, "inverse temperatures with commas between them, as in 0.5,1")
    return given.numbers(name, "temperatures above 0 with commas between them", above=0)


def _skip(text: str | None) -> int | float:
    with suppress(ArithmeticError):
        number = Decimal((text or "0").removesuffix("%"))
        is_percent = (text or "").endswith("%")
        if 0 < (share := number / 100 if is_percent else number) < 1:
            return float(share)
        if 0 <= number <= MAX_COUNT and number == int(number) and not (is_percent and number):
            return int(number)
    raise Misuse(f"--skip is {text}: give a number of draws, or a share such as 0.2 or 20%")


def estimate_arguments(given: Given, options: GatherOptions) -> dict[str, Any]:
    """The arguments of the library's call that makes the estimate."""
    if options.kind == "tempered":
        return {"at": options.ladder.inverted(_levels(given, "at")) if given["at"] else None}
    how = {name: given[name] for name in given.among("method", "log_z", "log_z_q")}
    if given.among("bounds"):
        how["bounds"] = given.numbers("bounds", _ENDS)
        if len(how["bounds"]) != 2 or how["bounds"][0] > how["bounds"][1]:
            raise Misuse(f"--bounds is {given['bounds']}: give {_ENDS}")
    # Without columns, only the saved files will tell whether there is a proposal.
    if given["state"] and options.kind == "independent":
        try:
            known = {name: given[name] for name in ("method", "log_z", "log_z_q")}
            as_options(**known, has_proposal=given["log_q"] is not None)
        except ValueError as error:
            raise Misuse(with_flags(error)) from None
    return how


def read_options(given: Given, kind: DrawKind) -> ReadOptions | None:
    """What to read from tables, unless no column is named."""
    words = {"tab": "\t", "\\t": "\t", "whitespace": " "}
    delimiter = words.get(given["delimiter"], given["delimiter"])
    if delimiter is not None and (len(delimiter) != 1 or delimiter > "~" or delimiter in '"\r\n'):
        raise Misuse(f"--delimiter is {delimiter!r}: give one ASCII character, tab or whitespace")
    if (encoding := given["encoding"]) is not None:
        try:
            "".encode(encoding)
            codecs.getincrementaldecoder(encoding)
        except (LookupError, UnicodeError):
            raise Misuse(f"--encoding {encoding} is unknown: give one such as cp1252") from None
    if (columns := _columns(given, kind)) is None:
        return None
    as_given = ("state_as", "decimal", "encoding", "header_line", "last_line", "threads")
    return ReadOptions(
        columns,
        delimiter=delimiter,
        comment="" if given["comment"] == "none" else given["comment"],
        **{name: given[name] for name in as_given},
    )


def _columns(given: Given, kind: DrawKind) -> ColumnOptions | None:
    masses = given.among("log_p", "p", "energy")
    others = given.among("log_q", "betas", "temperatures")
    if not (others or given.among(*COLUMNS)):
        return None
    is_bare = kind == "stream" and not (given["state"] or masses or others)
    if not given["state"] and kind != "tempered" and not is_bare:
        raise Misuse(
            "give the columns that make up a state with --state; or, for the plain mean of a time "
            "series, only --f and --chain-per-file"
        )
    if len(masses) != 1 and not is_bare:
        raise Misuse("give exactly one of --log-p, --p and --energy")
    if not given["f"] and (is_bare or kind == "groups" or given["quantile"]):
        raise Misuse("give the columns to average with --f")
    reals = {flag(name): given[name] for name in masses + others}
    label = "group" if kind == "groups" else "chain"
    return ColumnOptions(
        given["state"], reals, given["f"], given["count"], given[label], flag(label)
    )
