"""The energy of a 64-spin glass from parallel tempering, against pymbar and the exact answer."""

import numpy as np
import scoring
import sumwise as sw
from matplotlib.figure import Figure
from systems import glass, mbar

TEMPERATURES = glass.TEMPERATURES
BETAS = 1 / TEMPERATURES
SHOWN = (0.3, 0.92)


def study(repeats: int) -> tuple[list[scoring.Score], Figure]:
    couplings = glass.couplings()
    _, exact = glass.exact(couplings, BETAS)
    methods = {
        "pymbar": lambda d: mbar.mean_energy(d.energy, BETAS)["mu"],
        "`estimate_tempered`": lambda d: sw.estimate_tempered(
            d.states, d.energy, energy=d.energy, betas=BETAS
        ),
    }
    answers = scoring.repeat(lambda rng: glass.sample(couplings, BETAS, rng), methods, repeats)
    scores = []
    for temperature in SHOWN:
        place = list(TEMPERATURES).index(temperature)
        scores += scoring.score(f"T = {temperature}", answers, exact, part=place)

    figure, (errors, capacity) = scoring.canvas(2)
    for (name, answer), colour in zip(answers.items(), ("#8c8c8c", "#0072b2"), strict=True):
        error = np.sqrt(np.mean((answer.values - exact) ** 2, axis=0))
        errors.semilogy(TEMPERATURES, error, "o-", color=colour, label=name.strip("`"))
    errors.set(xlabel="temperature", ylabel="error of the mean energy")
    errors.legend()

    draws, at = glass.sample(couplings, BETAS, np.random.default_rng(1)), 1 / np.linspace(0.2, 1.6)
    moments = np.stack([draws.energy, draws.energy**2], axis=-1)
    r = sw.estimate_tempered(draws.states, moments, energy=draws.energy, betas=BETAS, at=at)
    heat = r.derive(lambda m: at**2 * (m[:, 1] - m[:, 0] ** 2))
    sw.plot.temperature(heat, at=at, ax=capacity)
    lower, higher = (glass.exact(couplings, BETAS + step)[1] for step in (-1e-4, 1e-4))
    capacity.plot(TEMPERATURES, BETAS**2 * (lower - higher) / 2e-4, "k.", label="exact")
    capacity.set(xlabel="temperature", ylabel="heat capacity")
    capacity.legend()
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=24)
