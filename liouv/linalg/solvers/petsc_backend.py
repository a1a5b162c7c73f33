"""The PETSc backend: sparse matrices, KSP for Newton steps and SLEPc for eigenvectors."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from liouv.errors import SolverError
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.solvers.backend import MAX_ITERATIONS, Backend, KrylovSolver, Product, Step
from liouv.linalg.solvers.petsc_calls import PetscCalls, keeper
from liouv.linalg.solvers.petsc_eigen import PetscEigensolver
from liouv.linalg.solvers.petsc_matrices import (
    PetscMatrix,
    ShellProduct,
    aij_matrix,
    block_matrix,
    petsc_comm,
)
from liouv.linalg.solvers.petsc_options import ScopedOptions
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.linalg.transport import norm
from liouv.runtime.ranks.petsc_runtime import runtime
from liouv.runtime.ranks.team import Team

Inverter = Callable[[sparse.csr_array], Product]
_TEST = "curvature_"  # the prefix of the options of the test for a saddle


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
        self.name, self._options, self._inverter = name, options, inverter
        self._PETSc = runtime().PETSc
        self._calling = PetscCalls(team, options)
        self.eigensolver = PetscEigensolver(self._calling)
        self._matrices: dict[str, PetscMatrix] = {}  # the latest of each name
        # A preconditioner that the user names gets all of M; ours needs only M's blocks.
        self.blocks_only = inverter is None and "pc_type" not in options.given
        if self.blocks_only:
            self._calling.factorise_blocks("")
        if inverter is None:
            self._calling.factorise_blocks(_TEST)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        with super().phase(name), self._PETSc.Log.Event(f"Liouv{name.capitalize()}"):
            yield

    def matrix(self, rows: DividedRows, name: str, filled: bool = True) -> PetscMatrix:
        view = self._view if "mat_view" in self._options.given else None
        with self._calling():
            matrix = PetscMatrix(rows, name, view)
        self._matrices[name] = matrix
        if filled:
            matrix.values_changed()
        return matrix

    @contextmanager
    def krylov(
        self, preconditioner: Preconditioner, most: int = MAX_ITERATIONS, heeds_user: bool = True
    ) -> Iterator[KrylovSolver]:
        layout, team = preconditioner.basis.layout, self.team
        given = self._options.given if heeds_user else {}
        prefix = self._options.prefix if heeds_user else self._options.prefix + _TEST
        blocks_only = self.blocks_only if heeds_user else self._inverter is None
        rows: Any = preconditioner.blocks() if blocks_only else preconditioner.whole()
        make_matrix = block_matrix if blocks_only else aij_matrix
        hessian, inverse = _Hessian(self._matrices), ShellProduct()
        if self._inverter is not None:
            ours = rows[:, layout.first : layout.first + layout.owned]
            inverse.product = self._inverter(ours) if layout.owned else np.copy
        with ExitStack() as objects:
            keep = keeper(objects)
            with self._calling():
                matrix = keep(hessian.create_matrix(layout))
                stand_in = keep(make_matrix(rows, layout))
                ksp = keep(self._PETSc.KSP().create(petsc_comm(team)))
                ksp.setOperators(matrix, stand_in)
                ksp.setOptionsPrefix(prefix)
                ksp.setType("cg")
                ksp.setTolerances(atol=0, divtol=1e30, max_it=most)
                if self._inverter is not None:
                    pc = keep(ksp.getPC())
                    pc.setType("python")
                    pc.setPythonContext(inverse)
                ksp.setFromOptions()
                if team.size > 1:  # on one rank, an interrupt ends the Hessian's next product
                    self._calling.heed_interrupts(ksp)
                if ksp.getType() == "cg" and "ksp_norm_type" not in given:
                    ksp.setNormType(self._PETSc.KSP.NormType.NATURAL)  # the norm in which Z falls
                solution, source = map(keep, stand_in.createVecs())
            del rows

            def solve(product: Product, right_side: np.ndarray, tolerance: float) -> Step:
                hessian.product = product
                if "ksp_rtol" not in given:
                    ksp.setTolerances(rtol=tolerance)
                # PETSc's breakdown tests are absolute, and the gradient can be 1e-12.
                scale = norm(right_side, team)
                source.array[:] = right_side / scale
                with self._calling():
                    ksp.solve(source, solution)
                    hessian.raise_held_error()
                    inverse.raise_held_error()
                return self._judge(ksp, scale * solution.array_r)

            yield solve

    def curvature_test(
        self, preconditioner: Preconditioner
    ) -> AbstractContextManager[KrylovSolver]:
        return self.krylov(preconditioner, heeds_user=False)

    def _view(self, matrix: PetscMatrix) -> None:
        with self._calling(), matrix.assembled() as mat:
            mat.setOptionsPrefix(self._options.prefix)
            mat.viewFromOptions("-mat_view")

    def _judge(self, ksp: Any, direction: np.ndarray) -> Step:
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        name = _reason_name(reason)
        if "INDEFINITE_MAT" in name or ("NEG_CURVE" in name and ksp.getType() == "cg"):
            return Step(None, iterations)
        if reason < 0 and ("PC" in name or "NANORINF" in name):
            raise SolverError(
                f"the Newton step failed with KSP reason {name}; try another -pc_type or -ksp_type"
            )
        return Step(direction, iterations, reason > 0)


class _Hessian(ShellProduct):
    """Under -ksp_view, the shell lists the matrices that its product is made of."""

    def __init__(self, matrices: Mapping[str, PetscMatrix]) -> None:
        self._matrices = matrices

    def view(self, _owner: Any, viewer: Any) -> None:
        if viewer.getFormat() in (viewer.Format.ASCII_INFO, viewer.Format.ASCII_INFO_DETAIL):
            for _, matrix in sorted(self._matrices.items()):
                if matrix.is_open:
                    with matrix.assembled() as mat:
                        mat.view(viewer)


@cache
def _reason_name(reason: int) -> str:
    reasons = vars(runtime().PETSc.KSP.ConvergedReason)
    return next(name for name, value in reasons.items() if value == reason)
