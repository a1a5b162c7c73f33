"""The imbalance of the quasiperiodic Fermi-Hubbard chain against the disorder, and its free twin's.

Every other site starts with two atoms. The argument is the number of samples.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import liouv

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 40
strengths = [1, 2, 3, 4, 6, 8] if samples > 2 else [2, 8]
chain = liouv.lattice.hypercubic(40, periodic=False)
model = liouv.models.Model("anderson-hubbard", chain, disorder="quasiperiodic", interaction=4)
study = liouv.sweep(
    model,
    strengths,
    samples,
    "hubbard",
    find="imbalance",
    state="checkerboard",
    times=np.arange(0, 10.1, 0.25),
    control="free",
    max_basis=20_000 if samples > 2 else 100,
    workers=None if samples > 2 else 1,
)
tables = {"U = 4": study.table(), "free twin": study.control.table()}

figure = Figure(figsize=(8.5, 3.4), layout="constrained")
in_time, against_disorder = figure.subplots(1, 2, sharey=True)
liouv.plots.plot_mean_imbalance(in_time, *(t[t.strength.isin([2, 8])] for t in tables.values()))
for name, table in tables.items():
    table["late"] = table[[f"I_{time:g}" for time in np.arange(6, 10.1, 0.25)]].mean(axis=1)
    print(name, table.groupby("strength")[["late", "I_bias_10"]].mean().round(3), sep="\n")
    liouv.plots.plot_statistic(against_disorder, table, "late", label=name)
against_disorder.set(xlabel="Δ / J", xscale="linear", ylabel="its mean from t = 6 to 10")
figure.savefig("hubbard_imbalance.png", dpi=120)
