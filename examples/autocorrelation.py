"""What one l-bit guarantees, beside exact time evolution on ten sites."""

import warnings

import numpy as np
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # the bound holds on a ring too
hamiltonian = liouv.models.heisenberg(10, strength=8, seed=1)
bound = liouv.autocorrelation_bound(liouv.find_lbit(hamiltonian, max_basis=500))
print(f"C(t) > 0 until t = {bound.holds_until:.3g}")

energies, states = np.linalg.eigh(hamiltonian.to_sparse().toarray().real)
spin = liouv.Operator({f"Z{bound.site}": 1}).to_sparse(10).real
weights = (states.T @ (spin @ states)) ** 2 / len(states)
kept = weights > 1e-14  # most vanish, since Sᶻ is conserved
weights, gaps = weights[kept], np.subtract.outer(energies, energies)[kept]
times = np.geomspace(0.03, 10 * bound.holds_until, 120)
exact = [(weights * np.cos(gaps * time)).sum() for time in times]
averaged = [(weights * np.sinc(gaps * time / (2 * np.pi)) ** 2).sum() for time in times]

figure = Figure(figsize=(8, 3.3), layout="constrained")
panels = {
    "C(t) at each time": (exact, bound.at(times)),
    "C(t) averaged up to that time": (averaged, bound.averaged(times)),
}
for axes, title in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
    lines = axes.semilogx(times, panels[title][0], "-", times, panels[title][1], "--")
    axes.set(xlabel="time", ylabel=title, ylim=(0, 1.02))
figure.legend(lines, ["exact", "lower bound"], loc="outside lower center", ncols=2, frameon=False)
figure.savefig("autocorrelation.png", dpi=120)
