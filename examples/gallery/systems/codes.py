"""stim's surface codes under circuit noise, decoded by PyMatching."""

import numpy as np
import pymatching
import stim
from scipy.sparse import csr_array

PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def circuit(distance: int, noise: float) -> stim.Circuit:
    """A qubit that is held for as many rounds as the code's distance."""
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=noise,
        after_reset_flip_probability=noise,
        before_measure_flip_probability=noise,
        before_round_data_depolarization=noise,
    )


def chances(distance: int, noise: float) -> np.ndarray:
    """Of the independent faults, whose order does not depend on the noise."""
    model = circuit(distance, noise).detector_error_model()
    return np.array([each.args_copy()[0] for each in model.flattened() if each.type == "error"])


class Memory:
    """Called with sparse rows of faults, it says which rows lose the qubit."""

    def __init__(self, distance: int, noise: float) -> None:
        own = circuit(distance, noise)
        model = own.detector_error_model(decompose_errors=True)
        self.decoder = pymatching.Matching.from_detector_error_model(model)
        self.sampler = own.compile_detector_sampler(seed=0)
        faults = own.detector_error_model()
        each_alone = np.eye(faults.num_errors, dtype=bool)
        detectors, flips, _ = faults.compile_sampler().sample(
            faults.num_errors, bit_packed=True, recorded_errors_to_replay=each_alone
        )
        effects = np.hstack([detectors, flips])
        self.width = effects.shape[1]
        # Whole words are quicker to combine than bytes.
        self.effects = np.pad(effects, [(0, 0), (0, -self.width % 8)]).view(np.uint64)

    def __call__(self, faults: csr_array) -> np.ndarray:
        running = np.zeros((faults.nnz + 1, self.effects.shape[1]), np.uint64)
        np.bitwise_xor.accumulate(self.effects.take(faults.indices, 0), out=running[1:])
        ends = running.take(faults.indptr, 0)
        flipped = (ends[1:] ^ ends[:-1]).view(np.uint8)
        return self._fails(flipped[:, : self.width - 1], flipped[:, self.width - 1 : self.width])

    def shots(self, n: int) -> np.ndarray:
        """Whether each of stim's own shots loses the qubit."""
        return self._fails(*self.sampler.sample(n, separate_observables=True, bit_packed=True))

    def _fails(self, detectors: np.ndarray, flips: np.ndarray) -> np.ndarray:
        return (self.decoder.decode_batch(detectors, **PACKED) != flips)[:, 0]
