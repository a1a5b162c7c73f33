"""The random Ising chain's transition between two localized phases: spin glass and paramagnet.

In the spin glass an l-bit sits on a bond, and is close to X X. In the paramagnet it sits on a site,
and is close to Z. The couplings are uniform in ±1 and the fields in ±W, so by duality the free
chain is critical at W = 1. The first argument is the number of samples.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import liouv

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
model, strengths = liouv.models.Model("ising", 61), np.geomspace(1 / 4, 4, 9)
studies = {
    start: liouv.sweep(
        model,
        strengths,
        samples,
        f"ising_{name}",
        start=start,
        reference="start",
        max_basis=200,
        workers=None if samples > 20 else 1,
    )
    for name, start in (("bond", "X30 X31"), ("site", "Z30"))
}
difference = liouv.statistics.compare(studies["Z30"], studies["X30 X31"], "overlap")
print(difference[["strength", "difference", "error"]].round(3).to_string(index=False))

# The two kinds of l-bit are equally good where the difference vanishes.
logarithms = np.log(difference["strength"][2:7])
slope, offset = np.polyfit(logarithms, difference["difference"][2:7], 1)
error = difference["error"][2:7].mean() / slope  # the strengths share their samples
print(f"the overlaps cross at W = {np.exp(-offset / slope):.2f} ± {error:.2f}, and should at 1")
print(liouv.statistics.transition_region(studies["X30 X31"].table(), quantity="1 - overlap"))

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.add_subplot()
for start, study in studies.items():
    liouv.plots.plot_statistic(axes, study.table(), "overlap", label=f"from {start}")
axes.axvline(1, color="0.3", linestyle=":")
axes.set(xlabel="field strength W", ylabel="mean overlap with the start")
figure.savefig("ising_phases.png", dpi=120)
