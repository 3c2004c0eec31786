"""What kind of draws the flags describe, and which flags suit it."""

from collections.abc import Sequence

from sumwise.cli._commands.given import Given, flag
from sumwise.cli._errors import Misuse
from sumwise.cli._options import DrawKind
from sumwise.cli._readers.kinds import SAVED_CHAINS
from sumwise.cli._readers.sources import is_saved

COLUMNS = ("state", "f", "count", "chain", "group", "log_p", "p", "energy", "log_q")
LADDERS = ("betas", "temperatures", "file_betas", "file_temperatures")

_AT_ONE = "independent groups chains stream"
_NOT_WITH = "cannot be used with {}: "
_ALONE = "is for independent draws from one distribution: "
# Flags, the kinds of draws that can have them, and the reason for the others.
_SUITED = [
    ("at boltzmann", "tempered", "needs --betas or --temperatures"),
    ("sampled", "groups", "needs --group"),
    ("group", "groups", "is for independent draws at one temperature"),
    ("method", "independent", _ALONE + "leave it out"),
    ("noisy", "independent", _ALONE + "add to --state every column that f depends on"),
    ("log_z bounds", "independent groups", "is for independent draws: leave it out"),
    ("log_q log_z_q max_states", "independent chains stream", _NOT_WITH + "leave it out"),
    ("save", "independent stream", _NOT_WITH + "keep the files of draws"),
    ("beta", _AT_ONE, "is for all the draws: with {}, give --at instead"),
    ("log_p_step", _AT_ONE, _NOT_WITH + "give --energy-step instead"),
    ("count", _AT_ONE, _NOT_WITH + "write a row for each draw"),
    ("plot", "independent chains stream tempered", "has no picture for {}: leave it out"),
    ("top quantile", "independent chains", _NOT_WITH + "it needs every state of one distribution"),
]


def checked_kind(given: Given, files: Sequence[str]) -> DrawKind:
    """The kind of the draws, if all the flags suit it."""
    kind, cause = _kind(given, files)
    for names, kinds, reason in _SUITED:
        if kind not in kinds.split() and (unsuited := given.among(*names.split())):
            raise Misuse(f"{flag(unsuited[0])} {reason.format(cause)}")
    if kind == "tempered" and not given.among("energy"):
        raise Misuse(f"{cause} needs --energy: log p is -beta * energy")
    for answer in given.among("top", "quantile"):
        for cut in given.among("max_states", "noisy"):
            raise Misuse(f"{flag(answer)} needs every state and its one f: leave {flag(cut)} out")
    if given["top"] and any(map(is_saved, files)):
        raise Misuse("--top needs the files of draws: a saved one keeps only hashes of the states")
    return kind


def _kind(given: Given, files: Sequence[str]) -> tuple[DrawKind, str]:
    """The kind, and what makes it so."""
    if ladders := given.among(*LADDERS):
        return "tempered", flag(ladders[0])
    is_table, are_chains = given.among(*COLUMNS), given.among("chain", "chain_per_file")
    if any(is_saved(path, SAVED_CHAINS) for path in files):
        if is_table and not are_chains:
            raise Misuse("beside saved chains, name the others with --chain or --chain-per-file")
        return "stream", "saved chains"
    if are_chains and (bounded := given.among("max_states", "save")):
        return "stream", f"{flag(bounded[0])} on chains"
    if are_chains:
        return ("stream" if is_table and not given["state"] else "chains"), "a bare series"
    return ("groups" if given.among("group") else "independent"), "--group"
