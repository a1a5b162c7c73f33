"""Z of the reference cases and of one sample of every other kind of search, as a JSON object.

It uses only what every release since 47992b1 has, so that releases can be compared. Where a release
has a choice of growth, it takes the one that they all share.
"""

import inspect
import json
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from processes import CASES

import liouv
from liouv import models
from liouv.runtime.ranks.world import team_of

CAREFUL = {"growth": "careful"} if "growth" in inspect.signature(liouv.find_lbit).parameters else {}
find_lbit, find_lbits, find_unitary, find_zero_mode = (
    partial(find, **CAREFUL)
    for find in (liouv.find_lbit, liouv.find_lbits, liouv.find_unitary, liouv.find_zero_mode)
)


def searches() -> Iterator[tuple[str, Any]]:
    for name, case in CASES.items():
        hamiltonian = models.Model(case["model"], case["shape"])(case["strength"], case["seed"])
        for method in ("adaptive", "paper"):
            yield f"{name}, {method}", find_lbit(hamiltonian, method=method).objective
    chain, ring = models.heisenberg(41, 4, seed=1), models.heisenberg(6, 4, seed=3)
    yield "restarts", find_lbit(chain, max_basis=500, restarts=2).objective
    yield "20,000 strings", find_lbit(chain, max_basis=20_000).objective
    yield "no symmetry", find_lbit(chain, max_basis=500, symmetry=False).objective
    yield "fermions", find_lbit(models.t_v((9, 9), 9, seed=1), max_basis=500).objective
    wire = models.kitaev(40, 0.5, mean_field=0.5, interaction=0.3, seed=1, periodic=False)
    yield "zero mode", find_zero_mode(wire, anticommutes_with="parity").objective
    yield "unitary", find_unitary(chain, max_basis=300).objective
    lbits = find_lbits(ring, max_basis=100)
    yield "many l-bits", sum(result.objective for result in lbits.results)
    yield "slow operators", liouv.slow_operators(chain, 2, max_basis=500).commutator_norms[-1]
    clean = models.xxz(30, 0, delta=0.5)
    yield "momentum", liouv.slow_operators(clean, 5, support=3, momentum=0).commutator_norms[-1]


def main() -> None:
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    found = dict(searches())
    if team_of(None).rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
