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


def faults_of(distance: int, noise: float) -> list[stim.DemInstruction]:
    """The independent faults. Their order does not depend on the noise."""
    model = circuit(distance, noise).detector_error_model()
    return [each for each in model.flattened() if each.type == "error"]


def chances(distance: int, noise: float) -> np.ndarray:
    return np.array([fault.args_copy()[0] for fault in faults_of(distance, noise)])


class Memory:
    """Called with sparse rows of faults, it says which rows lose the qubit."""

    def __init__(self, distance: int, noise: float) -> None:
        own = circuit(distance, noise)
        model = own.detector_error_model(decompose_errors=True)
        self.decoder = pymatching.Matching.from_detector_error_model(model)
        self.sampler = own.compile_detector_sampler(seed=0)
        faults = faults_of(distance, noise)
        flips = np.zeros((len(faults), own.num_detectors + 1), bool)
        for row, fault in zip(flips, faults, strict=True):
            row[[t.val if t.is_relative_detector_id() else -1 for t in fault.targets_copy()]] = 1
        pack = {"axis": 1, "bitorder": "little"}
        effects = np.hstack([np.packbits(flips[:, :-1], **pack), flips[:, -1:]])
        self.width = effects.shape[1]
        # Whole words are quicker to combine than bytes.
        self.effects = np.pad(effects, [(0, 0), (0, -self.width % 8)]).view(np.uint64)

    def __call__(self, faults: csr_array) -> np.ndarray:
        running = np.zeros((faults.nnz + 1, self.effects.shape[1]), np.uint64)
        np.bitwise_xor.accumulate(self.effects[faults.indices], out=running[1:])
        flipped = (running[faults.indptr[1:]] ^ running[faults.indptr[:-1]]).view(np.uint8)
        return self._fails(flipped[:, : self.width - 1], flipped[:, self.width - 1 : self.width])

    def shots(self, n: int) -> np.ndarray:
        """Whether each of stim's own shots loses the qubit."""
        return self._fails(*self.sampler.sample(n, separate_observables=True, bit_packed=True))

    def _fails(self, detectors: np.ndarray, flips: np.ndarray) -> np.ndarray:
        return (self.decoder.decode_batch(detectors, **PACKED) != flips)[:, 0]
