"""The memory traffic of the Hessian product, beside what one core of this machine can stream."""

import timeit
from contextlib import closing

import numba
import numpy as np
from processes import CASES, verdict

import liouv
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.choice import open_backend
from liouv.linalg.symmetry.orbits import QuarterTurn
from liouv.runtime.ranks.team import Team
from liouv.search.objective.binarity import Binarity
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.terms import Plan

SIZE = 120_000  # its matrices are far larger than a cache


@numba.njit
def triad(target: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] = first[k] + 3.0 * second[k]


def main() -> None:
    case = CASES["heisenberg2d_w20_s1"]
    hamiltonian = liouv.models.heisenberg(case["shape"], case["strength"], seed=case["seed"])
    result, numbering = liouv.find_lbit(hamiltonian, max_basis=SIZE), Numbering([hamiltonian])
    turn = QuarterTurn(len(numbering.sites))
    terms = Terms(numbering.bracket(hamiltonian), 1, Binarity(1))
    arrays = np.ones((3, 20_000_000))
    with (
        open_backend("petsc", Team(), {}) as backend,
        closing(Objective(terms, backend)) as objective,
    ):
        tau = turn.fold(numbering.encode(result.operator))
        basis, vector = Basis.distributed(tau, terms.generator, turn, Team())
        objective.assemble(basis, vector, Plan(result.history[-1].pairs_per_string * basis.size))
        objective.evaluate(vector)
        steps = (lambda: objective.hessian_product(vector, True), lambda: triad(*arrays))
        runs = [[timeit.timeit(step, number=1) for step in steps] for _ in range(30)]
        commutant, square = objective.image.triangle, objective.constraint.anticommutator.rows
        matrices = {"L_H": objective.image.liouvillian.rows, "C_H": commutant, "L̄_O": square}
        pair_bytes = objective.constraint.pairs.nbytes
    # Each array counts once. An entry of C_H is a value and an index, and a row is an offset and
    # a vector's entry. Four more vectors have the basis's length.
    traffic = 12 * (commutant.entries + len(commutant)) + pair_bytes + 4 * vector.nbytes
    seconds, triad_seconds = np.min(runs, axis=0)
    rate, limit = traffic / seconds, arrays.nbytes / triad_seconds
    counts = (f"{name} {rows.entries / SIZE:.1f}" for name, rows in matrices.items())
    print("stored entries per string:", ", ".join(counts))
    print(f"Hessian product: {traffic / SIZE:.0f} bytes per string, {1e3 * seconds:.1f} ms")
    print(f"sustained {rate / 1e9:.1f} GB/s; triad {limit / 1e9:.1f} GB/s")
    verdict("Hessian product over the memory bandwidth", rate / limit, least=0.6)


if __name__ == "__main__":
    main()
