"""A clean XXZ ring conserves three sums of strings on three sites; disorder leaves two."""

from matplotlib.figure import Figure

import liouv

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.subplots()
for strength, marker in ((0, "o"), (0.5, "x")):
    ring = liouv.models.xxz(10, strength, delta=0.6, seed=1)
    found = liouv.slow_operators(ring, count=6, support=3)
    print(f"strength {strength}: {found}")
    axes.plot(range(1, 7), found.commutator_norms, marker, label=f"strength {strength}")
axes.set(xlabel="operator", ylabel="commutator norm")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("slow_operators.png", dpi=120)
