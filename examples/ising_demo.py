"""The plain mean, sumwise and the exact answer on the same draws of an Ising model.

The 4×4 periodic lattice has only 65,536 states, so exact draws and exact answers come from
listing them. The estimates see only the draws.
"""

import numpy as np
import sumwise as sw

BETA = np.log(1 + np.sqrt(2)) / 2

spins = (2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1) - 1).astype(np.int8).reshape(-1, 4, 4)
energy = -sum((spins * np.roll(spins, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
log_p = -BETA * energy
f = np.column_stack([energy, spins.sum(axis=(1, 2))]) / 16
z = np.exp(log_p).sum()
exact = np.exp(log_p) @ f / z

rng = np.random.default_rng(1)
sampler = sw.samplers.Categorical(log_p=log_p)
draws, results = sw.Accumulator(), []
for n in (10**3, 10**4, 10**5, 10**6, 10**7):
    new = sampler.sample(n - draws.n_draws, rng)
    draws.update(spins[new], f[new], log_p=log_p[new])
    results.append(draws.estimate())


def show(title: str, truth: float, rows: list[tuple[object, object, str]]) -> None:
    print(f"\n{title}\n{'draws':>10}  {'plain mean':<22}{'sumwise':<26}{'exact':<13}worth")
    for result, (plain, ours, worth) in zip(results, rows, strict=True):
        ours = str(ours).partition("  (")[0]  # without the plain mean that it prints beside it
        print(f"{result.n_draws:>10,}  {plain!s:<22}{ours:<26}{truth:<z13.7f}{worth}".rstrip())


print("4×4 Ising model at the critical temperature. Both estimates use the same draws.")
for j, title in enumerate(["Energy a site", "Magnetisation a site"]):
    rows = [(r.plain[j], r[j], f"{r.variance_reduction[j]:,.1f}× the draws") for r in results]
    show(title, exact[j], rows)
show("log Z, which a plain mean cannot give", np.log(z), [("", r.log_z, "") for r in results])
