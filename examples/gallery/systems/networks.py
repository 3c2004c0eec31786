"""The Bayesian networks that pgmpy ships, with a forward sampler and exact marginals."""

import gzip
from importlib.resources import files

import numpy as np
from pgmpy.inference import VariableElimination
from pgmpy.readwrite import BIFReader


class Network:
    """A network such as "alarm" or "hepar2". Its nodes are numbered with parents first."""

    def __init__(self, name):
        packed = files("pgmpy") / "utils" / "example_models" / f"{name}.bif.gz"
        self.model = BIFReader(string=gzip.decompress(packed.read_bytes()).decode()).get_model()
        self.nodes = []
        while waiting := [node for node in self.model if node not in self.nodes]:
            ready = set(self.nodes).issuperset
            self.nodes += [node for node in waiting if ready(self.model.get_parents(node))]
        tables = [self.model.get_cpds(node) for node in self.nodes]
        for table in tables:
            table.normalize()
        self.parents = [[self.nodes.index(node) for node in t.variables[1:]] for t in tables]
        self.tables = [np.moveaxis(table.values, 0, -1) for table in tables]
        self.values = max(table.shape[-1] for table in self.tables)

    def forward(self, n, rng):
        """Independent draws (n, nodes), and each value's chance given the parents.

        The chances have the shape (n, nodes, values), with 0 for values that a node lacks.
        """
        x = np.zeros((n, len(self.nodes)), np.int8)
        chances = np.zeros((*x.shape, self.values))
        for node, (parents, table) in enumerate(zip(self.parents, self.tables, strict=True)):
            own = table[tuple(x[:, parents].T)]
            chances[:, node, : table.shape[-1]] = own
            x[:, node] = (own.cumsum(axis=-1)[..., :-1] <= rng.random((n, 1))).sum(axis=-1)
        return x, chances

    def marginals(self):
        """The exact chance of each value of each node, of shape (nodes, values)."""
        exact, inference = np.zeros((len(self.nodes), self.values)), VariableElimination(self.model)
        for row, node in zip(exact, self.nodes, strict=True):
            chances = inference.query([node], show_progress=False).values
            row[: len(chances)] = chances
        return exact
