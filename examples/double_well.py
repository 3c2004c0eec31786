"""Control variates on a double well, after Yamashita and Suzuki's experiment.

Stein features have nearly zero mean inside each well, so they cannot explain which well a draw
is in. One density ratio can. This fits on 1,000 Metropolis draws, measures the residual variance
of f = x₁ on 1,000 others, and plots it against the number of features in double_well.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from sumwise import controls

HEIGHT = 4.0
COUNTS = [1, 2, 4, 8, 16, 32, 64]
rng = np.random.default_rng(0)


def log_p(x):
    return -HEIGHT * (x[:, 0] ** 2 - 1) ** 2 - 0.3 * x[:, 0] - x[:, 1] ** 2 / 2


def score(x):
    return np.column_stack([-4 * HEIGHT * x[:, 0] * (x[:, 0] ** 2 - 1) - 0.3, -x[:, 1]])


def metropolis(chains, length, warm_up=50, thinning=10):
    x, path = rng.standard_normal((chains, 2)), []
    for _ in range((warm_up + length) * thinning):
        proposal = x + rng.standard_normal(x.shape)
        moves = log_p(x) - log_p(proposal) < rng.exponential(size=chains)
        x = np.where(moves[:, None], proposal, x)
        path.append(x)
    return np.stack(path[warm_up * thinning :: thinning], axis=1)


chains = metropolis(8, 250)
fitting, held_out = (controls.Draws(x, score=score, log_p=log_p) for x in np.split(chains, 2))


def residual_variance(*bases):
    """Ridge regression of x₁ on these fitted features, judged on the held-out draws."""
    h, new_h = (np.hstack([basis(draws) for basis in bases]) for draws in (fitting, held_out))
    centred = h - h.mean(axis=0)
    gram = centred.T @ centred + 1e-3 * np.diag((h**2).sum(axis=0))
    coefficients = np.linalg.solve(gram, centred.T @ fitting.x[:, 0])
    return np.var(held_out.x[:, 0] - new_h @ coefficients)


figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
cosines = [[controls.Cosines(count).fit(fitting, rng) for _ in range(15)] for count in COUNTS]
stein = [np.median([residual_variance(basis) for basis in bases]) for bases in cosines]
for panel, reference in zip(panels, ["minimax", "bounded"], strict=True):
    ratio = controls.DensityRatios(2, order=0, reference=reference).fit(fitting, rng)
    both = [np.median([residual_variance(ratio, basis) for basis in bases]) for bases in cosines]
    panel.axhline(held_out.x[:, 0].var(), color="grey", linestyle=":", label="no features")
    panel.loglog(COUNTS, stein, "o-", label="Stein")
    panel.axhline(residual_variance(ratio), color="C1", linestyle="--", label="ratio")
    panel.loglog(COUNTS, both, "s-", color="C2", label="both")
    panel.set(title=f"{reference} references", xlabel="number of Stein features")
    panel.set_xticks(COUNTS, labels=map(str, COUNTS))
    panel.tick_params(axis="x", which="minor", bottom=False)
panels[0].set_ylabel("residual variance of $x_1$")
panels[0].legend()
figure.savefig("double_well.png", dpi=120)

grid = np.column_stack([np.linspace(-3, 3, 2001), np.zeros(2001)])
print(f"exact mean of x₁: {np.average(grid[:, 0], weights=np.exp(log_p(grid))):.4f}")
print(controls.estimate(chains, chains[..., 0], score=score, log_p=log_p, rng=rng))
