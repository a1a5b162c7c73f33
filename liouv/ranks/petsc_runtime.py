"""Starting PETSc and SLEPc on first use, or joining a host program that has."""

import atexit
import sys
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from liouv.errors import MissingPackageError
from liouv.packages import require
from liouv.ranks.launch import split_petsc_options

_PURPOSE = "every solver but 'scipy'"
_first_comm: ContextVar[Any] = ContextVar("first_comm", default=None)


class Runtime(NamedTuple):
    PETSc: Any
    SLEPc: Any
    options: dict[str, str]  # those given at start-up that are meant for liouv
    hosted: bool


@cache
def runtime() -> Runtime:
    """A host's PETSc keeps its unprefixed options; if liouv starts PETSc they are liouv's."""
    PETSc = _load()
    given, _ = split_petsc_options(sys.argv[1:])
    hosted = bool(PETSc.Sys.isInitialized())
    petsc4py = require("petsc4py", _PURPOSE)
    if hosted:
        options = {name: value for name, value in given.items() if name.startswith("liouv_")}
        petsc4py.init()
    else:
        words = [word for name, value in given.items() for word in (f"-{name}", value) if word]
        program = sys.argv[0].lstrip("-") or "python"  # PETSc would take "-c" for an option
        petsc4py.init([program, *words], comm=_first_comm.get())
        options = {name: value or "" for name, value in PETSc.Options().getAll().items()}
        atexit.register(_mark_as_read, PETSc, list(options))
    require("slepc4py", _PURPOSE).init()
    return Runtime(PETSc, require("slepc4py.SLEPc", _PURPOSE), options, hosted)


def start_on(comm: Any) -> Runtime:
    """As `runtime`; if that starts PETSc, the mpi4py communicator `comm` becomes its world."""
    token = _first_comm.set(comm)
    try:
        return runtime()
    finally:
        _first_comm.reset(token)


def is_started() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and bool(module.Sys.isInitialized())


def host_world() -> Any:
    """PETSc's world if a host program started PETSc, else None."""
    if not is_started() or (runtime.cache_info().currsize and not runtime().hosted):
        return None
    return sys.modules["petsc4py.PETSc"].COMM_WORLD


def _mark_as_read(PETSc: Any, names: list[str]) -> None:
    """Searches read copies of these and report the unused, which PETSc cannot know at its exit."""
    if not PETSc.Sys.isFinalized():
        for name in names:
            PETSc.Options().hasName(name)


def _load() -> Any:
    """The PETSc module, not yet initialised."""
    require("slepc4py", _PURPOSE)
    PETSc = require("petsc4py.lib", _PURPOSE).ImportPETSc()
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise MissingPackageError(
            f"this PETSc has {np.dtype(PETSc.ScalarType)} scalars and liouv needs real double "
            "precision; point PETSC_DIR and SLEPC_DIR at such a build, or use solver='scipy'"
        )
    return PETSc
