"""The edge modes of the kicked Ising chain, beside their exact phase diagram.

With kicks g and couplings J, the mode at the quasienergy 0 exists for g < J, and that at π for
g + J > π. The argument is the number of points along each side of the diagram.
"""

import itertools
import sys
import warnings
from collections import Counter

import numpy as np
from matplotlib.figure import Figure

import liouv

warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # they repeat the verdict
count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
marks = {"found": ("o", "#0072B2"), "not found": ("x", "#D55E00"), "undecided": ("s", "0.5")}
figure, tally = Figure(figsize=(8, 4.1), layout="constrained"), Counter()
for axes, quasienergy in zip(figure.subplots(1, 2), (0, "pi"), strict=True):
    for row, column in itertools.product(range(count), repeat=2):
        g, j = (row + 0.25) / count, (column + 0.5) / count
        circuit = liouv.models.kicked_ising(
            60, g * np.pi, coupling=j * np.pi, field_disorder=0, periodic=False
        )
        mode = liouv.find_zero_mode(circuit, quasienergy=quasienergy, max_basis=200)
        tally["exists" if (g + j > 1 if quasienergy else g < j) else "absent", mode.verdict] += 1
        axes.plot(g, j, marks[mode.verdict][0], color=marks[mode.verdict][1])
    axes.fill_between([0, 1], [1, 0] if quasienergy else [0, 1], 1, color="0.9")
    axes.set(xlabel="g / π", ylabel="J / π", xlim=(0, 1), ylim=(0, 1))
    axes.set_title(f"quasienergy {'π' if quasienergy else 0}", fontsize=10)
lines = [axes.plot([], [], mark, color=colour)[0] for mark, colour in marks.values()]
figure.legend(lines, marks, loc="outside lower center", ncols=3)
figure.savefig("kicked_edge_modes.png", dpi=120)
for (truth, verdict), times in sorted(tally.items()):
    print(f"mode {truth}, {verdict}: {times}")
