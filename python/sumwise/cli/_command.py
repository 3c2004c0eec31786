"""The options, and the steps of each subcommand."""

import codecs
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any, get_args

import click

from sumwise import _core
from sumwise._averages.independent.options import Method, as_options
from sumwise._inputs.numbers import MAX_COUNT
from sumwise._results.display import Page, counts_of, printable
from sumwise._results.warnings import ReliabilityWarning
from sumwise.cli import _report
from sumwise.cli._errors import Failure, Interrupted, Misuse, in_flags, listed, with_flags
from sumwise.cli._gather import Gathered, Plan
from sumwise.cli._paths import check_inputs, check_picture, check_saving, expanded
from sumwise.cli._readers.batch import Reading
from sumwise.cli._readers.columns import Selection
from sumwise.cli._readers.sources import about, display_name

_COLUMNS_NEEDED = "give its columns with --state, and one of --log-p, --p and --energy"
_OVERWRITE = click.option(
    "--overwrite", is_flag=True, help="Let the result replace a saved accumulator that is an input."
)


def run(args: Sequence[str] | None) -> int:
    """Runs the command. Every error becomes a `Failure`."""
    try:
        # On Windows click would take a pattern of columns for one of files.
        status = _sumwise.main(args, "sumwise", standalone_mode=False, windows_expand_args=False)
        return int(status or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return Misuse.status
    except click.UsageError as error:
        raise Misuse(" ".join(error.format_message().split())) from None
    except click.Abort:
        raise Interrupted("interrupted") from None
    except MemoryError:
        raise Failure("out of memory: --max-states puts a bound on it") from None
    except (ValueError, OSError) as error:
        raise Failure(str(error)) from None


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(_core.__version__, message="sumwise %(version)s")
def _sumwise() -> None:
    """A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""


@_sumwise.command("estimate")
@click.argument("files", metavar="FILE...", nargs=-1)
@click.option("--state", metavar="COLS", multiple=True, help="The columns that make up a state.")
@click.option("--log-p", metavar="COL", help="The natural log of its mass, up to a constant.")
@click.option("--p", metavar="COL", help="Or the mass itself.")
@click.option("--energy", metavar="COL", help="Or its energy: log p = -beta * energy.")
@click.option("--beta", metavar="X", type=float, help="The inverse temperature, for --energy.")
@click.option("--f", metavar="COLS", multiple=True, help="The columns to average.")
@click.option("--count", metavar="COL", help="How often each row was drawn, if not once.")
@click.option("--chain", metavar="COL", help="The Markov chain that each row belongs to.")
@click.option("--chain-per-file", is_flag=True, help="Each file is a Markov chain of its own.")
@click.option(
    "--method",
    metavar="NAME",
    type=click.Choice(get_args(Method)),
    help="self_consistent or unbiased; with --log-z, calibrated or horvitz_thompson.",
)
@click.option(
    "--log-z", metavar="X", type=float, help="The log of the sum of p over all states, if known."
)
@click.option(
    "--max-states",
    metavar="N",
    type=click.IntRange(1),
    help="Keep only the N most probable states, to bound memory.",
)
@click.option(
    "--tolerance", metavar="X", type=float, help="How far a repeated state's values may differ."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--save", metavar="PATH", help="Save the accumulator, to merge or go on later.")
@_OVERWRITE
@click.option("--plot", metavar="PATH", help="Draw pictures to a .png, .pdf or .svg file.")
@click.option(
    "--threads", metavar="N", type=click.IntRange(1, 256), help="The most threads to use."
)
@click.option(
    "--state-as",
    type=click.Choice(["auto", "text", "number"]),
    default="auto",
    help="Take state cells exactly as written, or as numbers even if padded like 01.",
)
@click.option("--delimiter", metavar="CHAR", help="A character, 'tab' or 'whitespace'.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--encoding", metavar="NAME", help="Such as cp1251, if the text is not Unicode.")
@click.option("--comment", metavar="TEXT", help="What starts a comment line if not #, or 'none'.")
@click.option(
    "--header-line", metavar="N", type=click.IntRange(0), help="The header's line, or 0 for none."
)
@click.option(
    "--last-line",
    type=click.Choice(["keep", "drop"]),
    help="What to do with a last line that has no line end, and so may be cut off.",
)
def _estimate(
    files: Sequence[str],
    as_json: bool,
    save: str | None,
    plot: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Estimate the average of f, and log Z, from files of draws.

    A FILE is CSV, TSV or whitespace-separated text (compressed or not), Parquet, .npz or a saved
    accumulator; - is standard input. Give columns by name, by number from 1, or by pattern, with
    commas between them. The draws count as independent unless you name their chains.

    \b
      sumwise estimate draws.csv --state config --log-p logp --f energy,m
      sumwise estimate run*.dat --state 's*' --energy E --beta 0.4 --f M --chain-per-file
      ./sampler | sumwise estimate - --state 1-16 --log-p 17 --f 18- --json
    """
    if not files and sys.stdin.isatty():
        raise Misuse("give a FILE of draws, or - for standard input; see sumwise estimate --help")
    files, plan = expanded(files or ["-"]), _plan(options)
    method, log_z = options["method"], options["log_z"]
    if plan.by_chain and save:
        raise Misuse(
            "--save would pool the chains as if their draws were independent: save each chain in "
            "a run of its own, then give the saved files with --chain-per-file"
        )
    check_inputs(files)
    if save is not None:
        check_saving("--save", save, files, overwrite)
    if plot is not None:
        from sumwise.cli import _picture

        _picture.check_format(plot)
        check_picture(plot, files, save)

    gathered = Gathered(files, plan, _COLUMNS_NEEDED)
    total = gathered.total
    if total.n_draws == 0:
        problem = f"{listed(map(display_name, files))}: there are no draws"
        raise Failure("; ".join([problem, *gathered.remarks.warnings]))
    if save:
        with about(save):
            total.save(save)
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning), in_flags():
        chains = gathered.chains
        result = chains.estimate() if chains else total.estimate(method=method, log_z=log_z)
    _show((_report.as_json if as_json else _report.as_text)(result, gathered))
    if plot:
        with about(plot):
            _picture.draw(plot, total, plan.by_chain, method, log_z)


@_sumwise.command("merge")
@click.argument("files", metavar="SAVED...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="The file to write.")
@_OVERWRITE
def _merge(files: Sequence[str], output: str, overwrite: bool) -> None:
    """Merge saved accumulators into one.

    The result is as if all their draws had come in one run.
    """
    files = expanded(files)
    check_inputs(files)
    check_saving("-o", output, files, overwrite)
    gathered = Gathered(files, Plan(), "make one from it with sumwise estimate --save")
    total, remarks = gathered.total, gathered.remarks
    with about(output):
        total.save(output)
    summary = printable(f"{output}: {counts_of(total.n_draws, total.n_states)}")
    _show(Page((), (), [summary], remarks.notes, remarks.warnings).text())


def _plan(options: dict[str, Any]) -> Plan:
    """The options, checked against each other before any file is read."""
    for name in ("beta", "log_z", "tolerance"):
        if options[name] is not None and not math.isfinite(options[name]):
            raise Misuse(f"{_flag(name)} is {options[name]}: it must be finite")
    if (options["max_states"] or 0) > MAX_COUNT:
        raise Misuse("--max-states must be less than 2^63")
    if (options["tolerance"] or 0) < 0:
        raise Misuse("--tolerance must not be negative")
    if (options["energy"] is None) != (options["beta"] is None):
        raise Misuse("--energy and --beta go together: log p is -beta * energy")
    by_chain = options["chain"] is not None or options["chain_per_file"]
    for name in ("method", "log_z", "max_states") if by_chain else ():
        if options[name] is not None:
            raise Misuse(f"{_flag(name)} is for independent draws: leave it out with chains")
    try:
        as_options(options["method"], options["log_z"])
    except ValueError as error:
        raise Misuse(with_flags(error)) from None
    return Plan(
        _selection(options),
        _reading(options),
        options["beta"],
        by_chain,
        options["chain_per_file"],
        options["max_states"],
        options["tolerance"],
        options["threads"],
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _selection(options: dict[str, Any]) -> Selection | None:
    masses = [name for name in ("log_p", "p", "energy") if options[name] is not None]
    if not masses and not any(options[name] for name in ("state", "f", "count", "chain")):
        return None
    if not options["state"]:
        raise Misuse("give the columns that make up a state with --state")
    if len(masses) != 1:
        raise Misuse("give exactly one of --log-p, --p and --energy")
    return Selection(
        options["state"],
        _flag(masses[0]),
        options[masses[0]],
        options["f"],
        options["count"],
        options["chain"],
    )


def _reading(options: dict[str, Any]) -> Reading:
    words = {"tab": "\t", "\\t": "\t", "whitespace": " "}
    delimiter = words.get(options["delimiter"], options["delimiter"])
    if delimiter is not None and (len(delimiter) != 1 or delimiter > "~" or delimiter in '"\r\n'):
        raise Misuse(f"--delimiter is {delimiter!r}: give one ASCII character, tab or whitespace")
    if (encoding := options["encoding"]) is not None:
        try:
            "".encode(encoding)
            codecs.getincrementaldecoder(encoding)
        except (LookupError, UnicodeError):
            raise Misuse(f"--encoding {encoding} is unknown: give one such as cp1252") from None
    return Reading(
        options["state_as"],
        delimiter,
        options["decimal"],
        encoding,
        "" if options["comment"] == "none" else options["comment"],
        options["header_line"],
        options["last_line"],
    )


def _show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace(" ± ", "+/-")
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
