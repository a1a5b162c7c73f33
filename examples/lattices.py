"""The weights of an l-bit on four geometries."""

from matplotlib.figure import Figure

import liouv
from liouv import lattice

tree = lattice.graph([(child, (child - 1) // 2) for child in range(1, 255)])
geometries = [
    lattice.triangular((15, 15)),
    lattice.honeycomb((11, 11)),
    lattice.kagome((9, 9)),
    tree,
]
figure = Figure(figsize=(7.5, 6), layout="constrained")
for axes, geometry in zip(figure.subplots(2, 2).flat, geometries, strict=True):
    hamiltonian = liouv.models.heisenberg(geometry, strength=20, seed=1)
    result = liouv.find_lbit(hamiltonian, 10 if geometry is tree else None, max_basis=1000)
    liouv.plots.plot_weights(axes, result)
    axes.set_title(geometry.name)
figure.savefig("lattices.png", dpi=120)
