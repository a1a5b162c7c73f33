"""The few calls and variables of PETSc's C library that petsc4py does not wrap in every version."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_MPI_THREAD_SERIALIZED = 2  # in Open MPI and in MPICH


def loaded() -> Any:
    """The module petsc4py.PETSc if it is loaded, whether or not PETSc has started."""
    return sys.modules.get("petsc4py.PETSc")


def call(name: str, *arguments: Any) -> None:
    if code := getattr(_library(), name)(*arguments):
        raise loaded().Error(code)


def symmetric_matrix(starts: Any, columns: Any, values: Any) -> Any:
    """A sequential SBAIJ matrix on the arrays of an upper triangle, which petsc4py would copy."""
    PETSc = loaded()
    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    handle, comm, made = ctypes.c_void_p(matrix.handle), ctypes.c_void_p(), ctypes.c_void_p()
    call("PetscObjectGetComm", handle, ctypes.byref(comm))
    block, size = ctypes.c_int64(1), ctypes.c_int64(len(starts) - 1)  # right for either PetscInt
    arrays = [ctypes.c_void_p(array.ctypes.data) for array in (starts, columns, values)]
    call("MatCreateSeqSBAIJWithArrays", comm, block, size, size, *arrays, ctypes.byref(made))
    call("MatHeaderReplace", handle, ctypes.byref(made))
    matrix.setAttr("arrays", (starts, columns, values))  # which must outlive it
    return matrix


def was_read(option: str) -> bool:
    return _flag("PetscOptionsUsed", None, option.encode())


def option_values(prefix: str | tuple[str, ...] = "") -> dict[str, str]:
    """The options of PETSc's database that start with `prefix`. They do not count as read."""
    database, values = loaded().Options(), {}
    for name in map(str.lower, database.getAll()):  # which cuts a value at its first space
        if name.startswith(prefix):
            unread = not was_read(name)
            if database.hasName(name):
                values[name] = database.getString(name, "")
                if unread:
                    database.delValue(name)
                    database.setValue(name, values[name] or None)
    return values


def mpi_is_finalised() -> bool:
    return hasattr(_library(), "MPI_Finalized") and _flag("MPI_Finalized")


def ask_for_threads() -> None:
    """If PETSc starts MPI, let any thread call it, one at a time."""
    ctypes.c_int.in_dll(_library(), "PETSC_MPI_THREAD_REQUIRED").value = _MPI_THREAD_SERIALIZED


def skip_finalising() -> None:
    """Make PETSc take itself for finalised, since petsc4py cannot be told to leave that out."""
    ctypes.c_bool.in_dll(_library(), "PetscInitializeCalled").value = False
    ctypes.c_bool.in_dll(_library(), "PetscFinalizeCalled").value = True


def set_world(comm: Any) -> None:
    """Make an mpi4py communicator PETSC_COMM_WORLD."""
    mpi = sys.modules["mpi4py.MPI"]
    _world().raw = ctypes.string_at(mpi._addressof(comm), mpi._sizeof(comm))


@contextmanager
def world_is(comm: Any) -> Iterator[None]:
    """For the log, which is collective over PETSc's world. None is this process alone."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.Get_size() == 1:
        yield
        return
    before = _world().raw
    set_world(mpi.COMM_SELF if comm is None else comm)
    try:
        yield
    finally:
        _world().raw = before


@cache
def _library() -> Any:
    return ctypes.PyDLL(loaded().__file__)


def _flag(name: str, *arguments: Any) -> bool:
    flag = ctypes.c_int(0)
    call(name, *arguments, ctypes.byref(flag))
    return bool(flag.value)


def _world() -> Any:
    mpi = sys.modules["mpi4py.MPI"]
    return (ctypes.c_char * mpi._sizeof(mpi.Comm)).in_dll(_library(), "PETSC_COMM_WORLD")
