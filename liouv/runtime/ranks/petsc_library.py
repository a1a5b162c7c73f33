"""The few calls and variables of PETSc's C library that petsc4py does not wrap in every version.

liouv reaches past petsc4py nowhere else. Where a new PETSc lacks one of the variables, a warning
says what is lost, and the search goes on.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from liouv.runtime.process.fallbacks import report_once

_MPI_THREAD_SERIALIZED = 2  # in Open MPI and in MPICH


def loaded() -> Any:
    """The module petsc4py.PETSc if it is loaded, whether or not PETSc has started."""
    return sys.modules.get("petsc4py.PETSc")


def call(name: str, *arguments: Any) -> None:
    if code := getattr(_library(), name)(*arguments):
        raise loaded().Error(code)


def was_read(option: str) -> bool:
    with _or_else("mistyped PETSc options are not reported"):
        return _flag("PetscOptionsUsed", None, option.encode())
    return True


def option_value(option: str) -> str | None:
    """An option's whole text, which `getAll` cuts at a space. It does not count as read."""
    database, unread = loaded().Options(), not was_read(option)
    if not database.hasName(option):
        return None
    value = database.getString(option, "")
    if unread:
        database.delValue(option)
        database.setValue(option, value or None)
    return value


def option_values(prefix: str = "") -> dict[str, str]:
    """The options of PETSc's database that start with `prefix`. Their case means nothing."""
    names = (name.lower() for name in loaded().Options().getAll())
    values = {name: option_value(name) for name in names if name.startswith(prefix)}
    return {name: value for name, value in values.items() if value is not None}


def mpi_is_finalised() -> bool:
    return hasattr(_library(), "MPI_Finalized") and _flag("MPI_Finalized")


def ask_for_threads() -> None:
    """If PETSc starts MPI, let any thread call it, one at a time."""
    with _or_else("only the thread that started PETSc may search"):
        _integer("PETSC_MPI_THREAD_REQUIRED").value = _MPI_THREAD_SERIALIZED


def skip_finalising() -> None:
    """Make PETSc take itself for finalised, since petsc4py cannot be told to leave that out."""
    with _or_else("PETSc may report an error as this process ends"):
        _integer("PetscInitializeCalled", ctypes.c_bool).value = False
        _integer("PetscFinalizeCalled", ctypes.c_bool).value = True


def has_objects_on(comm: Any) -> bool:
    """Whether PETSc is known to have its own copy of this mpi4py communicator.

    All its ranks made that copy. Recent versions of PETSc hide the key under which it is kept.
    """
    key = "Petsc_InnerComm_keyval"
    with suppress(ValueError):
        return comm.Get_attr(_integer(key).value) is not None
    return False


def set_world(comm: Any) -> bytes | None:
    """Make an mpi4py communicator PETSC_COMM_WORLD, in C. Returns the former, if that worked."""
    mpi = sys.modules["mpi4py.MPI"]
    with _or_else("PETSc.COMM_WORLD stays as PETSc was started"):
        before = ctypes.string_at(_world(), mpi._sizeof(mpi.Comm))
        ctypes.memmove(_world(), mpi._addressof(comm), len(before))
        return before
    return None


@contextmanager
def world_is(comm: Any) -> Iterator[None]:
    """For the log, which is collective over PETSc's world. None is this process alone."""
    mpi, before = sys.modules.get("mpi4py.MPI"), None
    if mpi is not None and mpi.COMM_WORLD.Get_size() > 1:
        before = set_world(mpi.COMM_SELF if comm is None else comm)
        if before is None:
            raise ValueError("this PETSc can log only a whole run; give -log_view at start-up")
    try:
        yield
    finally:
        if before is not None:
            ctypes.memmove(_world(), before, len(before))


@contextmanager
def _or_else(consequence: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, ValueError) as error:  # a function is missing, or a variable
        report_once(consequence, f"this PETSc lacks something ({error}), so {consequence}")


@cache
def _library() -> Any:
    return ctypes.PyDLL(loaded().__file__)


def _flag(name: str, *arguments: Any) -> bool:
    flag = ctypes.c_int(0)
    call(name, *arguments, ctypes.byref(flag))
    return bool(flag.value)


def _integer(name: str, kind: Any = ctypes.c_int) -> Any:
    return kind.in_dll(_library(), name)


def _world() -> int:
    return ctypes.addressof(_integer("PETSC_COMM_WORLD"))
