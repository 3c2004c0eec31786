"""The library's notes, warnings and errors, in terms of the command's flags."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sumwise._checks.chains import DRIFT
from sumwise._inputs.faults import Fault
from sumwise._results.findings import Finding, worded
from sumwise.cli._errors import Failure

_CHAINS = "--chain or --chain-per-file"
# The library's sentences name its own functions and arguments.
_ARGUMENTS = ("log_q", "log_z", "log_z_q", "log_p_step", "energy_step", "max_states", "tolerance")
_IN_ERRORS = {name: "--" + name.replace("_", "-") for name in (*_ARGUMENTS, "method", "bounds")}
_IN_ERRORS |= {"log_p": "log p", "noisy=True": "--noisy", "estimate_chains": _CHAINS}
_TERMS = _IN_ERRORS | {name: f"--{name}" for name in ("betas", "energy", "skip", "top")}
_TERMS |= {"counts": "--count", "states=None": "no --state", "None": "nothing"}
_TERMS["estimate_chains or combine_chains"] = _CHAINS
_TERMS["ChainAccumulator or estimate_chains"] = _CHAINS
# Errors are plain sentences, in which what stands in quotes is the user's own text.
_NAMES = re.compile(rf""""[^"]*"|(?<![\w-])(?:'[^']*'|(?:{"|".join(_IN_ERRORS)})\b)""")

_THIN = "keep only every k-th row of each chain, or average fewer columns at a time"
_LESS_MEMORY = {
    "independent": "--max-states puts a bound on it",
    "chains": f"--max-states puts a bound on it; or {_THIN}",
    "stream": "lower --max-states, or average fewer columns at a time",
    "groups": "every draw is kept, so give fewer groups at a time",
    "tempered": f"every draw is kept, so {_THIN}",
    "merge": "save each file again with the same --max-states, which puts a bound on it",
}


def in_command_terms(findings: Iterable[Finding]) -> list[Finding]:
    """The findings worded again from their fields, so that users' own text stays as it is."""
    reworded = []
    for each in findings:
        text = worded(each, _TERMS)
        if each.code == DRIFT.code and "--skip" not in text:
            text += " --skip does that."
        reworded.append(Finding(text))
        vars(reworded[-1]).update(vars(each))
    return reworded


def with_flags(sentence: object) -> str:
    """A sentence of the library, with flags in place of the names of Python arguments."""
    return _NAMES.sub(lambda name: _IN_ERRORS.get(name[0], name[0]), str(sentence))


@contextmanager
def in_flags() -> Iterator[None]:
    """Restates the library's errors by `with_flags`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(with_flags(error)) from None


@contextmanager
def memory_advice(job: str) -> Iterator[None]:
    """Restates a lack of memory, with a cure that works for this kind of draws or for a merge."""
    try:
        yield
    except MemoryError:
        raise Failure(f"out of memory: {_LESS_MEMORY[job]}") from None


def refused_draw(fault: Fault, subject: str, is_independent: bool, scale: float = 1.0) -> str:
    """What is wrong with a draw, and the cure.

    Its values are called ``subject``. The file has them as the library's divided by ``scale``.
    """
    if fault.given is None or fault.kind == "other":
        return with_flags(f"{subject} {fault.problem}")
    given = _shown(fault.given / scale)
    if fault.kind == "too_large":
        return f"{subject} is {given}, which is too large: divide the column by a constant"
    if fault.kind == "not_finite" or fault.kept is None:
        need = "above 0 and finite (pass --log-p if p underflows)" if subject == "p" else "finite"
        problem = f"{subject} is {given}: it must be {need}; correct it or drop that draw"
        return ". ".join([problem, *fault.problem.split(". ")[1:]])
    cures = [f"add to --state every column that {subject} depends on"]
    if fault.argument == "f" and is_independent:
        cures.append("pass --noisy if f varies within a state")
    return (
        f"{subject} is {given}, but the same state had {_shown(fault.kept / scale)} before: "
        f"{', or '.join(cures)}; raise --tolerance (now {fault.tolerance:g}) only if the two "
        "differ by rounding"
    )


def _shown(number: float) -> str:
    return "NaN" if number != number else repr(float(f"{number:.15g}"))
