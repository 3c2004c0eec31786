"""A sampler that checkpoints, is killed, and resumes to the same answer.

Each batch is seeded by the number of draws before it. So the checkpoint alone says where to go
on, and no draw is lost or counted twice, wherever the kill falls.
"""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import sumwise as sw

N_DRAWS, BATCH = 2_000_000, 20_000


def sample(checkpoint: Path) -> None:
    draws = sw.Accumulator.load(checkpoint) if checkpoint.exists() else sw.Accumulator()
    while draws.n_draws < N_DRAWS:
        states = np.random.default_rng([7, draws.n_draws]).zipf(2.0, BATCH)
        draws.update(states, np.cos(states), log_p=-2.0 * np.log(states))
        draws.save(checkpoint)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        killed, unbroken = Path(folder, "killed.sumwise"), Path(folder, "unbroken.sumwise")
        sampler = multiprocessing.get_context("spawn").Process(target=sample, args=[killed])
        sampler.start()
        while sampler.is_alive() and not killed.exists():
            time.sleep(0.01)
        sampler.kill()
        sampler.join()
        print(f"Killed after {sw.Accumulator.load(killed).n_draws:,} draws.")

        results = []
        for title, checkpoint in [("Resumed", killed), ("Never stopped", unbroken)]:
            sample(checkpoint)
            results.append(sw.Accumulator.load(checkpoint).estimate())
            print(f"\n{title}:\n{results[-1]}")
        assert abs(results[0].value - results[1].value) < 1e-12


if __name__ == "__main__":
    main()
