"""All l-bits of a short chain, and the spectrum of the Hamiltonian written in them."""

import warnings

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # they all reach the chain's ends
hamiltonian = liouv.models.heisenberg(8, strength=10, seed=1, periodic=False)
lbits = liouv.find_lbits(hamiltonian, max_basis=400)
effective = liouv.effective_hamiltonian(lbits)
exact = np.linalg.eigvalsh(hamiltonian.to_sparse().toarray())
levels = np.sort(effective.to_operator().to_sparse().diagonal().real)
print(
    lbits,
    effective,
    f"the levels miss {np.mean((levels - exact) ** 2) / exact.var():.1e}",
    sep="\n",
)

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
figure.colorbar(left.imshow(lbits.mutual_commutators, norm=LogNorm()), label="‖[τᵢ, τⱼ]‖²")
left.set(xlabel="i", ylabel="j")
liouv.plots.plot_couplings(right, effective)
figure.savefig("many_lbits.png", dpi=120)
