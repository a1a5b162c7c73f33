"""PETSc's matrices on the arrays that each rank has assembled."""

import atexit
import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.commutant import Triangle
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


def aij_matrix(rows: sparse.csr_array, layout: Layout, name: str = "") -> Any:
    """A parallel AIJ matrix of each rank's `rows`. On one rank it shares their arrays."""
    rows.sort_indices()
    Mat, comm = runtime().PETSc.Mat, petsc_comm(layout.team)
    arrays = _indexed(Csr(rows.indptr, rows.indices, rows.data))
    sizes = ((rows.shape[0], None), (layout.owned, layout.total))
    if layout.team.size == 1:
        matrix = Mat().createAIJWithArrays(rows.shape, arrays, comm=comm)
    else:
        matrix = Mat().createAIJ(sizes, csr=arrays, comm=comm)
    if name:
        matrix.setName(name)
    return matrix


def block_matrix(blocks: Csr, layout: Layout) -> Any:
    """A square AIJ matrix with no entries between ranks, which shares the arrays."""
    arrays: Any = _indexed(blocks)
    if layout.team.size > 1:
        arrays = arrays, _indexed(Csr.empty(layout.owned))
    sizes, comm = (layout.owned, layout.total), petsc_comm(layout.team)
    return runtime().PETSc.Mat().createAIJWithArrays((sizes, sizes), arrays, comm=comm)


def _local_matrix(rows: DividedRows) -> Any:
    """A sequential AIJ matrix on our arrays, or for a triangle a symmetric one."""
    PETSc, width = runtime().PETSc, len(rows.numbers)
    arrays = _indexed(rows.local)
    if not isinstance(rows, Triangle):
        return PETSc.Mat().createAIJWithArrays((len(rows), width), arrays, comm=PETSc.COMM_SELF)
    if width > len(rows):  # the other ranks' columns have empty rows
        arrays = arrays._replace(starts=np.pad(arrays.starts, (0, width - len(rows)), "edge"))
    return petsc_library.symmetric_matrix(*arrays)


def _indexed(rows: Csr) -> Csr:
    index = runtime().PETSc.IntType
    return Csr(
        rows.starts.astype(index, copy=False), rows.columns.astype(index, copy=False), rows.values
    )


class PetscMatrix(Matrix):
    """A local matrix and a scatter, like MATIS, whose own set-up would cost more than assembly.

    Its products appear under its `name` in PETSc's log.
    """

    def __init__(self, rows: DividedRows, name: str, view: Callable[[Any], None] | None) -> None:
        PETSc, layout = runtime().PETSc, rows.layout
        self.rows, self.name, self._view, self._team = rows, name, view, layout.team
        self._event = PETSc.Log.Event(f"LiouvMult_{name}")
        self._mat = _local_matrix(rows)
        self._objects = [self._mat]
        self._left, self._right = (self._vector(sizes) for sizes in self._mat.getSizes())
        if self._team.size > 1:
            self._slice = self._vector((layout.owned, layout.total), petsc_comm(self._team))
            wanted = PETSc.IS().createGeneral(rows.numbers.astype(PETSc.IntType), PETSc.COMM_SELF)
            self._scatter = PETSc.Scatter().create(self._slice, wanted, self._right, None)
            self._objects += [wanted, self._scatter]

    @property
    def is_open(self) -> bool:
        return bool(self._objects)

    def to_local(self, vector: np.ndarray) -> np.ndarray:
        if self._team.size == 1:
            return vector
        local = np.empty(len(self.rows.numbers))
        with self._team.inside_library():
            return _run(self._scatter.scatter, self._slice, vector, self._right, local)

    def to_owners(self, local: np.ndarray) -> np.ndarray:
        if self._team.size == 1:
            return local
        add_back = partial(self._scatter.scatter, addv=True, mode=True)
        with self._team.inside_library():
            return _run(add_back, self._right, local, self._slice, np.zeros(self.rows.layout.owned))

    def _multiply(self, local: np.ndarray) -> np.ndarray:
        image = np.empty(self._left.getLocalSize())
        with self._event:
            return _run(self._mat.mult, self._right, local, self._left, image)

    def _multiply_transpose(self, vector: np.ndarray) -> np.ndarray:
        image = np.zeros(len(self.rows.numbers))
        with self._event:
            return _run(self._mat.multTranspose, self._left, vector, self._right, image)

    @contextmanager
    def assembled(self) -> Iterator[Any]:
        """The whole matrix as a parallel AIJ one, for PETSc's viewers."""
        matrix = aij_matrix(self.rows.to_scipy(), self.rows.layout, self.name)
        try:
            yield matrix
        finally:
            matrix.destroy()

    def values_changed(self) -> None:
        if self._view is not None:
            self._view(self)
            self._view = None

    def close(self) -> None:
        # Garbage collection is not collective, so every PETSc object is destroyed in order.
        while self._objects:
            self._objects.pop().destroy()
        vars(self).pop("rows", None)

    def _vector(self, sizes: tuple[int, int], comm: Any = None) -> Any:
        # Vectors without storage of their own would do, but petsc4py cannot make them.
        PETSc = runtime().PETSc
        comm = PETSc.COMM_SELF if comm is None else comm
        vector = PETSc.Vec().createWithArray(np.empty(sizes[0]), sizes, comm=comm)
        self._objects.append(vector)
        return vector


def _run(
    operation: Any, source: Any, vector: np.ndarray, target: Any, result: np.ndarray
) -> np.ndarray:
    """Call PETSc's `operation` with our two arrays placed in its two vectors."""
    check_alone()
    source.placeArray(vector)
    target.placeArray(result)
    try:
        operation(source, target)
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
