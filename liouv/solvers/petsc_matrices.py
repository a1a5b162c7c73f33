"""PETSc matrices from rows held by each rank."""

from typing import Any

import numpy as np
from scipy import sparse

from liouv.assembly.blocks import Layout
from liouv.ranks.petsc_runtime import runtime
from liouv.ranks.team import Team
from liouv.solvers.backend import Product


def petsc_comm(team: Team) -> Any:
    PETSc = runtime().PETSc
    return PETSc.COMM_SELF if team.comm is None else PETSc.Comm(team.comm)


def _arrays(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    index = runtime().PETSc.IntType
    return rows.indptr.astype(index, copy=False), rows.indices.astype(index, copy=False), rows.data


def distributed_matrix(rows: sparse.csr_array, layout: Layout, team: Team) -> Any:
    """An AIJ matrix with a copy of each rank's `rows`, its columns laid out by `layout`."""
    PETSc = runtime().PETSc
    owned = layout.owned(team.rank)
    sizes = ((rows.shape[0], PETSc.DECIDE), (owned.stop - owned.start, layout.size))
    rows.sort_indices()
    return PETSc.Mat().createAIJ(sizes, csr=_arrays(rows), comm=petsc_comm(team))


class RowBlock:
    """One rank's rows as a sequential AIJ matrix on the caller's arrays.

    Rows dealt by fingerprint touch nearly every column. A parallel AIJ matrix would therefore
    send as much as gathering the vector does, and would split each short row in two.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        PETSc = runtime().PETSc
        self._shape = rows.shape
        self.mat = PETSc.Mat().createAIJWithArrays(rows.shape, _arrays(rows), comm=PETSc.COMM_SELF)
        # Vectors without storage of their own would do, but petsc4py cannot make them.
        self._right, self._left = (
            PETSc.Vec().createWithArray(np.empty(size), comm=PETSc.COMM_SELF)
            for size in rows.shape[::-1]
        )

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._multiply(self.mat.mult, self._right, vector, self._left, self._shape[0])

    def apply_transpose(self, vector: np.ndarray) -> np.ndarray:
        multiply = self.mat.multTranspose
        return self._multiply(multiply, self._left, vector, self._right, self._shape[1])

    def close(self) -> None:
        for item in (self.mat, self._right, self._left):
            item.destroy()
        del self.mat, self._right, self._left

    @staticmethod
    def _multiply(
        multiply: Any, source: Any, vector: np.ndarray, target: Any, size: int
    ) -> np.ndarray:
        result = np.zeros(size)
        if size and len(vector):
            source.placeArray(vector)
            target.placeArray(result)
            try:
                multiply(source, target)
            finally:
                source.resetArray()
                target.resetArray()
        return result


class Guarded:
    """A Python callback of a PETSc solver that holds back an exception.

    Raising would leave the other ranks waiting in PETSc. NaN ends the solve on all of them.
    """

    error: BaseException | None = None

    def guarded(self, function: Product, vector: np.ndarray) -> np.ndarray:
        try:
            return function(vector)
        except BaseException as error:
            self.error = error
            return np.full(len(vector), np.nan)

    def raise_held_error(self) -> None:
        error, self.error = self.error, None
        if error is not None:
            # The callback's frame would keep PETSc's objects alive on this rank alone, and the
            # ranks would then disagree on whether PETSc must copy their communicator again.
            if error.__traceback__ and (callback := error.__traceback__.tb_frame.f_back):
                callback.clear()
            raise error


class SummedProduct(Guarded):
    """The context of a symmetric shell matrix that sums each rank's `product`."""

    product: Product

    def __init__(self, layout: Layout, team: Team) -> None:
        self._layout, self._team = layout, team

    def create_matrix(self) -> Any:
        owned = self._layout.owned(self._team.rank)
        sizes = (owned.stop - owned.start, self._layout.size)
        PETSc = runtime().PETSc
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=petsc_comm(self._team))
        matrix.setUp()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def mult(self, _matrix: Any, source: Any, target: Any) -> None:
        bounds = self._layout.bounds
        whole = self._team.join(source.array_r.copy(), bounds)
        target.array[:] = self._team.sum_to_owners(self.guarded(self.product, whole), bounds)

    multTranspose = mult
