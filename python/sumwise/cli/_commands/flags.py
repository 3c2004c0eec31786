"""The flags of ``sumwise estimate``, checked against each other before any file is read."""

import codecs
import math
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeAlias

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import as_options
from sumwise._inputs.numbers import MAX_COUNT
from sumwise.cli._errors import Misuse
from sumwise.cli._gathering.options import DrawKind, GatherOptions
from sumwise.cli._readers.batch import ReadOptions
from sumwise.cli._readers.columns import ColumnOptions
from sumwise.cli._wording import with_flags

# What click makes of the flags, by the names of Python arguments.
Given: TypeAlias = Mapping[str, Any]

_FOR_INDEPENDENT = "is for independent draws: leave it out with chains"
_NOT_TEMPERED = "cannot be used with --betas: leave it out"
# The flags that a kind of draws cannot have, and why.
_REFUSED: dict[DrawKind, dict[str, str]] = {
    "independent": {"at": "needs --betas, the column of each draw's inverse temperature"},
    "chains": {
        "at": "needs --betas, the column of each draw's inverse temperature",
        **dict.fromkeys(["method", "log_z", "max_states"], _FOR_INDEPENDENT),
        "noisy": "is for independent draws, since on a chain a state's mean f is biased: add to "
        "--state every column that f depends on",
        "save": "would pool the chains as if their draws were independent: save each chain in a "
        "run of its own, then give the saved files with --chain-per-file",
    },
    "tempered": {
        **dict.fromkeys(["method", "log_z", "max_states", "log_q", "log_z_q"], _NOT_TEMPERED),
        "beta": "is one inverse temperature for all the draws: with --betas, give --at instead",
        "log_p_step": "cannot be used with --betas: give --energy-step instead",
        "count": "cannot be used with --betas: write a row for each draw",
        "noisy": "cannot be used with --betas: add to --state every column that f depends on",
        "save": "cannot be used with --betas, since a saved accumulator keeps neither "
        "temperatures nor order: keep the files of draws",
    },
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _has(given: Given, name: str) -> bool:
    return given[name] is not None and given[name] is not False and given[name] != ()


def _kind(given: Given) -> DrawKind:
    if _has(given, "betas"):
        return "tempered"
    return "chains" if _has(given, "chain") or given["chain_per_file"] else "independent"


def gather_options(given: Given) -> GatherOptions:
    """What kind the draws are, and how to keep them."""
    sizes = ("tolerance", "log_p_step", "energy_step")
    for name in ("beta", "log_z", "log_z_q", *sizes):
        if _has(given, name) and not math.isfinite(given[name]):
            raise Misuse(f"{_flag(name)} is {given[name]}: it must be finite")
        if name in sizes and (given[name] or 0) < 0:
            raise Misuse(f"{_flag(name)} must not be negative")
    if (given["max_states"] or 0) > MAX_COUNT:
        raise Misuse("--max-states must be less than 2^63")
    try:
        Accumulator(threads=given["threads"])
    except ValueError as error:
        raise Misuse(f"--{error}") from None
    kind = _kind(given)
    for name, reason in _REFUSED[kind].items():
        if _has(given, name):
            raise Misuse(f"{_flag(name)} {reason}")
    if kind == "tempered" and not _has(given, "energy"):
        raise Misuse("--betas needs --energy: log p is -beta * energy")
    if kind != "tempered" and _has(given, "energy") != _has(given, "beta"):
        raise Misuse(
            "--energy and --beta go together: log p is -beta * energy. For a column of inverse "
            "temperatures, give --betas"
        )
    if _has(given, "energy_step") and (_has(given, "log_p_step") or not _has(given, "energy")):
        raise Misuse("--energy-step is for --energy, in place of --log-p-step: give one of them")
    as_given = ("chain_per_file", "beta", "max_states", "threads", *sizes)
    return GatherOptions(
        kind,
        skip=_skip(given["skip"]),
        noisy=given["noisy"] or None,
        **{name: given[name] for name in as_given},
    )


def _skip(text: str | None) -> int | float:
    with suppress(ArithmeticError):
        number = Decimal((text or "0").removesuffix("%"))
        is_percent = (text or "").endswith("%")
        if 0 < (share := number / 100 if is_percent else number) < 1:
            return float(share)
        if 0 <= number <= MAX_COUNT and number == int(number) and not (is_percent and number):
            return int(number)
    raise Misuse(f"--skip is {text}: give a number of draws, or a share such as 0.2 or 20%")


def estimate_arguments(given: Given) -> dict[str, Any]:
    """The arguments of the library's call that makes the estimate."""
    kind = _kind(given)
    if kind == "tempered":
        return {"at": _betas(",".join(given["at"])) if given["at"] else None}
    if kind == "chains":
        return {"log_z_q": given["log_z_q"]}
    how = {name: given[name] for name in ("method", "log_z", "log_z_q")}
    # Without columns, only the saved files will tell whether there is a proposal.
    if given["state"]:
        try:
            as_options(**how, has_proposal=_has(given, "log_q"))
        except ValueError as error:
            raise Misuse(with_flags(error)) from None
    return how


def _betas(text: str) -> list[float]:
    with suppress(ValueError):
        if all(map(math.isfinite, betas := [float(word) for word in text.split(",")])):
            return betas
    raise Misuse(f"--at is {text}: give inverse temperatures with commas between them, as in 0.5,1")


def read_options(given: Given) -> ReadOptions | None:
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
    if (columns := _columns(given)) is None:
        return None
    as_given = ("state_as", "decimal", "encoding", "header_line", "last_line", "threads")
    return ReadOptions(
        columns,
        delimiter=delimiter,
        comment="" if given["comment"] == "none" else given["comment"],
        **{name: given[name] for name in as_given},
    )


def _columns(given: Given) -> ColumnOptions | None:
    masses = [name for name in ("log_p", "p", "energy") if _has(given, name)]
    others = [name for name in ("log_q", "betas") if _has(given, name)]
    if not any([masses, others, *(given[name] for name in ("state", "f", "count", "chain"))]):
        return None
    if not given["state"]:
        raise Misuse("give the columns that make up a state with --state")
    if len(masses) != 1:
        raise Misuse("give exactly one of --log-p, --p and --energy")
    reals = {_flag(name): given[name] for name in masses + others}
    return ColumnOptions(given["state"], reals, given["f"], given["count"], given["chain"])
