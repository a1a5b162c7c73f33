"""C(n) of a CZ circuit on a heavy-hex lattice with noise, beside its l-bit's overlap and ceiling.

The argument is the number of strings.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import liouv

size = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
qubits = liouv.lattice.heavy_hex((5, 5), periodic=False)  # 125 of them
circuit = liouv.models.cz_circuit(qubits, 0.04 * np.pi, seed=1)
periods, shared = np.arange(101), {"axis": "z", "max_basis": size}

figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.add_subplot(ylim=(0.4, 1.01))
noises = {
    "dephasing 0.02": {"dephasing": 0.02},
    "and damping 0.005": {"dephasing": 0.02, "damping": 0.005},
}
for (name, noise), colour in zip(noises.items(), ("C3", "C4"), strict=True):
    found = liouv.autocorrelation(circuit, periods, noise=noise, **shared)
    print(f"{name}: C(100) = {found.values[-1]:.3f} ± {found.errors[-1]:.3f}")
    axes.plot(periods, found.values, color=colour, label=name)
    band = found.values - found.errors, found.values + found.errors
    axes.fill_between(periods, *band, color=colour, alpha=0.25, linewidth=0)

lbit = liouv.find_lbit(circuit, axis="z", max_basis=size // 4)
ceiling = liouv.certify(lbit, max_basis=size // 4)
noiseless = liouv.autocorrelation(circuit, periods, **shared)
liouv.plots.plot_autocorrelation(axes, noiseless, ceiling, lbit)
figure.savefig("noisy_circuit.png", dpi=120)
