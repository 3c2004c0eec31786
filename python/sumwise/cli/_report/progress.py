"""The progress bar, on a terminal."""

import os
import sys
from collections.abc import Iterator

from sumwise._results.display import printable
from sumwise.cli._readers.batch import RowBatch


def with_progress(file: str, batches: Iterator[RowBatch]) -> Iterator[RowBatch]:
    """The batches, counted on standard error as they are used."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield from batches
        return
    from tqdm import tqdm

    name = printable(os.path.basename(file))
    with tqdm(desc=name, unit=" rows", unit_scale=True, leave=False) as bar:
        for batch in batches:
            yield batch
            if batch.share_read:
                bar.total = round((bar.n + len(batch)) / batch.share_read)
            bar.update(len(batch))
