"""The PETSc backend: AIJ matrices, KSP for Newton steps and SLEPc's EPS for eigenvectors."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from liouv.errors import SolverError
from liouv.ranks.petsc_runtime import runtime
from liouv.ranks.team import Team
from liouv.solvers.backend import (
    Backend,
    Eigenproblem,
    KrylovSolver,
    Preconditioner,
    Product,
    Step,
    sum_owned_rows,
)
from liouv.solvers.eigen import SMALL, eigen_preconditioner, eigenvalue_scale, projected_product
from liouv.solvers.petsc_matrices import (
    Guarded,
    RowBlock,
    SummedProduct,
    distributed_matrix,
    petsc_comm,
)
from liouv.solvers.petsc_options import PREFIX, ScopedOptions

Inverter = Callable[[sparse.csr_array], Product]
_MAX_ITERATIONS = 500
_UNKNOWN_TYPE, _OUT_OF_RANGE, _WRONG_ARGUMENT, _USER_INPUT = 86, 63, 62, 95


class _InverseContext(Guarded):
    """The context of a shell preconditioner that acts on each rank's own slice."""

    def __init__(self, inverse: Product) -> None:
        self._inverse = inverse

    def apply(self, _pc: Any, source: Any, target: Any) -> None:
        target.array[:] = self.guarded(self._inverse, source.array_r.copy())

    applyTranspose = apply


class PetscBackend(Backend):
    """With `inverter`, that function's inverse of each rank's diagonal block preconditions."""

    def __init__(
        self,
        team: Team,
        options: ScopedOptions,
        name: str = "petsc",
        inverter: Inverter | None = None,
    ) -> None:
        super().__init__(team)
        self.name = name
        self._options, self._inverter = options, inverter
        self._PETSc, self._SLEPc = runtime().PETSc, runtime().SLEPc
        # A preconditioner that the user names gets all of M; ours needs only M's blocks.
        self._blocks_only = inverter is None and "pc_type" not in options.given
        if self._blocks_only:
            self._factorise_blocks("")

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        event = self._PETSc.Log.Event(f"Liouv{name.capitalize()}")
        event.begin()
        try:
            with super().phase(name):
                yield
        finally:
            event.end()

    def matrix(self, rows: sparse.csr_array) -> RowBlock:
        return RowBlock(rows)

    @contextmanager
    def krylov(self, preconditioner: Preconditioner) -> Iterator[KrylovSolver]:
        layout, team = preconditioner.layout, self.team
        owned = layout.owned(team.rank)
        rows = preconditioner.owned_rows(team, blocks_only=self._blocks_only)
        context = SummedProduct(layout, team)
        callbacks: list[Guarded] = [context]
        if self._inverter is not None:
            empty = owned.start == owned.stop
            callbacks.append(_InverseContext(np.copy if empty else self._inverter(rows[:, owned])))
        with ExitStack() as objects:
            keep = _keeper(objects)
            with self._calling_petsc():
                hessian = keep(context.create_matrix())
                ksp = keep(self._PETSc.KSP().create(petsc_comm(team)))
                ksp.setOperators(hessian, keep(distributed_matrix(rows, layout, team)))
                ksp.setOptionsPrefix(PREFIX)
                ksp.setType("cg")
                ksp.setTolerances(atol=0, divtol=1e30, max_it=_MAX_ITERATIONS)
                if self._inverter is not None:
                    pc = keep(ksp.getPC())
                    pc.setType("python")
                    pc.setPythonContext(callbacks[1])
                ksp.setFromOptions()
                if ksp.getType() == "cg" and "ksp_norm_type" not in self._options.given:
                    ksp.setNormType(self._PETSc.KSP.NormType.NATURAL)  # the norm in which Z falls
                solution, source = map(keep, hessian.createVecs())
            del rows

            def solve(product: Product, right_side: np.ndarray, tolerance: float) -> Step:
                context.product = product
                if "ksp_rtol" not in self._options.given:
                    ksp.setTolerances(rtol=tolerance)
                # PETSc's breakdown tests are absolute, and the gradient can be 1e-12.
                scale = np.linalg.norm(right_side)
                source.array[:] = right_side[owned] / scale
                with self._calling_petsc():
                    ksp.solve(source, solution)
                    for callback in callbacks:
                        callback.raise_held_error()
                direction = scale * team.join(solution.array_r.copy(), layout.bounds)
                return self._judge(ksp, direction)

            yield solve

    def lowest(self, problem: Eigenproblem) -> np.ndarray:
        layout, team, EPS = problem.layout, self.team, self._SLEPc.EPS
        owned = layout.owned(team.rank)
        scale = eigenvalue_scale(problem, team)
        small = layout.size <= max(SMALL, 10 * problem.count)
        shifted = eigen_preconditioner(problem, team)
        with ExitStack() as objects:
            keep = _keeper(objects)
            if problem.excluded is None:
                rows = sum_owned_rows(problem.matrix, layout, team)
                with self._calling_petsc():
                    matrix = keep(distributed_matrix(rows, layout, team))
            else:
                block = RowBlock(problem.matrix)
                objects.callback(block.close)
                context = SummedProduct(layout, team)
                context.product = projected_product(problem, block.apply, team)
                with self._calling_petsc():
                    matrix = keep(context.create_matrix())
            with self._calling_petsc():
                eps = keep(EPS().create(petsc_comm(team)))
                eps.setOptionsPrefix(PREFIX)
                eps.setOperators(matrix)
                eps.setProblemType(EPS.ProblemType.HEP)
                eps.setWhichEigenpairs(EPS.Which.SMALLEST_REAL)
                eps.setConvergenceTest(EPS.Conv.ABS)
                eps.setTolerances(problem.tolerance * scale, 4 * _MAX_ITERATIONS)
                # One Krylov sequence sees one vector of a repeated eigenvalue; a block sees all.
                eps.setType(
                    "lobpcg" if not small else "krylovschur" if problem.count == 1 else "lapack"
                )
                fills_basis = small and "eps_type" not in self._options.given
                eps.setDimensions(problem.count, layout.size if fills_basis else None)
                if not small and "st_pc_type" not in self._options.given:
                    self._factorise_blocks("st_")
                eps.setFromOptions()
                transform = keep(eps.getST())
            if transform.getType() == "precond":
                rows = shifted.owned_rows(team, blocks_only=not small)
                with self._calling_petsc():
                    transform.setPreconditionerMat(keep(distributed_matrix(rows, layout, team)))
            with self._calling_petsc():
                starts = [keep(matrix.createVecRight()) for _ in problem.initial]
                for start, values in zip(starts, problem.initial, strict=True):
                    start.array[:] = values[owned]
                if starts:
                    eps.setInitialSpace(starts)
                eps.solve()
                vector = keep(matrix.createVecRight())
                found = []
                for index in range(min(problem.count, eps.getConverged())):
                    eps.getEigenvector(index, vector)
                    found.append(vector.array_r.copy())
        return np.array([team.join(part, layout.bounds) for part in found]).reshape(-1, layout.size)

    def _factorise_blocks(self, prefix: str) -> None:
        defaults = {
            "pc_type": "bjacobi",
            "sub_pc_type": "cholesky",
            "sub_pc_factor_mat_ordering_type": "natural",
        }
        self._options.set_defaults(**{prefix + name: value for name, value in defaults.items()})

    def _judge(self, ksp: Any, direction: np.ndarray) -> Step:
        reasons = self._PETSc.KSP.ConvergedReason
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        name = next(name for name, value in vars(reasons).items() if value == reason)
        if "INDEFINITE_MAT" in name or ("NEG_CURVE" in name and ksp.getType() == "cg"):
            return Step(None, iterations)
        if reason < 0 and ("PC" in name or "NANORINF" in name):
            raise SolverError(
                f"the Newton step failed with KSP reason {name}; try another -pc_type or -ksp_type"
            )
        return Step(direction, iterations, reason > 0)

    @contextmanager
    def _calling_petsc(self) -> Iterator[None]:
        with self.team.inside_library():
            try:
                yield
            except self._PETSc.Error as error:
                lines = [line.partition("] ")[2] for line in str(error).splitlines()]
                cause = "; ".join(line for line in lines if line and "() at " not in line)
                bad_option = error.ierr in (
                    _UNKNOWN_TYPE,
                    _OUT_OF_RANGE,
                    _WRONG_ARGUMENT,
                    _USER_INPUT,
                )
                kind = ValueError if bad_option and self._options.given else SolverError
                raise kind(f"PETSc error {error.ierr}: {cause}") from error


def _keeper(objects: ExitStack) -> Callable[[Any], Any]:
    """Garbage collection is not collective, so every PETSc object is destroyed in order."""

    def keep(item: Any) -> Any:
        objects.callback(item.destroy)
        return item

    return keep
