"""The test for two peaks, on the exact l-bits of the free twins of the paper's four models.

A free twin's l-bits are the occupations of its orbitals, so they need no search, and many more
samples can be afforded. The first argument is their number; the default takes six minutes.
"""

import sys
from pathlib import Path

import numpy as np

import liouv

sys.path.insert(0, str(Path(__file__).resolve().parent))

from paper_study import free_fermions, plan

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
shapes = {"chain": 41, "square": (9, 9), "cubic": (5, 5, 5), "bosons": (9, 9)}
for name, system in plan.SYSTEMS.items():
    lattice, rng = liouv.lattice.hypercubic(shapes[name]), np.random.default_rng(system.seed)
    same = {"disorder": "gaussian"} if system.model == "bosons" else {"coupling": -0.5}
    twins = (liouv.models.t_v(lattice, 1, seed=rng, interaction=0, **same) for _ in range(samples))
    table = free_fermions.overlaps(twins, lattice.centre, system.multiples(plan.NINE))
    found = liouv.statistics.transition_region(table)
    ends = [
        f"{getattr(found, end):.2f} ± {getattr(found, f'{end}_error'):.2f}"
        for end in ("histogram_lower", "histogram_upper")
    ]
    print(
        f"{name}: {found.verdict}, p = {found.transfer_p_value:.1g} for weight passing; "
        f"histogram rule: {found.histogram_reason or ' to '.join(ends)}",
        flush=True,
    )
