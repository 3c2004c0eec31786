"""The marginal chances of all the nodes of a Bayesian network, from forward draws. Needs pgmpy."""

from functools import partial

import numpy as np
import scoring
import sumwise as sw
from systems.networks import Network

NETWORKS, N_DRAWS = ["child", "hailfinder", "win95pts"], 10_000


def compare(network, repeats):
    exact = network.marginals()
    nodes, values = np.nonzero((exact > 0) & (exact < 1))

    def indicators(x):
        return x[:, nodes] == values

    def by_states(draws):
        x, chances = draws
        log_p = np.log(np.take_along_axis(chances, x[..., None], axis=-1)).sum(axis=(1, 2))
        return sw.estimate(x, indicators, log_p=log_p, log_z=0)

    def with_controls(draws):
        x, chances = draws
        return sw.controls.estimate_discrete(
            x, indicators, conditionals=chances, given="earlier", rng=0
        )

    methods = {
        "plain mean": lambda draws: indicators(draws[0]).mean(axis=0),
        "Rao–Blackwell": lambda draws: draws[1].mean(axis=0)[nodes, values],
        "`estimate`": by_states,
        "`estimate_discrete`": with_controls,
    }
    return scoring.repeat(partial(network.forward, N_DRAWS), methods, repeats), exact[nodes, values]


def study(repeats):
    scores, (figure, panel) = [], scoring.canvas()
    for name in NETWORKS:
        network = Network(name)
        scores += scoring.score(f"{name}, {len(network.nodes)} nodes", *compare(network, repeats))
    scoring.plot_gains(panel, scores)
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=10)
