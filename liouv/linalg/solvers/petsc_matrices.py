"""PETSc's parallel AIJ matrices on the arrays that each rank has assembled."""

import atexit
import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.rows import Csr, DividedRows
from liouv.linalg.solvers.backend import Matrix, Product
from liouv.runtime.process.interrupts import check_alone
from liouv.runtime.ranks import petsc_library
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.petsc_runtime import runtime, why_unusable
from liouv.runtime.ranks.team import Team

_WITHOUT_PYTHON = {"Mat": ("MatSetType", b"shell"), "PC": ("PCSetType", b"none")}
_shells: dict[int, str] = {}  # each one's address and class; a reference would keep it alive


def petsc_comm(team: Team) -> Any:
    PETSc = runtime().PETSc
    return PETSc.COMM_SELF if team.comm is None else PETSc.Comm(team.comm)


@contextmanager
def keeping_communicator(team: Team) -> Iterator[None]:
    """Hold PETSc's inner copy of the team's communicator, and after a failure for good. Collective.

    A traceback can keep an object, and with it that copy, alive on some ranks only. The others
    would then wait for ever to make a new copy.
    """
    if team.size == 1:
        yield
        return
    with team.inside_library():
        holder = runtime().PETSc.IS().create(petsc_comm(team))
        holder.incRef()  # so that not even exit lets go of it
        # PETSc's last clean-up is collective, but skipped by a rank that has never had one.
        if clean_up := getattr(runtime().PETSc, "garbage_cleanup", None):
            clean_up(holder.getComm())
    yield
    team.any(False)  # a failure on any rank ends the block here on all
    holder.decRef()
    holder.destroy()


def shared_matrix(rows: DividedRows, total_rows: int) -> Any:
    """An AIJ matrix that shares the values of `rows`, and with 32-bit indices their pattern."""
    layout, comm = rows.layout, petsc_comm(rows.layout.team)
    create = runtime().PETSc.Mat().createAIJWithArrays
    sizes = ((len(rows), total_rows), (layout.owned, layout.total))
    if layout.team.size == 1:
        return create(sizes, _indexed(rows.own), comm=comm)
    other = _indexed(rows.global_other())
    matrix = create(sizes, (_indexed(rows.own), other), comm=comm)
    # PETSc has now renumbered those columns in place, usually just as we do.
    if other.columns.dtype == np.int32 and np.array_equal(other.columns, rows.other.columns):
        rows.other = rows.other._replace(columns=other.columns)
    return matrix


def copied_matrix(rows: sparse.csr_array, layout: Layout) -> Any:
    """A square AIJ matrix with a copy of each rank's `rows`, which have global columns."""
    rows.sort_indices()
    sizes = (layout.owned, layout.total)
    arrays = _indexed(Csr(rows.indptr, rows.indices, rows.data))
    return runtime().PETSc.Mat().createAIJ((sizes, sizes), csr=arrays, comm=petsc_comm(layout.team))


def block_matrix(blocks: Csr, layout: Layout) -> Any:
    """A square AIJ matrix with no entries between ranks."""
    rows = DividedRows(blocks, Csr.empty(layout.owned), np.zeros(0, np.int32), layout)
    return shared_matrix(rows, layout.total)


def _indexed(rows: Csr) -> Csr:
    index = runtime().PETSc.IntType
    return Csr(
        rows.starts.astype(index, copy=False), rows.columns.astype(index, copy=False), rows.values
    )


class PetscMatrix(Matrix):
    """`mat` is the PETSc matrix. Its products appear under its `name` in PETSc's log."""

    def __init__(
        self, rows: DividedRows, mat: Any, name: str, view: Callable[[Any], None] | None
    ) -> None:
        self.rows, self.mat, self._view = rows, mat, view
        self._team = rows.layout.team
        mat.setName(name)
        self._event = runtime().PETSc.Log.Event(f"LiouvMult_{name}")
        self._objects = [mat]
        # Vectors without storage of their own would do, but petsc4py cannot make them.
        self._left, self._right = (self._vector(sizes) for sizes in mat.getSizes())

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._run(self.mat.mult, self._right, vector, self._left, np.empty(len(self.rows)))

    def apply_transpose(self, vector: np.ndarray) -> np.ndarray:
        result = np.zeros(self.rows.layout.owned)
        return self._run(self.mat.multTranspose, self._left, vector, self._right, result)

    def with_ghosts(self, vector: np.ndarray) -> np.ndarray:
        if self._team.size == 1:
            return vector
        local = np.empty(len(vector) + len(self.rows.ghosts))
        local[: len(vector)] = vector
        scatter, ghosts = self._halo
        self._run(scatter.scatter, self._right, vector, ghosts, local[len(vector) :])
        return local

    def to_owners(self, local: np.ndarray) -> np.ndarray:
        if self._team.size == 1:
            return local
        scatter, ghosts = self._halo
        owned = self.rows.layout.owned

        add_back = partial(scatter.scatter, addv=True, mode=True)
        return self._run(add_back, ghosts, local[owned:], self._right, local[:owned])

    def values_changed(self) -> None:
        if self._view is not None:
            self._view(self.mat)
            self._view = None

    def close(self) -> None:
        # Garbage collection is not collective, so every PETSc object is destroyed in order.
        while self._objects:
            self._objects.pop().destroy()
        vars(self).pop("rows", None)

    @cached_property
    def _halo(self) -> tuple[Any, Any]:
        """The scatter that brings the ghosts' values, and the vector that they arrive in."""
        PETSc, numbers = runtime().PETSc, self.rows.ghosts
        with self._team.inside_library():
            ghosts = self._vector((len(numbers),) * 2, PETSc.COMM_SELF)
            wanted = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), PETSc.COMM_SELF)
            self._objects += [wanted, PETSc.Scatter().create(self._right, wanted, ghosts, None)]
        return self._objects[-1], ghosts

    def _vector(self, sizes: tuple[int, int], comm: Any = None) -> Any:
        comm = petsc_comm(self._team) if comm is None else comm
        vector = runtime().PETSc.Vec().createWithArray(np.empty(sizes[0]), sizes, comm=comm)
        self._objects.append(vector)
        return vector

    def _run(
        self, operation: Any, source: Any, vector: np.ndarray, target: Any, result: np.ndarray
    ) -> np.ndarray:
        check_alone()
        source.placeArray(vector)
        target.placeArray(result)
        try:
            with self._team.inside_library():
                self._event.begin()
                operation(source, target)
                self._event.end()
        finally:
            source.resetArray()
            target.resetArray()
        return result


class ShellProduct:
    """The context of a symmetric shell matrix, or of a preconditioner, that calls `product`.

    An exception is held back, and NaN ends the solve on all ranks. That cannot be done in the
    middle of a collective product, where the others wait, so there it leaves PETSc at once.
    """

    product: Product
    error: BaseException | None = None
    _collective = False

    def create(self, shell: Any) -> None:
        """petsc4py calls this, and `destroy`, as a shell takes and drops its context."""
        # Not a Python function: an interrupt in it would keep the freed shell in a traceback.
        self.destroy = partial(_shells.pop, shell.handle)
        _shells[shell.handle] = type(shell).__name__

    def create_matrix(self, layout: Layout) -> Any:
        self._collective = layout.team.size > 1
        sizes, Mat = (layout.owned, layout.total), runtime().PETSc.Mat
        matrix = Mat().createPython((sizes, sizes), self, comm=petsc_comm(layout.team))
        matrix.setUp()
        matrix.setOption(Mat.Option.SYMMETRIC, True)
        return matrix

    def mult(self, _owner: Any, source: Any, target: Any) -> None:
        try:
            target.setArray(self.product(source.getArray(readonly=True).copy()))
        except BaseException as error:
            if self._collective:
                raise
            self.error = self.error or error
            target.array[:] = np.nan

    multTranspose = apply = applyTranspose = mult

    def raise_held_error(self) -> None:
        error, self.error = self.error, None
        if error is not None:
            # The callback's frame would keep PETSc's objects alive on this rank alone, and the
            # ranks would then disagree on whether PETSc must copy their communicator again.
            if error.__traceback__:
                error.__traceback__.tb_frame.clear()
            raise error


@atexit.register
def _part_shells_from_python() -> None:
    """On several ranks PETSc may destroy a shell after Python has ended, and must not call it."""
    while _shells and why_unusable() is None:
        address, kind = _shells.popitem()
        function, new_type = _WITHOUT_PYTHON[kind]
        petsc_library.call(function, ctypes.c_void_p(address), new_type)
