"""The energy of a trial wavefunction ψ of a molecule, as in a step of variational Monte Carlo.

Determinants are drawn with chance ψ², and the energy is the average of the local energy Hψ/ψ.
PySCF applies H to the whole of ψ, which gives the exact answer too. Needs pyscf.
"""

from functools import partial

import numpy as np
import scoring
import sumwise as sw
from pyscf import fci, gto, mcscf, scf

# The atoms in ångström, and the electrons that are spread over 12 orbitals.
MOLECULES = {
    "H₂O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 8),
    "N₂": ("N 0 0 0; N 0 0 1.5", 10),
}
N_ORBITALS = 12
DRAWS = {"10⁴": 10**4, "10⁶": 10**6, "10⁸": 10**8}


def wavefunction(atoms, n_electrons):
    """Each determinant's chance and local energy, and the seconds that the local energies take."""
    molecule = gto.M(atom=atoms, basis="6-31g", symmetry=True, verbose=0)
    space = mcscf.CASCI(scf.RHF(molecule).run(), N_ORBITALS, n_electrons)
    (one_body, core_energy), two_body = space.get_h1eff(), space.get_h2eff()
    ground = space.run().ci
    # A stand-in for a network that is partly trained: each amplitude is off by about 10%.
    psi = ground * np.random.default_rng(0).lognormal(0, 0.1, ground.shape)
    hamiltonian = fci.direct_spin1.absorb_h1e(one_body, two_body, N_ORBITALS, n_electrons, 0.5)
    h_psi, seconds = scoring.timed(
        lambda psi: fci.direct_spin1.contract_2e(hamiltonian, psi, N_ORBITALS, n_electrons), psi
    )
    psi, h_psi = np.asarray(psi[psi != 0]), np.asarray(h_psi[psi != 0])
    return psi**2 / (psi @ psi), core_energy + h_psi / psi, seconds


def draw(p, local_energy, n, rng):
    states, counts = sw.samplers.multinomial(n, p, sparse=True, rng=rng)
    return states, counts, p[states], local_energy[states]


def by_counts(draws):
    _, counts, _, local_energy = draws
    return np.average(local_energy, weights=counts)


def renormalised(draws):
    _, _, p, local_energy = draws
    return np.average(local_energy, weights=p)


def with_sumwise(draws):
    states, counts, p, local_energy = draws
    return sw.estimate(states, local_energy, p=p, counts=counts, log_z=0)


def study(repeats):
    methods = {"renormalised": renormalised, "counts": by_counts, "`estimate`": with_sumwise}
    scores, (figure, panels) = [], scoring.canvas(2, sharey=True)
    for panel, (name, molecule) in zip(panels, MOLECULES.items(), strict=True):
        p, local_energy, seconds = wavefunction(*molecule)
        rows = []
        for label, n in DRAWS.items():
            answers = scoring.repeat(partial(draw, p, local_energy, n), methods, repeats)
            for answer in answers.values():
                answer.seconds += seconds  # each step of an optimiser has a new ψ
            rows += scoring.score(f"{name}, {label} draws", answers, p @ local_energy)
        scoring.plot_errors(panel, list(DRAWS.values()), rows)
        panel.set(title=name, xlabel="draws")
        scores += rows
    panels[0].set_ylabel("error of the energy (hartree)")
    panels[0].legend()
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=300)
