"""Many prompts, each with its own distribution over a short list of answers."""

from typing import NamedTuple

import numpy as np
from scipy import special


class Prompts(NamedTuple):
    """Arrays of shape (prompts, answers)."""

    log_p: np.ndarray
    is_right: np.ndarray
    score: np.ndarray

    def draw(self, rng, n, log_p=None):
        """n answers to each prompt, by their numbers."""
        ends = special.softmax(self.log_p if log_p is None else log_p, axis=1).cumsum(axis=1)
        rows = np.arange(len(ends))[:, None]
        flat = np.searchsorted((ends + 2 * rows).ravel(), rng.random((len(ends), n)) + 2 * rows)
        return np.minimum(flat - rows * ends.shape[1], ends.shape[1] - 1)

    def table(self):
        """Accuracy, surprisal and a score, along a last axis."""
        return np.stack([self.is_right, -self.log_p, self.score], axis=-1)

    def arguments(self, k):
        def at(table):
            return np.take_along_axis(table, k, axis=1)

        f = {"right": at(self.is_right), "surprisal": -at(self.log_p), "score": at(self.score)}
        return {"states": k, "f": f, "log_p": at(self.log_p)}

    def exact(self):
        return np.einsum("ga,gaj->gj", np.exp(self.log_p), self.table())


def prompts(rng, n_prompts, sharpness, n_answers=100):
    """The likeliest answer has a chance of about 0.08 at sharpness 1, 0.4 at 3 and 0.8 at 10."""
    logits = sharpness * rng.normal(size=(n_prompts, n_answers))
    right = (logits + sharpness * rng.gumbel(size=logits.shape) / 3).argmax(axis=1)
    is_right = np.arange(n_answers) == right[:, None]
    return Prompts(special.log_softmax(logits, axis=1), is_right, rng.normal(size=logits.shape))
