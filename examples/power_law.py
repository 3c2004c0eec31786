"""The experiment of Braams (2025): an oscillating f under a power law on 96-bit integers.

For three choices of a and b, estimates the mean of f(i) = (−1)^i many times at each sample size.
Prints the root mean square error of the sample mean and of sumwise on the same draws, and plots
both against N in power_law.png.
"""

import warnings

import numpy as np
import sumwise as sw
from matplotlib.figure import Figure
from sumwise.samplers import PowerLaw

LAWS = [PowerLaw(1, 1), PowerLaw(10, 2), PowerLaw(1000, 1)]
SIZES = [10, 100, 1000, 10_000, 100_000]


def sign(states):
    """f(i) = (−1)^i. The last of a state's three words holds its lowest bit."""
    return 1.0 - 2.0 * (states[:, 2] & 1)


def exact_mean(law, terms=10**6):
    """The alternating sum of the masses. Half of the last term stands in for all the rest."""
    states = np.zeros((terms, 3), np.uint32)
    states[:, 2] = np.arange(terms)
    series = sign(states) * np.exp(law.log_p(states) - law.log_z)
    return series.sum() - series[-1] / 2


def errors(law, n, repeats, mean, rng):
    """A row for each repeat: the error of the sample mean, and of sumwise."""
    rows = []
    # The smallest samples often have no repeated state, which is expected here.
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        for _ in range(repeats):
            draws = law.sample(n, rng)
            result = sw.estimate(draws.states, sign, log_p=draws.log_p)
            rows.append([result.plain.value - mean, result.value - mean])
    return np.array(rows)


def main(repeats=100):
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(LAWS), sharey=True)
    for law, panel in zip(LAWS, panels, strict=True):
        mean, title = exact_mean(law), f"a = {law.a:g}, b = {law.b:g}"
        print(f"\n{title}: the exact mean is {mean:.12g}")
        print(f"{'N':>8}{'sample mean':>14}{'sumwise':>12}{'gain':>8}")
        squares = [np.mean(errors(law, n, repeats, mean, rng) ** 2, axis=0) for n in SIZES]
        plain, ours = np.sqrt(squares).T
        for n, before, after in zip(SIZES, plain, ours, strict=True):
            print(f"{n:>8}{before:>14.2e}{after:>12.2e}{(before / after) ** 2:>8.1f}")
        panel.loglog(SIZES, plain, "s--", color="grey", label="sample mean")
        panel.loglog(SIZES, ours, "o-", label="sumwise")
        panel.set(title=title, xlabel="draws, N")
    panels[0].set_ylabel("root mean square error")
    panels[0].legend()
    figure.savefig("power_law.png", dpi=150)


if __name__ == "__main__":
    main()
