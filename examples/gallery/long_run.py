"""One streamed chain of the 64×64 Ising model, through a kill and a restart. Needs numba."""

import multiprocessing
import pickle
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import scoring
import sumwise as sw
from systems.ising import Lattice

SIDE, N_STEPS, BATCH = 64, 8192, 512
CRITICAL = np.log(1 + np.sqrt(2)) / 2


def measure(model, chain, x, with_controls=True):
    """Streams a batch of states."""
    energy = -(x * model.fields(x)).sum(axis=1) / 2 / model.sites
    f = {"energy": energy, "m²": x.mean(axis=1) ** 2}
    if with_controls:
        log_p = -model.beta * model.sites * energy
        chain.update(x, f, log_p=log_p, conditionals=model.conditionals)
    else:
        chain.update(None, f)


def job(checkpoint):
    """Runs to the end from wherever the checkpoint stands."""
    model = Lattice(SIDE, 0.35)
    if checkpoint.exists():
        chain, spins, rng = pickle.loads(checkpoint.read_bytes())
    else:
        chain, spins, rng = (
            sw.ChainAccumulator(),
            np.ones(SIDE**2, np.int8),
            np.random.default_rng(0),
        )
    while chain.n_draws < N_STEPS:
        measure(model, chain, model.advance(spins, BATCH, rng))
        # The sampler and its sums go into one file, so that no kill can part them.
        checkpoint.with_suffix(".new").write_bytes(pickle.dumps((chain, spins, rng)))
        checkpoint.with_suffix(".new").replace(checkpoint)
    return chain.estimate(skip=0.05)


def killed_and_restarted():
    """The result of a job that was killed, after checking that the kill changed no bit of it."""
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "killed.pickle")
        first = multiprocessing.get_context("spawn").Process(target=job, args=[checkpoint])
        first.start()
        while first.is_alive() and not checkpoint.exists():
            time.sleep(0.01)
        first.kill()
        first.join()
        print(f"Killed after {pickle.loads(checkpoint.read_bytes())[0].n_draws:,} sweeps.")
        result = job(checkpoint)
        assert result.to_dict() == job(Path(folder, "straight.pickle")).to_dict()
    print(result, end="\n\n")
    return result


def settled(model, advance, rng):
    spins = np.ones(model.sites, np.int8)
    advance(spins, 500, rng)
    return advance(spins, N_STEPS, rng)


def streamed(model, with_controls, x):
    chain = sw.ChainAccumulator()
    for batch in np.split(x, N_STEPS // BATCH):
        measure(model, chain, batch, with_controls)
    return chain.estimate()


def large_lattices(repeats):
    scores, warm, critical = [], Lattice(SIDE, 0.35), Lattice(SIDE, CRITICAL)
    for name, model, advance, n_clusters in [
        ("Gibbs, β = 0.35", warm, warm.advance, 5_000_000),
        ("Wolff, critical", critical, critical.advance_by_clusters, 300_000),
    ]:
        methods = {
            "binning": partial(streamed, model, False),
            "`ChainAccumulator`": partial(streamed, model, True),
        }
        answers = scoring.repeat(partial(settled, model, advance), methods, repeats)
        squares = model.squared_magnetisation(n_clusters, np.random.default_rng(1))
        for part, quantity in enumerate(["energy", "m²"]):
            scores += scoring.score(f"{name}, {quantity}", answers, [model.energy(), squares], part)
    return scores


def orbits(side):
    """For each state's number, the least that shifts, turns, mirrors and a flip can make of it."""
    sites, least = np.arange(side**2).reshape(side, side), 2 ** (side**2) - 1
    bits = np.arange(least + 1)[:, None] >> sites.ravel() & 1
    for grid, turns, shift in product([sites, sites.T], range(4), product(range(side), repeat=2)):
        moved = bits @ (1 << np.roll(np.rot90(grid, turns), shift, (0, 1)).ravel())
        least = np.minimum(least, np.minimum(moved, len(bits) - 1 - moved))
    return least


def small_lattice(repeats):
    model, orbit = Lattice(4, 0.35), orbits(4)
    spins = (2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1) - 1).astype(np.int8)
    log_p = model.log_p(spins)
    energy = -log_p / model.beta / 16

    def draw(rng):
        return (settled(model, model.advance, rng) > 0) @ (1 << np.arange(16))

    def by(state, log_mass, k):
        chain = sw.ChainAccumulator()
        chain.update(state[k], energy[k], log_p=log_mass[k])
        return chain.estimate()

    methods = {
        "binning": lambda k: sw.estimate_chains(None, energy[k]),
        "`ChainAccumulator`": partial(by, np.arange(2**16), log_p),
        "the same, by orbit": partial(by, orbit, log_p + np.log(np.bincount(orbit)[orbit])),
    }
    answers = scoring.repeat(draw, methods, repeats)
    return scoring.score("4×4, β = 0.35, energy", answers, model.energy())


def study(repeats):
    figure, (left, right) = scoring.canvas(2, width_ratios=[2, 3])
    sw.plot.binning(killed_and_restarted(), "m²", ax=left)
    scores = large_lattices(repeats)
    scoring.plot_gains(right, scores)
    right.get_legend().remove()
    right.tick_params(axis="x", labelsize="small")
    return scores + small_lattice(repeats), figure


if __name__ == "__main__":
    scoring.main(study, repeats=40)
