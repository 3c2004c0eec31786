"""The entropy and the length of what distilgpt2 writes after a prompt, when any token may follow.

Needs torch and transformers, and downloads the model.
"""

import time
from functools import partial

import scoring
import sumwise as sw
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

MODEL, PROMPT = "distilbert/distilgpt2", "The movie was"
N_TEXTS, LENGTHS = 200, [5, 20]
QUANTITIES = ["entropy", "characters"]


@torch.inference_mode()
def write(n_batches):
    """A table of texts × tokens × 5, and the seconds a token for writing and for expectations.

    The five are the token, its −log p and its characters, and the expectations of those two given
    the tokens before it. All five are 0 once the text has ended.
    """
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModelForCausalLM.from_pretrained(MODEL).eval()
    characters = torch.tensor([len(tokenizer.decode([k])) for k in range(len(tokenizer))]).float()
    characters[tokenizer.eos_token_id] = 0
    rng, batches = torch.Generator().manual_seed(0), []
    start, expecting = time.process_time(), 0.0
    for _ in range(n_batches):
        tokens, cache, steps = torch.tensor([tokenizer(PROMPT).input_ids] * N_TEXTS), None, []
        goes_on = torch.ones(N_TEXTS, 1, dtype=torch.bool)
        for _ in range(max(LENGTHS)):
            logits, cache = model(tokens, cache, logits_to_keep=1).to_tuple()
            log_p = logits[:, -1].log_softmax(dim=1)
            p = log_p.exp()
            below = p.cumsum(dim=1)
            uniform = torch.rand(N_TEXTS, 1, generator=rng) * below[:, -1:]
            tokens = torch.searchsorted(below, uniform)
            paused = time.process_time()
            expected = torch.column_stack([-torch.linalg.vecdot(p, log_p), p @ characters])
            expecting += time.process_time() - paused
            actual = torch.hstack([-log_p.gather(1, tokens), characters[tokens]])
            steps.append(torch.hstack([tokens, actual, expected]) * goes_on)
            goes_on &= tokens != tokenizer.eos_token_id
        batches.append(torch.stack(steps, dim=1))
    table = torch.cat(batches).double().numpy()
    writing = time.process_time() - start - expecting
    return table, writing / table[..., 0].size, expecting / table[..., 0].size


def draw(pool, rng):
    """Some of the texts, as their tokens, and each token's two quantities and expectations."""
    texts = rng.choice(pool, N_TEXTS, replace=False)
    return texts[..., 0], texts[..., 1:3], texts[..., 3:]


def by_states(texts):
    tokens, actual, _ = texts
    return sw.estimate(tokens, actual.sum(axis=1), log_p=-actual[..., 0].sum(axis=1), log_z=0)


def with_controls(texts):
    _, actual, expected = texts
    surprises = (actual - expected).sum(axis=1)  # of mean zero
    features = sw.controls.KnownMean(surprises)
    return sw.controls.estimate(surprises, actual.sum(axis=1), features=features, rng=0)


def study(repeats):
    pool, writing, expecting = write(max(4, repeats // 25))
    methods = {
        "Rao–Blackwell": lambda texts: texts[2].sum(axis=1).mean(axis=0),
        "plain mean": lambda texts: texts[1].sum(axis=1).mean(axis=0),
        "`estimate`": by_states,
        "`controls.estimate`": with_controls,
    }
    scores, (figure, panel) = [], scoring.canvas()
    for length in LENGTHS:
        answers = scoring.repeat(partial(draw, pool[:, :length]), methods, repeats)
        costs = [writing + expecting, writing, writing, writing + expecting]
        for answer, seconds in zip(answers.values(), costs, strict=True):
            answer.seconds += seconds * N_TEXTS * length
        whole_pool = pool[:, :length, 3:].sum(axis=1).mean(axis=0)
        for part, quantity in enumerate(QUANTITIES):
            scores += scoring.score(f"{quantity}, {length} tokens", answers, whole_pool, part)
    scoring.plot_gains(panel, scores)
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=150)
