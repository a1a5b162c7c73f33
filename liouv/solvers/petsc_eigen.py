"""The lowest eigenvectors by SLEPc's EPS."""

from contextlib import ExitStack

import numpy as np

from liouv.ranks.petsc_runtime import runtime
from liouv.solvers.eigen import (
    MAX_ITERATIONS,
    SMALL,
    Eigenproblem,
    eigen_preconditioner,
    eigenvalue_scale,
    projected_product,
)
from liouv.solvers.petsc_calls import PetscCalls, keeper
from liouv.solvers.petsc_matrices import ShellProduct, block_matrix, copied_matrix, petsc_comm
from liouv.solvers.petsc_options import PREFIX


def lowest(problem: Eigenproblem, calling: PetscCalls) -> np.ndarray:
    layout, given, EPS = problem.basis.layout, calling.options.given, runtime().SLEPc.EPS
    scale, shifted = eigenvalue_scale(problem), eigen_preconditioner(problem)
    small = layout.total <= max(SMALL, 10 * problem.count)
    context = ShellProduct()
    context.product = projected_product(problem)
    # SLEPc's breakdown tests are absolute, so it gets a matrix near 1.
    rows = problem.matrix.rows.to_scipy() / scale if problem.excluded is None else None
    with ExitStack() as objects, calling():
        keep = keeper(objects)
        matrix = keep(
            context.create_matrix(layout) if rows is None else copied_matrix(rows, layout)
        )
        eps = keep(EPS().create(petsc_comm(layout.team)))
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(matrix)
        eps.setProblemType(EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(EPS.Which.SMALLEST_REAL)
        eps.setConvergenceTest(EPS.Conv.ABS)
        eps.setTolerances(problem.tolerance * (scale if rows is None else 1), MAX_ITERATIONS)
        # One Krylov sequence sees one vector of a repeated eigenvalue; a block sees all.
        eps.setType("lobpcg" if not small else "krylovschur" if problem.count == 1 else "lapack")
        eps.setDimensions(
            problem.count, layout.total if small and "eps_type" not in given else None
        )
        if not small and "st_pc_type" not in given:
            calling.factorise_blocks("st_")
        eps.setFromOptions()
        transform = keep(eps.getST())
        if transform.getType() == "precond":
            stand_in = (
                copied_matrix(shifted.whole(), layout)
                if small
                else block_matrix(shifted.blocks(), layout)
            )
            transform.setPreconditionerMat(keep(stand_in))
        starts = [keep(matrix.createVecRight()) for _ in problem.initial]
        for start, values in zip(starts, problem.initial, strict=True):
            start.array[:] = values
        if starts:
            eps.setInitialSpace(starts)
        eps.solve()
        context.raise_held_error()
        vector = keep(matrix.createVecRight())
        found = np.empty((min(problem.count, eps.getConverged()), layout.owned))
        for index, row in enumerate(found):
            eps.getEigenvector(index, vector)
            row[:] = vector.array_r
    return found
