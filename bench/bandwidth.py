"""The memory traffic of the Hessian product, beside what one core of this machine can stream."""

import timeit
from contextlib import closing

import numba
import numpy as np
from liouv.search.frames import Frame
from processes import CASES

import liouv
from liouv.objective.binarity import BinarityTerm
from liouv.objective.commutator import CommutatorTerm
from liouv.objective.objective import Objective
from liouv.ranks.team import Team
from liouv.solvers.choice import open_backend

SIZE = 60_000  # its matrices are far larger than a cache


@numba.njit
def triad(target: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] = first[k] + 3.0 * second[k]


def main() -> None:
    arrays = np.ones((3, 20_000_000))
    limit = arrays.nbytes / min(timeit.repeat(lambda: triad(*arrays), number=1, repeat=8))
    case = CASES["heisenberg2d_w20_s1"]
    hamiltonian = liouv.models.heisenberg(case["shape"], case["strength"], seed=case["seed"])
    result, frame = liouv.find_lbit(hamiltonian, max_basis=SIZE), Frame([hamiltonian])
    point = frame.encode(result.operator)
    terms = [CommutatorTerm("commutator", 1, [frame.table(hamiltonian)]), BinarityTerm(1)]
    pairs = result.history[-1].pairs_per_string * SIZE
    with (
        open_backend("petsc", Team(), {}) as backend,
        closing(Objective(terms, point, backend, pairs)) as objective,
    ):
        objective.evaluate(vector := point.coefficients)
        runs = timeit.repeat(lambda: objective.hessian_share(vector, True), number=1, repeat=20)
        commutator = objective.parts["commutator"]
        commutant, square = commutator.commutant, objective.parts["binarity"].rows.matrix
        # C_H once; L̄ forwards, backwards and for the second-order part. An entry is a value and
        # an index, or two indices in the last pass; a row is an offset and a vector's entry.
        traffic = 12 * (commutant.nnz + SIZE) + 32 * square.nnz + 36 * square.shape[0]
        entries = {"L_H": commutator.rows[0].matrix.nnz, "C_H": commutant.nnz, "L̄_O": square.nnz}
    print("entries per string:", ", ".join(f"{k} {n / SIZE:.1f}" for k, n in entries.items()))
    print(f"Hessian product: {traffic / SIZE:.0f} bytes per string, {1e3 * min(runs):.1f} ms")
    rate = traffic / min(runs)
    print(
        f"sustained {rate / 1e9:.1f} GB/s; triad {limit / 1e9:.1f} GB/s; ratio {rate / limit:.2f}"
    )


if __name__ == "__main__":
    main()
