"""Saved accumulators among the files."""

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.stream.accumulator import ChainAccumulator
from sumwise._inputs.faults import fault_of
from sumwise._inputs.values import Layout
from sumwise.cli._gathering.comparing import FileSummary
from sumwise.cli._pools.pool import Pool
from sumwise.cli._readers.kinds import SAVED_CHAINS
from sumwise.cli._readers.sources import Source


def add_saved(source: Source, pool: Pool, summary: FileSummary | None) -> Layout | None:
    """Gives the pool a saved file's draws, if it has any, and returns the layout of their f."""
    kind = ChainAccumulator if source.start.startswith(SAVED_CHAINS) else Accumulator
    path = source.seekable().name
    try:
        saved = kind.load(path, threads=pool.options.threads)
    except ValueError as error:
        raise ValueError(str(error).removeprefix(f"{path}: ")) from None
    if not saved.n_draws:
        return None
    layout = (parts := saved._core.layout()) and Layout.from_parts(parts)
    try:
        if summary and isinstance(saved, Accumulator):
            _summarise(saved, summary)
        pool.add_saved(saved)
    except ValueError as error:
        raise ValueError(_refusal(error, layout)) from None
    return layout


def _summarise(saved: Accumulator, summary: FileSummary) -> None:
    table = saved.table()
    log_p = table.log_p if table.log_q is None else table.log_q
    summary.add(table.hash, log_p, table.count)
    if summary.n_draws < saved.n_draws:
        summary.n_draws, summary.least_log_p = saved.n_draws, log_p.min()


def _refusal(error: ValueError, layout: Layout | None) -> str:
    fault = fault_of(error)
    if fault is None or fault.kind != "disagrees":
        return str(error)
    subject = fault.argument.replace("_", " ")
    if fault.argument == "f" and layout and layout.labels:
        subject = f"f ({layout.labels[(fault.part or 0) // (1 + layout.is_complex)]})"
    return (
        f"{subject} of one state is {fault.given!r}, but the same state had {fault.kept!r} in the "
        "files before it: save every file with the same columns and --beta, from the same model"
    )
