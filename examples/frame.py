"""Z against CPU time for BIOMS, the plain search and the rotated frame.

python frame.py [LARGEST_BASIS]
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt

import liouv

largest = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 128_000
# The last two are BIOMS's CPU seconds and Z, as recorded with the paper's settings.
CASES = {
    "chain, W = 6": (liouv.models.heisenberg(101, 6, seed=1), 504.7, 1.540e-4),
    "square lattice, W = 20": (liouv.models.heisenberg((21, 21), 20, seed=1), 589.5, 2.420e-2),
}
warnings.simplefilter("ignore", liouv.errors.SearchWarning)

figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for axes, (title, (hamiltonian, seconds, objective)) in zip(panels, CASES.items(), strict=True):
    axes.loglog(seconds, objective, "ks", label="BIOMS, on another machine")
    for label, frame, top in (("plain", False, largest), ("frame", True, largest // 4)):
        # A first search loads the kernels.
        liouv.find_lbit(hamiltonian, max_basis=min(top, 9000), frame=frame)
        times, objectives = [], []
        for size in (top // 64, top // 16, top // 4, top):
            began = time.process_time()
            result = liouv.find_lbit(hamiltonian, max_basis=size, frame=frame)
            times.append(time.process_time() - began)
            objectives.append(result.objective)
        axes.loglog(times, objectives, "o-", label=f"{label}, up to {top:,} strings")
        print(f"{title}, {label}: Z = {objectives[-1]:.2e} after {times[-1]:.1f} s")
    axes.set(title=title, xlabel="CPU seconds", ylabel="Z")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("frame.png", dpi=120)
