"""Push an excited state into the ground state, with H - λ Σ s_i τ_i.

For exact l-bits every eigenstate has labels s_i = ±1, and the new term lowers the state with the
chosen labels below all others. Approximate l-bits give a local Hamiltonian whose ground state is
close to that excited state, so that a ground-state method could find it.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # they all reach the chain's ends
hamiltonian = liouv.models.heisenberg(8, strength=10, seed=2, periodic=False)
labels = [1, -1, -1, 1, 1, -1, 1, -1]
pulls = np.linspace(0, 12, 25)


def push(operators: list[liouv.Operator]) -> np.ndarray:
    """Σ s_i τ_i as a matrix."""
    total = liouv.Operator.sum(s * tau for s, tau in zip(labels, operators, strict=True))
    return total.to_sparse(8).toarray()


# The exact answer: the eigenstate of H that has these labels.
matrix, lbits = hamiltonian.to_sparse().toarray(), liouv.find_lbits(hamiltonian, max_basis=400)
energies, states = np.linalg.eigh(matrix)
exact = push(liouv.exact_lbits(hamiltonian, like=lbits).operators)
level = np.diag(states.conj().T @ exact @ states).real.argmax()
print(f"the chosen state is number {level} of {len(energies)}, at E = {energies[level]:.6f}")

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.add_subplot(xlabel="λ", ylabel="1 − fidelity with the excited state", yscale="log")
spins = [result.start for result in lbits.results]
for name, term in (("bare spins", push(spins)), ("l-bits", push(lbits.operators))):
    grounds = [np.linalg.eigh(matrix - pull * term)[1][:, 0] for pull in pulls]
    missed = [1 - abs(np.vdot(states[:, level], ground)) ** 2 for ground in grounds]
    energy = np.vdot(grounds[-1], matrix @ grounds[-1]).real
    print(f"{name}: at λ = {pulls[-1]:g}, E = {energy:.6f} and 1 - fidelity = {missed[-1]:.1e}")
    axes.plot(pulls, missed, "o-", markersize=3, label=name)
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("excited_state.png", dpi=120)
