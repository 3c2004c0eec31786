"""The accuracy and the entropy of distilgpt2 on 200 prompts, from a few answers to each.

Needs torch and transformers, and downloads the model.
"""

import time
from functools import partial

import numpy as np
import scoring
import sumwise as sw
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

MODEL, N_PROMPTS, TOP_K = "distilbert/distilgpt2", 200, 20
PEOPLE = ["Anna", "Ben", "Clara", "David", "Emma", "Frank", "Grace", "Henry", "Julia", "Mark"]
CITIES = ["Paris", "London", "Rome", "Berlin", "Tokyo", "Boston", "Madrid", "Cairo", "Sydney"]
QUANTITIES = ["accuracy", "entropy"]


def questions(rng):
    """Each prompt, and the city that should come next."""
    for _ in range(N_PROMPTS):
        people, cities = rng.choice(PEOPLE, 2, replace=False), rng.choice(CITIES, 2, replace=False)
        asked, facts = rng.integers(2), map("{} lives in {}.".format, people, cities)
        yield f"We know that {' '.join(facts)} So {people[asked]} lives in", cities[asked]


@torch.inference_mode()
def list_answers():
    """Every answer of two tokens under top-k sampling: its log p, and whether it names the city.

    Both have shape (prompts, answers). With them come the seconds that one answer takes.
    """
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModelForCausalLM.from_pretrained(MODEL).eval()
    prompts, cities = zip(*questions(np.random.default_rng(0)), strict=True)
    right = torch.tensor([tokenizer(f" {city}").input_ids for city in cities])
    log_p, is_right, start = [], [], time.process_time()
    for tokens, city in zip(
        torch.tensor(tokenizer(prompts).input_ids).split(20), right.split(20), strict=True
    ):
        logits, cache = model(tokens, logits_to_keep=1).to_tuple()
        first = logits[:, -1].double().topk(TOP_K)
        cache.batch_repeat_interleave(TOP_K)
        second = model(first.indices.reshape(-1, 1), cache).logits[:, -1].topk(TOP_K)
        given_first = second.values.double().log_softmax(dim=1).reshape(-1, TOP_K, TOP_K)
        log_p.append((first.values.log_softmax(dim=1)[..., None] + given_first).flatten(1))
        is_right.append((first.indices == city).repeat_interleave(TOP_K, dim=1))
    seconds = (time.process_time() - start) / (N_PROMPTS * TOP_K)
    return torch.cat(log_p).numpy(), torch.cat(is_right).numpy(), seconds


def draw(log_p, is_right, n, rng):
    """n answers to each prompt, by their numbers, with their f and log p."""
    ends, rows = np.exp(log_p).cumsum(axis=1), np.arange(N_PROMPTS)[:, None]
    k = np.array([np.searchsorted(row, row[-1] * rng.random(n)) for row in ends])
    return k, {"accuracy": is_right[rows, k], "entropy": -log_p[rows, k]}, log_p[rows, k]


def plain_mean(answers):
    return np.array([column.mean() for column in answers[1].values()])


def renormalised(answers):
    k, f, log_p = answers
    weights = np.exp(log_p) / (k[:, :, None] == k[:, None]).sum(axis=2)
    return np.array([np.average(each, 1, weights).mean() for each in f.values()])


def one_by_one(answers):
    k, f, log_p = answers
    each = zip(k, np.stack(list(f.values()), axis=-1), log_p, strict=True)
    return np.mean([sw.estimate(k, f, log_p=log_p, log_z=0).value for k, f, log_p in each], axis=0)


def together(answers):
    k, f, log_p = answers
    return sw.estimate_groups(k, f, log_p=log_p).mean()


def study(repeats):
    log_p, is_right, seconds = list_answers()
    exact = [(np.exp(log_p) * f).sum(axis=1).mean() for f in (is_right, -log_p)]
    methods = {
        "plain mean": plain_mean,
        "renormalised": renormalised,
        "`estimate` on each": one_by_one,
        "`estimate_groups`": together,
    }
    scores, (figure, panels) = [], scoring.canvas(2, sharey=True)
    for n in (8, 32):
        answers = scoring.repeat(partial(draw, log_p, is_right, n), methods, repeats)
        for answer in answers.values():
            answer.seconds += seconds * N_PROMPTS * n
        for part, quantity in enumerate(QUANTITIES):
            scores += scoring.score(f"{quantity}, {n} answers", answers, exact, part)
            if n == 8:
                scoring.plot_spread(panels[part], answers, exact[part], part)
                panels[part].set_xlabel(f"{quantity}, from 8 answers to each prompt")
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=200)
