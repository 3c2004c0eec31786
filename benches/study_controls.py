"""The gains and coverage in docs/control-variates.md.

Words on the command line select the rows whose names contain one of them.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import sumwise as sw
from scipy.special import expit
from sumwise import controls

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from controls_targets import Banana, DoubleWell, Funnel, Mixture, Student, metropolis

DRAWS = 2000


class Logistic:
    """Logistic regression with standard normal priors."""

    def __init__(self, design, outcomes):
        self.signed = design * (2 * outcomes - 1)[:, None]

    @classmethod
    def breast_cancer(cls):
        """30 standardised predictors, and 1."""
        from sklearn.datasets import load_breast_cancer

        x, y = load_breast_cancer(return_X_y=True)
        return cls(np.column_stack([(x - x.mean(axis=0)) / x.std(axis=0), np.ones(len(x))]), y)

    @classmethod
    def simulated(cls):
        """50 predictors and 1,000 observations."""
        rng = np.random.default_rng(1)
        design = rng.standard_normal((1000, 50))
        return cls(design, rng.random(1000) < expit(design @ rng.normal(0, 0.3, 50)))

    def log_p(self, beta):
        return -np.logaddexp(0, -beta @ self.signed.T).sum(axis=1) - (beta**2).sum(axis=1) / 2

    def score(self, beta):
        return expit(-beta @ self.signed.T) @ self.signed - beta

    def hamiltonian(self, chains, length, rng, warm_up=50):
        """Hamiltonian Monte Carlo, with the curvature at the mode as its mass matrix."""
        mode = np.zeros(self.signed.shape[1])
        for _ in range(20):
            chance = expit(self.signed @ mode)
            curvature = self.signed.T * chance * (1 - chance) @ self.signed + np.eye(len(mode))
            mode += np.linalg.solve(curvature, self.score(mode))
        root = np.linalg.cholesky(np.linalg.inv(curvature))
        x, path = np.tile(mode, (chains, 1)), []
        for _ in range(warm_up + length):
            momentum, step = rng.standard_normal(x.shape), rng.uniform(0.2, 0.4, (chains, 1))
            moved, before = x, (momentum**2).sum(axis=1) / 2 - self.log_p(x)
            for _ in range(5):
                moved = moved + step / 2 * momentum @ root.T
                momentum = momentum + step * self.score(moved) @ root
                moved = moved + step / 2 * momentum @ root.T
            after = (momentum**2).sum(axis=1) / 2 - self.log_p(moved)
            x = np.where((after - before < rng.exponential(size=chains))[:, None], moved, x)
            path.append(x)
        return np.stack(path[warm_up:], axis=1)


def shown(gain):
    """Two digits, which is all that the repeats support."""
    return "exact" if gain > 1e12 else f"{float(f'{gain:.2g}'):,.{int(gain < 9.95)}f}"


def measure(name, samples, truth, known, rng):
    """Print a row. ``truth`` holds the means of the leading coordinates, then of their squares."""
    width = len(truth) // 2
    truth = np.append(truth, 0.0)

    def f(x):
        return np.column_stack([x[:, :width], x[:, :width] ** 2, rng.standard_normal(len(x))])

    results = [controls.estimate(x, f, **known, rng=rng) for x in samples]
    ours = np.mean([(r.value - truth) ** 2 for r in results], axis=0)
    gains = np.mean([(r.plain.value - truth) ** 2 for r in results], axis=0) / ours
    low, high = np.moveaxis([r.confidence_interval() for r in results], 1, 0)
    covered = ((low <= truth) & (truth <= high))[:, :-1].mean()
    doubts = sum(bool(r.warnings) for r in results)
    cells = [shown(np.median(part)) for part in np.split(gains, [width, 2 * width])]
    print(f"| {name}", len(results), *cells, f"{covered:.0%}", f"{doubts} |", sep=" | ", flush=True)


def synthetic(target, repeats, name, given=("score", "log_p"), draws=DRAWS, chains=None):
    rng = np.random.default_rng(0)
    if chains:
        samples = metropolis(target, repeats * chains, draws // chains, 0.8, rng)
        samples = samples.reshape(repeats, chains, -1, target.d)
    else:
        samples = (target.draw(draws, rng) for _ in range(repeats))
    known = {what: getattr(target, what) for what in given}
    measure(name, samples, [target.mean[0], target.square[0]], known, rng)


def posterior(repeats, name):
    target, rng = Logistic.breast_cancer(), np.random.default_rng(0)
    chains, others = np.split(target.hamiltonian(8 * repeats, DRAWS // 4, rng), 2)
    # The truth is unknown, so many other chains stand in. Their own error counts against us.
    pooled = controls.estimate(others, lambda x: np.hstack([x, x**2]), score=target.score, rng=rng)
    samples = chains.reshape(repeats, 4, DRAWS // 4, -1)
    measure(name, samples, pooled.value, {"score": target.score, "log_p": target.log_p}, rng)


def quadratics():
    """Print the gains that the error bars show in 50 dimensions."""
    target = Logistic.simulated()
    x = target.hamiltonian(4, 1000, np.random.default_rng(0))
    print("\n| features | gain |\n| --- | ---: |")
    for features in (None, controls.Polynomials(2), controls.Polynomials(2, interactions=False)):
        r = controls.estimate(x, x, score=target.score, features=features, rng=0)
        print(f"| {features or 'the default'} | {shown(np.median(r.variance_reduction))} |")


ROWS = {
    "Double well, h = 4, d = 2": partial(synthetic, DoubleWell(4), 100),
    "Double well, h = 8, d = 2": partial(synthetic, DoubleWell(8), 100),
    "Double well, h = 4, d = 10": partial(synthetic, DoubleWell(4, 10), 20),
    "Double well, h = 4, d = 50": partial(synthetic, DoubleWell(4, 50), 20),
    "Mixture of 2, d = 2": partial(synthetic, Mixture(2, 2), 50),
    "Mixture of 4, d = 2": partial(synthetic, Mixture(4, 2), 50),
    "Mixture of 3, d = 3": partial(synthetic, Mixture(3, 3), 50),
    "Mixture of 4, d = 5": partial(synthetic, Mixture(4, 5), 50),
    "Mixture of 4, two overlapping, d = 4": partial(synthetic, Mixture(4, 4, seed=2), 50),
    "Mixture of 2, d = 10": partial(synthetic, Mixture(2, 10), 20),
    "Mixture of 2, d = 50": partial(synthetic, Mixture(2, 50), 20),
    "Banana, d = 2": partial(synthetic, Banana(), 50),
    "Student's t₅, d = 2": partial(synthetic, Student(5, 2), 50),
    "Funnel, d = 10": partial(synthetic, Funnel(10), 20),
    "Logistic regression, d = 31": partial(posterior, 10),
    "Well, score alone": partial(synthetic, DoubleWell(4), 50, given=["score"]),
    "Well, log p alone": partial(synthetic, DoubleWell(4), 50, given=["log_p"]),
    "Well, 200 draws": partial(synthetic, DoubleWell(4), 50, draws=200),
    "Well, 4 Metropolis chains": partial(synthetic, DoubleWell(4), 50, chains=4),
    "Well, 1 Metropolis chain": partial(synthetic, DoubleWell(4), 50, chains=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    print("| target | repeats | gain, x | gain, x² | gain, noise | coverage | warned |")
    print("| --- |" + " ---: |" * 6)
    for name, row in ROWS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            row(name)
    if not sys.argv[1:] or "quadratics" in sys.argv:
        quadratics()
