"""Eigenvectors by SLEPc's EPS."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy import sparse

from liouv.linalg.solvers.backend import Product
from liouv.linalg.solvers.eigen import Eigenproblem, Eigensolver, MethodFailed, NotConverged
from liouv.linalg.solvers.petsc_calls import PetscCalls, keeper, plain_errors
from liouv.linalg.solvers.petsc_matrices import ShellProduct, aij_matrix, petsc_comm
from liouv.runtime.ranks.petsc_runtime import runtime

_KRYLOV = ("krylovschur", "arnoldi", "lanczos", "arpack", "subspace", "power", "trlan")
# PETSc's codes for NaN, a failure in LAPACK, no convergence and an indefinite inner product. They
# come from small dense matrices, which are the same on all ranks.
_BREAKDOWNS = (72, 76, 82, 91, 95)
_STAND_IN_SHIFT = 1e-4  # C_H may be singular, and a user's preconditioner may factorise it
_LARGEST_BLOCK = 32  # vectors that LOBPCG iterates at once; chosen


class PetscEigensolver(Eigensolver):
    def __init__(self, calling: PetscCalls) -> None:
        self._calling, self._given = calling, calling.options.given
        self.has_options = any(name.startswith(("eps_", "st_")) for name in self._given)
        self.needs_entries = self._given.get("st_type", "shift") not in ("shift", "precond")
        if "st_type" in self._given or "st_pc_type" in self._given:
            self.chosen_form = "lowest"
        elif "eps_type" in self._given:
            self.chosen_form = "inverse" if self._given["eps_type"] in _KRYLOV else "lowest"

    def eigenvectors(self, problem: Eigenproblem) -> np.ndarray:
        layout, failures = problem.layout, list[MethodFailed]()
        contexts = [_context(part, failures) for part in (problem.product, problem.preconditioner)]
        with ExitStack() as objects, self._calling():
            keep = keeper(objects)
            eps, vector = self._set_up(problem, contexts[0], contexts[1], keep)
            try:
                with plain_errors():
                    eps.solve()
            except runtime().PETSc.Error as error:
                if error.ierr not in _BREAKDOWNS:
                    raise
                cause = str(error).splitlines()[-1].partition("] ")[2]
                failures.append(MethodFailed(f"EPS {eps.getType()} broke down: {cause}"))
            finally:
                for context in contexts:
                    context.raise_held_error()
            count = 0 if failures else min(problem.count, eps.getConverged())
            found, reason = np.empty((count, layout.owned)), eps.getConvergedReason()
            for index, row in enumerate(found):
                eps.getEigenvector(index, vector)
                row[:] = vector.array_r
        if failures:
            raise failures[0]
        if count < (problem.count if problem.form == "lowest" else 1):
            reasons = vars(runtime().SLEPc.EPS.ConvergedReason)
            name = next(name for name, value in reasons.items() if value == reason)
            raise NotConverged(f"EPS ended with {name} and {count} of {problem.count} vectors")
        return found

    def _set_up(
        self,
        problem: Eigenproblem,
        product: ShellProduct,
        preconditioner: ShellProduct,
        keep: Callable[[Any], Any],
    ) -> tuple[Any, Any]:
        """The EPS, and a vector that fits it."""
        layout, EPS, lowest = problem.layout, runtime().SLEPc.EPS, problem.form == "lowest"
        # The options of a method that the user has named would not suit the other form.
        reads_options = lowest or self.chosen_form != "lowest"
        given = self._given if reads_options else {}
        matrix = keep(product.create_matrix(layout) if problem.product else _stored(problem, 0))
        eps = keep(EPS().create(petsc_comm(layout.team)))
        eps.setOptionsPrefix(self._calling.options.prefix)
        eps.setOperators(matrix)
        eps.setProblemType(EPS.ProblemType.HEP)
        if lowest and given.get("eps_type") != "arpack":  # ARPACK has a test of its own
            eps.setConvergenceTest(EPS.Conv.ABS)
        eps.setTolerances(problem.tolerance, problem.max_iterations)
        # One Krylov sequence sees one vector of a repeated eigenvalue; a block sees all.
        blocked = problem.preconditioner is not None and not self.needs_entries
        eps.setType(given.get("eps_type") or ("lobpcg" if blocked else "krylovschur"))
        if eps.getType() == "lobpcg":
            eps.setLOBPCGBlockSize(min(problem.count, _LARGEST_BLOCK))
        # A small matrix gets a Krylov space as large as itself, in which nothing can stall.
        fills = lowest and problem.preconditioner is None and "eps_type" not in given
        eps.setDimensions(problem.count, layout.total if fills else None)
        if reads_options:
            eps.setFromOptions()
        # Pairs from another end of the spectrum would pass every test of their residuals.
        if not (lowest and self.needs_entries):
            which = EPS.Which.SMALLEST_REAL if lowest else EPS.Which.LARGEST_MAGNITUDE
            eps.setWhichEigenpairs(which)
        self._calling.heed_interrupts(eps)
        transform = keep(eps.getST())
        if transform.getType() == "precond":
            if problem.preconditioner is None or "st_pc_type" in given:
                transform.setPreconditionerMat(keep(_stored(problem, _STAND_IN_SHIFT)))
            else:
                transform.setPreconditionerMat(matrix)
                pc = keep(keep(transform.getKSP()).getPC())
                pc.setType("python")
                pc.setPythonContext(preconditioner)
        starts = [keep(matrix.createVecRight()) for _ in problem.initial]
        for start, values in zip(starts, problem.initial, strict=True):
            start.array[:] = values
        if starts:
            eps.setInitialSpace(starts)
        return eps, keep(matrix.createVecRight())


def _context(product: Product | None, failures: list[MethodFailed]) -> ShellProduct:
    """After an inner solve has failed on all ranks, the identity lets the outer one end."""

    def guarded(vector: np.ndarray) -> np.ndarray:
        try:
            return vector if failures or product is None else product(vector)
        except NotConverged as error:
            failures.append(NotConverged(*error.args))
            return vector

    context = ShellProduct()
    context.product = guarded
    return context


def _stored(problem: Eigenproblem, shift: float) -> Any:
    assert problem.entries is not None
    rows, layout = problem.entries(), problem.layout
    if shift:
        rows = rows + shift * sparse.eye(layout.owned, layout.total, layout.first, format="csr")
    return aij_matrix(rows, layout)
