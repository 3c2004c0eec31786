"""``sumwise estimate``."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, get_args

import click

from sumwise._averages.independent.options import Method
from sumwise._results.warnings import ReliabilityWarning
from sumwise.cli._commands import flags
from sumwise.cli._commands.given import Given
from sumwise.cli._commands.paths import (
    OVERWRITE,
    check_inputs,
    check_picture,
    check_saving,
    expanded,
)
from sumwise.cli._errors import Failure, Misuse, listed
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._readers.sources import about, display_name, is_saved
from sumwise.cli._report.output import show
from sumwise.cli._report.results import Report
from sumwise.cli._wording import in_flags, memory_advice

_F = TypeVar("_F", bound=Callable[..., Any])

_COLUMNS_NEEDED = "give its columns with --state, and one of --log-p, --p and --energy"


def _option(names: str, metavar: str | None, text: str, **settings: Any) -> Callable[[_F], _F]:
    return click.option(*names.split(), metavar=metavar, help=text, **settings)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1)
@_option("--state", "COLS", "The columns that make up a state.", multiple=True)
@_option("--log-p", "COL", "The natural log of its mass, up to a constant.")
@_option("--p", "COL", "Or the mass itself.")
@_option("--energy", "COL", "Or its energy: log p = -beta * energy.")
@_option("--beta", "X", "The inverse temperature, for --energy.", type=float)
@_option("--f", "COLS", "The columns to average.", multiple=True)
@_option("--count", "COL", "How often each row was drawn, if not once.")
@_option("--noisy", None, "f may vary within a state.", is_flag=True)
@_option("--log-q", "COL", "The log of the mass under which the rows were drawn, if not p.")
@_option("--log-z-q", "X", "The log of the sum of q over all states, if known.", type=float)
@_option("--chain --run", "COL", "The Markov chain, or tempering run, that each row belongs to.")
@_option("--chain-per-file --run-per-file", None, "Each file is a chain or run.", is_flag=True)
@_option("--group", "COL", "The group, such as a prompt, whose own distribution drew each row.")
@_option("--sampled", None, "The groups stand for a wider population.", is_flag=True)
@_option("--skip", "N", "Drop each chain's or file's first N draws, or a share such as 20%.")
@_option("--betas", "COL", "Each row's inverse temperature, for draws at several.")
@_option("--temperatures", "COL", "Or each row's temperature.")
@_option("--file-betas", "X,...", "Or each file's inverse temperature, in order.", multiple=True)
@_option("--file-temperatures", "X,...", "Or each file's temperature, in order.", multiple=True)
@_option("--boltzmann", "K", "Boltzmann's constant, or the energy's unit, such as kJ/mol.")
@_option("--at", "X,...", "The betas or temperatures to estimate at.", multiple=True)
@_option(
    "--method",
    "NAME",
    "self_consistent or unbiased; with --log-z, calibrated or horvitz_thompson.",
    type=click.Choice(get_args(Method)),
)
@_option("--log-z", "X", "The log of the sum of p over all states, if known.", type=float)
@_option("--bounds", "LOW,HIGH", "With a known log Z, the range of f over all states.")
@_option("--top", "K", "List the K likeliest states, with their chances.", type=click.IntRange(1))
@_option("--quantile", "Q,...", "Give these quantiles of each f, such as 0.5,0.99.", multiple=True)
@_option("--log-p-step", "X", "The step that log p was rounded to; 0 if it is exact.", type=float)
@_option("--energy-step", "X", "The same, for the energy.", type=float)
@_option("--tolerance", "X", "How far a repeated state's values may differ.", type=float)
@_option("--max-states", "N", "Keep only the N most probable states.", type=click.IntRange(1))
@_option("--json", None, "Print JSON in place of the table.", is_flag=True)
@_option("--save", "PATH", "Save the accumulator, to merge or go on later.")
@OVERWRITE
@_option("--plot", "PATH", "Draw pictures to a .png, .pdf or .svg file.")
@_option("--threads", "N", "The most threads to use.", type=click.IntRange(1))
@_option(
    "--state-as",
    None,
    "Take state cells exactly as written, or as numbers even if padded like 01.",
    type=click.Choice(["auto", "text", "number"]),
    default="auto",
)
@_option("--delimiter", "CHAR", "A character, 'tab' or 'whitespace'.")
@_option("--decimal", None, "The decimal mark.", type=click.Choice([".", ","]))
@_option("--encoding", "NAME", "Such as cp1251, if the text is not Unicode.")
@_option("--comment", "TEXT", "What starts a comment line if not #, or 'none'.")
@_option("--header-line", "N", "The header's line, or 0 for none.", type=click.IntRange(0))
@_option(
    "--last-line",
    None,
    "What to do with a last line that has no line end, and so may be cut off.",
    type=click.Choice(["keep", "drop"]),
)
def estimate(files: Sequence[str], **values: Any) -> None:
    """Estimate the average of f, and log Z, from files of draws.

    A FILE is CSV, TSV or whitespace-separated text, JSON Lines, Parquet, Arrow, HDF5, NetCDF-4,
    .npz or a saved accumulator, compressed or not; - is standard input. Give columns by name, by
    number from 1, or by pattern, with commas between them. The draws count as independent unless
    you name their chains.

    \b
      sumwise estimate draws.csv --state config --log-p logp --f energy,m
      sumwise estimate run*.dat --state 's*' --energy E --beta 0.4 --f M --chain-per-file
      sumwise estimate remd.csv --energy U --temperatures T --boltzmann kJ/mol --f U
      ./sampler | sumwise estimate - --state 1-16 --log-p 17 --f 18- --json
    """
    if not files and sys.stdin is not None and sys.stdin.isatty():
        raise Misuse("give a FILE of draws, or - for standard input; see sumwise estimate --help")
    given = Given(values)
    files, save, plot = expanded(files or ["-"]), given["save"], given["plot"]
    options = flags.gather_options(given, files)
    how, reading = flags.estimate_arguments(given, options), flags.read_options(given, options.kind)
    check_inputs(files)
    if save is not None:
        check_saving("--save", save, files, given["overwrite"])
    if plot is not None:
        from sumwise.cli._report import picture

        picture.check_format(plot)
        check_picture(plot, files, save)

    # Saved chains keep enough of their order to lose a share afterwards.
    if options.kind == "stream" and reading is None and 0 < options.skip < 1:
        how["skip"], options = options.skip, replace(options, skip=0)
    gathering = Gathering(options, reading, _COLUMNS_NEEDED)
    # A saved file keeps its own --max-states.
    is_merge = options.kind == "independent" and any(map(is_saved, files))
    with memory_advice("merge" if is_merge else options.kind):
        gathering.read(files)
        if not gathering.pool.n_draws:
            after = " after --skip" if options.skip else ""
            problem = f"{listed(map(display_name, files))}: there are no draws{after}"
            raise Failure("; ".join([problem, *(r for r in gathering.remarks if r._is_warning)]))
        if save:
            with about(save):
                gathering.pool.total.save(save)
        with warnings.catch_warnings(action="ignore", category=ReliabilityWarning), in_flags():
            result = gathering.pool.estimate(**how)
            report = Report(result, gathering)
            if given["sampled"]:
                report.average_as_sample()
            if options.keeps_draws:
                report.answer(how)
        show(report.as_json() if given["json"] else report.as_text())
        if plot:
            with about(plot):
                picture.draw(plot, gathering, result, how)
