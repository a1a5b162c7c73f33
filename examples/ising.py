"""Across the Ising chain's transition at strength 1, l-bits change from bonds to sites."""

import warnings

import numpy as np
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # the wrong start fails, as it should
strengths = np.geomspace(0.1, 10, 7)
figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.subplots()
for start in ("X20 X21", "Z20"):
    medians = []
    for strength in strengths:
        samples = (liouv.models.ising(41, strength, interaction=0.02, seed=k) for k in range(7))
        results = (liouv.find_lbit(h, start=start, max_basis=50, alpha=0.05) for h in samples)
        medians.append(np.median([one.start.inner(one.operator) ** 2 for one in results]))
    print(start, np.round(medians, 2))
    axes.semilogx(strengths, medians, "o-", label=f"from {start}")
axes.set(xlabel="strength of the fields", ylabel="median fidelity with the start")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("ising.png", dpi=120)
