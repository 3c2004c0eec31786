"""The task graph: chunks become tables, tables become partitions, partitions become totals."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem
from typing import Any, TypeVar

from dask.base import compute
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from sumwise._inputs.numbers import Floats
from sumwise.dask import _tasks

# The most tables or summaries that one task merges. Routing in steps of this size takes a number
# of tasks that grows as n·log n with the chunks, where one step would take n².
FAN_IN = 16

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Source:
    """Where the draws are.

    Attributes:
        reader: Turns one chunk's blocks into a table.
        blocks: For each chunk, the results of other tasks that make it up.
        collections: The Dask objects whose graphs hold those tasks.
        client: The client that owns the blocks, if they are futures.
    """

    reader: _tasks.Chunks | _tasks.Shards
    blocks: Sequence[Sequence[TaskRef]]
    collections: Sequence[Any]
    client: Any = None


class Graph:
    """Tasks on top of a source. One layer of plain tasks is far quicker to build than `delayed`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tasks: dict[Any, Task] = {}
        self._token = uuid.uuid4().hex

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = f"sumwise-{name}-{self._token}", len(self.tasks)
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def reduce(self, name: str, merge: Callable[..., Any], parts: Sequence[TaskRef]) -> TaskRef:
        while len(parts) > 1:
            parts = [self.add(name, merge, *group) for group in _groups(parts)]
        return parts[0]

    def compute(self, *outputs: TaskRef) -> tuple[Any, ...]:
        layer, last = f"sumwise-{self._token}", self.add("result", _together, *outputs)
        graph = HighLevelGraph.from_collections(layer, self.tasks, self.source.collections)
        result = Delayed(last.key, graph, layer=layer)
        return tuple(compute(result, scheduler=self.source.client)[0])


def _together(*results: Any) -> tuple[Any, ...]:
    return results


def _groups(items: Sequence[_Item]) -> list[Sequence[_Item]]:
    """The fewest runs of at most `FAN_IN` items, all of about one length."""
    n, n_groups = len(items), -(-len(items) // FAN_IN)
    return [items[k * n // n_groups : (k + 1) * n // n_groups] for k in range(n_groups)]


def default_partitions(n_chunks: int) -> int:
    """So many that a partition holds no more states than eight chunks do."""
    return max(min(n_chunks, FAN_IN), -(-n_chunks // 8))


def add_scale(graph: Graph) -> TaskRef:
    """The size of each real part of f over all chunks."""
    measure, chunks = graph.source.reader.scale, enumerate(graph.source.blocks)
    scales = [graph.add("scale", measure, number, *blocks) for number, blocks in chunks]
    return graph.reduce("scale", _tasks.merge_scales, scales)


def add_estimate(
    graph: Graph, n_partitions: int, scale: Floats, choices: _tasks.Choices, covariance: bool | None
) -> tuple[TaskRef, TaskRef]:
    """The profile and the totals of all the draws."""
    partitions = _add_partitions(graph, n_partitions, scale)
    first_pass = partial(_tasks.profile, choices=choices, covariance=covariance)
    profiles = [graph.add("profile", first_pass, table) for table in partitions]
    profile = graph.reduce("profile", _tasks.merge_profiles, profiles)
    totals = [graph.add("totals", _tasks.totals, table, profile) for table in partitions]
    return profile, graph.reduce("totals", _tasks.merge_totals, totals)


def _add_partitions(graph: Graph, at_least: int, scale: Floats) -> list[TaskRef]:
    """Tables that share no state.

    Each step merges groups of a partition's tables, and splits the partition only as far as is
    needed to keep `at_least` tables. So repeats are summed before they travel far.
    """
    read, chunks = graph.source.reader.table, enumerate(graph.source.blocks)
    partitions = [[graph.add("chunk", read, number, scale, *blocks) for number, blocks in chunks]]
    while len(partitions[0]) > 1 or len(partitions) < at_least:
        coarse = len(partitions)
        n_pieces = min(-(-at_least // (coarse * len(_groups(partitions[0])))), FAN_IN)
        finer = []
        for tables in partitions:
            cut = [graph.add("split", _tasks.split, table, coarse, n_pieces) for table in tables]
            for number in range(n_pieces):
                pieces = [graph.add("piece", getitem, each, number) for each in cut]
                finer.append([graph.add("join", _tasks.join, scale, *g) for g in _groups(pieces)])
        partitions = finer
    return [table for (table,) in partitions]
