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
from sumwise._results.display import counted
from sumwise.cli._errors import Misuse
from sumwise.cli._gathering.ladder import UNITS, Ladder
from sumwise.cli._gathering.options import DrawKind, GatherOptions
from sumwise.cli._readers.batch import ReadOptions
from sumwise.cli._readers.columns import ColumnOptions
from sumwise.cli._wording import with_flags

# What click makes of the flags, by the names of Python arguments.
Given: TypeAlias = Mapping[str, Any]

_FOR_INDEPENDENT = "is for independent draws: leave it out with chains"
_NOT_TEMPERED = "cannot be used with {ladder}: leave it out"
_FOR_TEMPERED = {
    "at": "needs --betas, the column of each draw's inverse temperature, or --temperatures",
    "boltzmann": "needs --temperatures or --file-temperatures",
}
_LADDERS = ("betas", "temperatures", "file_betas", "file_temperatures")
# The flags that a kind of draws cannot have, and why.
_REFUSED: dict[DrawKind, dict[str, str]] = {
    "independent": _FOR_TEMPERED,
    "chains": {
        **_FOR_TEMPERED,
        **dict.fromkeys(["method", "log_z", "max_states"], _FOR_INDEPENDENT),
        "noisy": "is for independent draws, since on a chain a state's mean f is biased: add to "
        "--state every column that f depends on",
        "save": "would pool the chains as if their draws were independent: save each chain in a "
        "run of its own, then give the saved files with --chain-per-file",
    },
    "tempered": {
        **dict.fromkeys(["method", "log_z", "max_states", "log_q", "log_z_q"], _NOT_TEMPERED),
        "beta": "is one inverse temperature for all the draws: with {ladder}, give --at instead",
        "log_p_step": "cannot be used with {ladder}: give --energy-step instead",
        "count": "cannot be used with {ladder}: write a row for each draw",
        "noisy": "cannot be used with {ladder}: add to --state every column that f depends on",
        "save": "cannot be used with {ladder}, since a saved accumulator keeps neither "
        "temperatures nor order: keep the files of draws",
    },
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _has(given: Given, name: str) -> bool:
    return given[name] is not None and given[name] is not False and given[name] != ()


def _among(given: Given, *names: str) -> list[str]:
    return [name for name in names if _has(given, name)]


def _kind(given: Given) -> DrawKind:
    if _among(given, *_LADDERS):
        return "tempered"
    return "chains" if _has(given, "chain") or given["chain_per_file"] else "independent"


def gather_options(given: Given, n_files: int) -> GatherOptions:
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
    ladder = " and ".join(map(_flag, _among(given, *_LADDERS)))
    for name in _among(given, *_REFUSED[kind]):
        raise Misuse(f"{_flag(name)} {_REFUSED[kind][name].format(ladder=ladder)}")
    if kind == "tempered" and not _has(given, "energy"):
        raise Misuse(f"{ladder} needs --energy: log p is -beta * energy")
    if kind != "tempered" and _has(given, "energy") != _has(given, "beta"):
        raise Misuse(
            "--energy and --beta go together: log p is -beta * energy. For draws at several "
            "temperatures, give --betas or --temperatures"
        )
    if _has(given, "energy_step") and (_has(given, "log_p_step") or not _has(given, "energy")):
        raise Misuse("--energy-step is for --energy, in place of --log-p-step: give one of them")
    as_given = ("chain_per_file", "beta", "max_states", "threads", *sizes)
    return GatherOptions(
        kind,
        ladder=_ladder(given, n_files),
        skip=_skip(given["skip"]),
        noisy=given["noisy"] or None,
        **{name: given[name] for name in as_given},
    )


def _ladder(given: Given, n_files: int) -> Ladder:
    if len(names := _among(given, *_LADDERS)) > 1:
        raise Misuse(f"give only one of {' and '.join(map(_flag, names))}")
    is_thermal = any(name.endswith("temperatures") for name in names)
    units = f"a number in units of energy per degree, or for kelvins one of {', '.join(UNITS)}"
    if is_thermal != _has(given, "boltzmann"):
        raise Misuse(f"--boltzmann and temperatures go together: give it as {units}")
    boltzmann = UNITS.get(given["boltzmann"])
    if is_thermal and boltzmann is None:
        boltzmann, *more = _numbers(given, "boltzmann", units, above=0)
        if more:
            raise Misuse(f"--boltzmann is {given['boltzmann']}: write its decimal mark as a point")
    if not (names and names[0].startswith("file")):
        return Ladder(boltzmann)
    each = _levels(given, names[0])
    if n_files % len(each):
        raise Misuse(f"{_flag(names[0])} has {len(each)} numbers for {counted(n_files, 'file')}")
    return Ladder(boltzmann, tuple(each) * (n_files // len(each)))


def _levels(given: Given, name: str) -> list[float]:
    """Temperatures or inverse temperatures, whichever the draws have."""
    if not _has(given, "boltzmann"):
        return _numbers(given, name, "inverse temperatures with commas between them, as in 0.5,1")
    return _numbers(given, name, "temperatures above 0 with commas between them", above=0)


def _numbers(given: Given, name: str, cure: str, above: float = -math.inf) -> list[float]:
    text = given[name] if isinstance(given[name], str) else ",".join(given[name])
    with suppress(ValueError):
        numbers = [float(word) for word in text.split(",")]
        if all(above < number < math.inf for number in numbers):
            return numbers
    raise Misuse(f"{_flag(name)} is {text}: give {cure}")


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
    kind = options.kind
    if kind == "tempered":
        return {"at": options.ladder.inverted(_levels(given, "at")) if given["at"] else None}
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
    masses = _among(given, "log_p", "p", "energy")
    others = _among(given, "log_q", "betas", "temperatures")
    if not (masses or others or _among(given, "state", "f", "count", "chain")):
        return None
    if not given["state"] and _kind(given) != "tempered":
        raise Misuse("give the columns that make up a state with --state")
    if len(masses) != 1:
        raise Misuse("give exactly one of --log-p, --p and --energy")
    reals = {_flag(name): given[name] for name in masses + others}
    return ColumnOptions(given["state"], reals, given["f"], given["count"], given["chain"])
