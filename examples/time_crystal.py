"""The π-modes of a time crystal against its kick. The argument is the number of samples."""

import sys

import numpy as np
from matplotlib.figure import Figure

import liouv

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 40
model, kicks = liouv.models.Model("time-crystal", 64), np.pi * np.linspace(0.6, 0.98, 8)
options = {"quasienergy": "pi", "certify": True, "max_basis": 500}
workers = None if samples > 10 else 1
table = liouv.sweep(model, kicks, samples, "time_crystal", workers=workers, **options).table()
table["strength"] /= np.pi
print(table.groupby("strength")[["objective", "overlap", "ceiling"]].median())

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
liouv.plots.plot_statistic(left, table, "objective", "median")
for quantity in ("ceiling", "overlap"):
    liouv.plots.plot_statistic(right, table, quantity, "median", label=quantity)
right.set_ylabel("median")
for axes in (left, right):
    axes.set_xlabel("kick g / π")
figure.savefig("time_crystal.png", dpi=120)
