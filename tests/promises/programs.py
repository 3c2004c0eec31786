"""Small programs in the style of each release. Each returns plain numbers.

`make answers-v1`, run with that release installed, stores what they gave. Add programs, but do not
change them. Their draws come from arithmetic, so that no generator can change under them.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw
from scipy import stats
from sumwise import controls, sums
from sumwise.cli import main

EVEN = (np.arange(1, 4001) * 0.6180339887498949) % 1
# Scrambled, so that the counts scatter as those of true draws do.
UNIFORM = (np.arange(1, 4001, dtype=np.uint64) ** 3 * 2654435761 % 4294967291) / 4294967291
K = np.floor(np.log(UNIFORM) / np.log(0.9)).astype(int)
LOG_P = K * np.log(0.9)


def numbers(result):
    return [np.ravel(result.value).tolist(), np.ravel(result.standard_error).tolist()]


def command(text, *flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        Path(folder, "draws.csv").write_text(text)
        assert main(["estimate", str(Path(folder, "draws.csv")), *flags, "--json"]) == 0
    found = json.loads(out.getvalue())
    return [found["n_draws"], found["log_z"]["value"], [f["value"] for f in found["f"].values()]]


def every_method():
    options = [{}, {"method": "unbiased"}, {"log_z": np.log(10)}]
    options.append({"log_z": np.log(10), "method": "horvitz_thompson"})
    return [numbers(sw.estimate(K, K % 3, log_p=LOG_P, **each)) for each in options]


def shards_saved_and_merged():
    shards = [sw.Accumulator(max_states=20) for _ in range(2)]
    for shard, k in zip(shards, K.reshape(2, -1), strict=True):
        shard.update([f"s{each}" for each in k], {"k": k, "odd": k % 2}, p=0.9**k)
    with tempfile.TemporaryDirectory() as folder:
        shards[0].save(Path(folder, "shard"))
        result = (sw.Accumulator.load(Path(folder, "shard")) + shards[1]).estimate()
    return [*numbers(result["odd"]), *numbers(result.log_z), result.n_states, result.missing_mass]


def derive_gets_a_plain_array():
    def ratio(m):
        assert type(m) is np.ndarray
        first, second = m
        return {"ratio": first / second}

    return numbers(sw.estimate(K, {"k": K, "odd": K % 2}, log_p=LOG_P).derive(ratio))


def remarks_are_strings():
    result = sw.estimate(K, K, log_p=2 * LOG_P)
    texts = json.loads(json.dumps(result.warnings + result.notes))
    return [len(texts) > 0, "counts do not fit" in " ".join(result.warnings)]


def every_attribute_is_read():
    result = sw.estimate(K, K, log_p=LOG_P)
    found = {name: getattr(result, name) for name in dir(result) if not name.startswith("_")}
    return [found["value"], found["variance_reduction"], found["diagnostics"].n_singletons]


def f_gets_the_distinct_states_in_their_container():
    seen = []

    def f(states):
        seen.append([isinstance(states, list), len(states)])
        return [len(state) for state in states]

    return [*numbers(sw.estimate(["x" * (k + 1) for k in K], f, log_p=LOG_P)), seen]


def chains():
    k = K.reshape(16, -1)
    result = sw.estimate_chains(k, k, log_p=LOG_P.reshape(k.shape))
    return [result.value, result.plain.value, result.log_z.value, result.n_states]


def control_variates():
    x = stats.norm.ppf(UNIFORM[:1000])
    return [controls.estimate(x, x**2 + x, score=-x, features=controls.Polynomials(2)).value]


def survey():
    sample = sums.observed(weights=1.0 + K % 4, strata=np.arange(4000) % 5)
    return [*numbers(sample.total(K)), *numbers(sample.mean(K))]


def float32_energies_that_differ_in_the_last_bit():
    energy = np.float32(5000) - np.float32(LOG_P / 0.7)
    energy[::2] = np.nextafter(energy[::2], np.float32(np.inf))
    return [round(sw.estimate(K, K % 2, log_p=-0.7 * energy.astype(float)).value, 3)]


def a_comment_among_numeric_states():
    rows = [f"{k},{log_p},{k % 2}" for k, log_p in zip(K, LOG_P, strict=True)]
    rows.insert(100, "# chain and seed,2,42")
    text = "\n".join(["state,log_p,f", *rows, ""])
    return command(text, "--state", "state", "--log-p", "log_p", "--f", "f")


def a_proposal_and_a_noisy_f():
    tilted = sw.estimate(K, K, log_p=1.2 * LOG_P, log_q=LOG_P)
    return [*numbers(tilted), *numbers(sw.estimate(K, K + EVEN, log_p=LOG_P, noisy=True))]


def tempering_by_label():
    betas = np.array([0.1, 0.2])
    k = np.floor(-np.log(UNIFORM).reshape(8, 2, -1) / betas[:, None])
    result = sw.estimate_tempered(k, {"E": k, "E2": k**2}, energy=k, betas=betas, at=[0.12, 0.15])
    heat = result.derive(lambda m: m[:, 1] - m[:, 0] ** 2)
    entropy = result.derive(lambda m, log_z: result.at * m[:, 0] + log_z, with_log_z=True)
    return [*numbers(result["E"]), *numbers(heat), *numbers(entropy), *numbers(result.log_z_ratio)]


def subgroups_and_quantiles():
    sample = sums.observed(weights=1.0 + K % 4)
    return [*numbers(sample.mean(K, by=K % 3)["1"]), *numbers(sample.quantile(EVEN, [0.1, 0.5]))]


FIRST = [
    every_method,
    shards_saved_and_merged,
    derive_gets_a_plain_array,
    remarks_are_strings,
    every_attribute_is_read,
    f_gets_the_distinct_states_in_their_container,
    chains,
    control_variates,
    survey,
    float32_energies_that_differ_in_the_last_bit,
    a_comment_among_numeric_states,
]
PROGRAMS = {
    "v1": FIRST,
    "v2": [a_proposal_and_a_noisy_f, tempering_by_label, subgroups_and_quantiles],
}


def answer(program):
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        return program()


def stored_at(release):
    return Path(__file__).parents[1] / "fixtures" / f"{release}_answers.json"


if __name__ == "__main__":
    answers = {program.__name__: answer(program) for program in PROGRAMS[sys.argv[1]]}
    lines = (f"  {json.dumps(name)}: {json.dumps(found)}" for name, found in answers.items())
    stored_at(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
