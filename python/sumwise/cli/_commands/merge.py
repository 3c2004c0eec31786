"""``sumwise merge``."""

from collections.abc import Sequence

import click

from sumwise._results.display import counts_of, printable
from sumwise.cli._commands.paths import OVERWRITE, check_inputs, check_saving, expanded
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._gathering.options import GatherOptions
from sumwise.cli._readers.sources import about
from sumwise.cli._report.output import show
from sumwise.cli._report.results import page
from sumwise.cli._wording import memory_advice


@click.command()
@click.argument("files", metavar="SAVED...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="The file to write.")
@OVERWRITE
def merge(files: Sequence[str], output: str, overwrite: bool) -> None:
    """Merge saved accumulators into one.

    The result is as if all their draws had come in one run.
    """
    files = expanded(files)
    check_inputs(files)
    check_saving("-o", output, files, overwrite)
    gathering = Gathering(GatherOptions(), None, "make one from it with sumwise estimate --save")
    with memory_advice("merge"):
        gathering.read(files)
        with about(output):
            gathering.total.save(output)
    total = gathering.total
    summary = printable(f"{output}: {counts_of(total.n_draws, total.n_states)}")
    show(page((), (), [summary], gathering.remarks))
