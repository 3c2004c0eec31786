"""``sumwise merge``."""

from collections.abc import Sequence

import click

from sumwise._results.display import printable
from sumwise.cli._commands.paths import OVERWRITE, check_inputs, check_saving, expanded
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._options import GatherOptions
from sumwise.cli._readers.kinds import SAVED_CHAINS
from sumwise.cli._readers.sources import about, is_saved
from sumwise.cli._report.output import show
from sumwise.cli._report.results import counts_line, page
from sumwise.cli._wording import memory_advice


@click.command()
@click.argument("files", metavar="SAVED...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="The file to write.")
@OVERWRITE
def merge(files: Sequence[str], output: str, overwrite: bool) -> None:
    """Merge saved accumulators into one.

    The result is as if all their draws had come in one run. Saved chains stay separate chains.
    """
    files = expanded(files)
    check_inputs(files)
    check_saving("-o", output, files, overwrite)
    are_chains = any(is_saved(path, SAVED_CHAINS) for path in files)
    options = GatherOptions("stream" if are_chains else "independent")
    gathering = Gathering(options, None, "make one from it with sumwise estimate --save")
    with memory_advice("merge"):
        gathering.read(files)
        with about(output):
            gathering.pool.total.save(output)
    total = gathering.pool.total
    counts = {"n_draws": total.n_draws, "n_states": total.n_states}
    counts["n_chains"] = gathering.pool.n_chains
    summary = printable(f"{output}: {counts_line(counts)}")
    show(page((), (), [summary], gathering.remarks))
