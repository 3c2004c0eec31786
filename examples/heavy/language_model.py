"""How often does distilgpt2 continue a review kindly? The judge, a second model, is the cost.

Needs torch and transformers, downloads two small models, and takes about a minute on a CPU.
The continuations are three tokens under top-10 sampling. That leaves 1,000 of them, so the exact
answer can be had too, and with it the true gain over many repeats.
"""

import warnings

import numpy as np
import sumwise as sw
import torch
from sumwise import samplers
from transformers import AutoModelForCausalLM, AutoTokenizer, pipeline

WRITER = "distilbert/distilgpt2"
JUDGE = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"
PROMPT = "The movie was"
LENGTH, TOP_K = 3, 10


class Models:
    """The two models. They remember their answers, so that the repeats cost nothing."""

    def __init__(self) -> None:
        self.tokenizer = AutoTokenizer.from_pretrained(WRITER)
        self.writer = AutoModelForCausalLM.from_pretrained(WRITER).eval()
        self.judge = pipeline("text-classification", JUDGE, device="cpu")
        self.prompt = self.tokenizer(PROMPT).input_ids
        self.likeliest: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}
        self.scores: dict[tuple[int, ...], float] = {}

    def next_token(self, prefixes: np.ndarray) -> np.ndarray:
        """The logits of the next token, with all but the likeliest forbidden."""
        keys = list(map(tuple, prefixes.tolist()))
        if new := [key for key in keys if key not in self.likeliest]:
            with torch.inference_mode():
                tokens = torch.tensor([[*self.prompt, *key] for key in new])
                top = self.writer(tokens, logits_to_keep=1).logits[:, -1].topk(TOP_K)
            self.likeliest |= zip(
                new, zip(top.indices.numpy(), top.values.numpy(), strict=True), strict=True
            )
        logits = np.full((len(keys), self.writer.config.vocab_size), -np.inf)
        for row, key in zip(logits, keys, strict=True):
            row[self.likeliest[key][0]] = self.likeliest[key][1]
        return logits

    def kindness(self, continuations: np.ndarray) -> np.ndarray:
        """The judge's probability that each text is positive."""
        keys = list(map(tuple, continuations.tolist()))
        if new := [key for key in keys if key not in self.scores]:
            texts = [PROMPT + self.tokenizer.decode(key) for key in new]
            for key, verdict in zip(new, self.judge(texts, batch_size=64), strict=True):
                is_positive = verdict["label"] == "POSITIVE"
                self.scores[key] = verdict["score"] if is_positive else 1 - verdict["score"]
        return np.array([self.scores[key] for key in keys])


def main() -> None:
    models = Models()
    draws = samplers.autoregressive(models.next_token, LENGTH, 1000, rng=0)
    result = sw.estimate(
        draws.states, models.kindness, log_p=draws.log_p, counts=draws.counts, log_z=0
    )
    print(f"{result}\nThe judge read {len(models.scores)} texts.\n")

    # So many draws reach every continuation.
    every = samplers.autoregressive(models.next_token, LENGTH, 10**15, rng=0)
    scores = models.kindness(every.states)
    exact = np.exp(every.log_p) @ scores
    print(f"exact, over all {len(scores):,} continuations: {exact:.4f}")
    print("draws  texts judged   gain  coverage of 95% intervals")
    rng = np.random.default_rng(1)
    # Among thousands of sound runs, one may be warned by chance. All count in the table.
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for n in (100, 1000, 10_000):
        results = []
        for _ in range(1000):
            counts = samplers.multinomial(n, log_p=every.log_p, rng=rng)
            results.append(
                sw.estimate(every.states, scores, log_p=every.log_p, counts=counts, log_z=0)
            )
        errors = np.array([(r.plain.value, r.value) for r in results]) - exact
        plain, ours = np.mean(errors**2, axis=0)
        low, high = np.transpose([r.confidence_interval() for r in results])
        judged = np.mean([r.n_states for r in results])
        covered = np.mean((low <= exact) & (exact <= high))
        print(f"{n:>5}  {judged:>12.0f}  {plain / ours:>5.1f}  {covered:.1%}")


if __name__ == "__main__":
    main()
