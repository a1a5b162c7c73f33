"""The edge mode of the Kitaev chain, without and with interactions."""

import numpy as np
from matplotlib.figure import Figure

import liouv

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.subplots()
for interaction in (0, 0.3):
    chain = liouv.models.kitaev(40, 0, mean_field=0.5, interaction=interaction, periodic=False)
    result = liouv.find_zero_mode(chain, anticommutes_with="parity", max_basis=600)
    print(f"interaction {interaction}: found {result.found}, Z = {result.objective:.1e}")
    seen = liouv.observe(result)
    axes.semilogy(seen.sites[:10], seen.weights[:10], "o", label=f"interaction {interaction}")
axes.semilogy((1 - 0.25**2) * 0.25 ** (2 * np.arange(10)), "k:", label="exact, free")
axes.set(xlabel="site", ylabel="weight")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
figure.savefig("zero_mode.png", dpi=120)
