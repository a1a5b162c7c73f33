"""What one l-bit guarantees, beside exact time evolution on ten sites."""

import warnings

import numpy as np
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # the bound holds on a ring too
hamiltonian = liouv.models.heisenberg(10, strength=8, seed=3)
bound = liouv.autocorrelation_bound(liouv.find_lbit(hamiltonian, max_basis=500))
print(f"C(t) > 0 until t = {bound.holds_until:.3g}")

energies, states = np.linalg.eigh(hamiltonian.to_sparse().toarray().real)
spin = liouv.Operator({f"Z{bound.site}": 1}).to_sparse(10).real
weights = (states.T @ (spin @ states)) ** 2 / len(states)
times = np.geomspace(0.03, 10 * bound.holds_until, 200)
phases = np.exp(1j * np.outer(times, energies))
figure = Figure(figsize=(5, 3.2), layout="constrained")
axes = figure.subplots()
axes.semilogx(times, ((phases @ weights) * phases.conj()).sum(axis=1).real, label="exact")
axes.semilogx(times, bound.at(times), "--", label="bound")
axes.semilogx(times, bound.averaged(times), ":", label="bound on the average")
axes.set(xlabel="time", ylabel="⟨σᶻ(t) σᶻ⟩", ylim=(0, 1.02))
axes.legend()
figure.savefig("autocorrelation.png", dpi=90)
