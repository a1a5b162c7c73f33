"""The l-bits of the CZ circuit against θ, on a chain and on a heavy-hex lattice.

Shtanko et al. report a transition of the chain near θ = 0.16π. The argument is the number of
samples.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import liouv

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 40
angles = np.array([0.02, 0.05, 0.08, 0.11, 0.14, 0.17, 0.2, 0.25, 0.3])[:: 1 if samples > 1 else 4]
lattices = {
    "chain": liouv.lattice.hypercubic(104, periodic=False),
    "heavy_hex": liouv.lattice.heavy_hex((5, 5), periodic=False),  # 125 qubits
}
figure = Figure(figsize=(8.5, 3.4), layout="constrained")
panels = dict(zip(("objective", "overlap", "ceiling"), figure.subplots(1, 3), strict=True))
for name, lattice in lattices.items():
    model, workers = liouv.models.Model("cz-circuit", lattice), None if samples > 10 else 1
    options = {"certify": True, "max_basis": 1000 if samples > 1 else 50, "workers": workers}
    table = liouv.sweep(model, np.pi * angles, samples, f"cz_{name}", **options).table()
    table["strength"] /= np.pi
    print(name, table.groupby("strength")[[*panels]].median(), sep="\n")
    for quantity, axes in panels.items():
        liouv.plots.plot_statistic(axes, table, quantity, "median", label=name.replace("_", "-"))
for axes in panels.values():
    axes.axvline(0.16, color="0.3", linestyle=":")
    axes.set(xlabel="θ / π", xscale="linear")
figure.savefig("cz_circuit.png", dpi=120)
