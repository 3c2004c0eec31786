"""The chance that a surface code loses its qubit, under circuit noise of 0.1%.

stim lists the faults of the circuit, and PyMatching decodes. Needs stim and pymatching.
"""

from functools import partial

import numpy as np
import pymatching
import scoring
import stim
import sumwise as sw
from scipy import stats

NOISE, N_SHOTS = 1e-3, 50_000
TILT = 5  # how many times too often the tilted shots have faults


class Memory:
    """A qubit that is held for as many rounds as the code's distance."""

    def __init__(self, distance):
        model = stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=distance,
            rounds=distance,
            after_clifford_depolarization=NOISE,
            after_reset_flip_probability=NOISE,
            before_measure_flip_probability=NOISE,
            before_round_data_depolarization=NOISE,
        ).detector_error_model(decompose_errors=True)
        self.sampler = model.compile_sampler(seed=0)
        self.decoder = pymatching.Matching.from_detector_error_model(model)
        # A fault that strikes twice undoes itself. At these rates, each strikes an odd number of
        # times with its own chance, and the strikes in a shot have a Poisson distribution.
        chances = [fault.args_copy()[0] for fault in model.flattened() if fault.type == "error"]
        rates = -np.log1p(-2 * np.array(chances)) / 2
        self.mean_faults, self.faults = rates.sum(), sw.samplers.Categorical(rates)
        each_alone = np.eye(len(rates), dtype=bool)
        detectors, flips, _ = self.sampler.sample(
            len(rates), bit_packed=True, recorded_errors_to_replay=each_alone
        )
        self.effects = np.hstack([detectors, flips])

    def fails(self, detectors, flips):
        packed = {"bit_packed_shots": True, "bit_packed_predictions": True}
        return (self.decoder.decode_batch(detectors, **packed) != flips)[:, 0]

    def stim_shots(self, _):
        return self.fails(*self.sampler.sample(N_SHOTS, bit_packed=True)[:2])

    def shots(self, tilt, rng):
        """Each shot's number of faults, whether it failed, and that number's log p and log q."""
        n_faults = rng.poisson(tilt * self.mean_faults, N_SHOTS)
        effects = np.zeros((N_SHOTS, self.effects.shape[1]), np.uint8)
        for already in range(n_faults.max()):
            struck = np.flatnonzero(n_faults > already)
            effects[struck] ^= self.effects[self.faults.sample(len(struck), rng=rng)]
        failed = self.fails(effects[:, :-1], effects[:, -1:])
        means = np.array([[1], [tilt]]) * self.mean_faults
        log_p, log_q = stats.poisson.logpmf(np.arange(n_faults.max() + 1), means)[:, n_faults]
        return n_faults, failed, log_p, log_q


def by_number_of_faults(shots):
    n_faults, failed, log_p, _ = shots
    return sw.estimate(n_faults, failed, log_p=log_p, log_z=0, noisy=True)


def reweighted(shots):
    _, failed, log_p, log_q = shots
    return np.mean(failed * np.exp(log_p - log_q))


def with_log_q(shots):
    n_faults, failed, log_p, log_q = shots
    return sw.estimate(n_faults, failed, log_p=log_p, log_q=log_q, log_z=0, log_z_q=0, noisy=True)


def study(repeats):
    scores, (figure, panels) = [], scoring.canvas(2, sharey=True)
    for panel, distance in zip(panels, [5, 7], strict=True):
        memory = Memory(distance)
        true, tilted = partial(memory.shots, 1), partial(memory.shots, TILT)
        answers = scoring.repeat(memory.stim_shots, {"plain mean": np.mean}, repeats)
        answers |= scoring.repeat(true, {"`estimate`": by_number_of_faults}, repeats)
        answers |= scoring.repeat(
            tilted, {"tilted, reweighted": reweighted, "tilted, `estimate`": with_log_q}, repeats
        )
        rng = np.random.default_rng(1)
        long_run = np.mean([reweighted(tilted(rng)) for _ in range(repeats)])
        scores += scoring.score(f"distance {distance}", answers, long_run)
        scoring.plot_spread(panel, answers, long_run)
        panel.set(title=f"distance {distance}", xlabel="chance of a logical error")
        panel.ticklabel_format(axis="x", scilimits=(0, 0))
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=30)
