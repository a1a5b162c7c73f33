"""Starting PETSc and SLEPc on first use, or joining a host program that has."""

import atexit
import os
import sys
import threading
from typing import Any, NamedTuple

import numpy as np

from liouv.errors import MissingPackageError, SolverError
from liouv.runtime.packages import require
from liouv.runtime.process.launch import (
    is_worker,
    misleading_variables,
    running_mpi,
    split_petsc_options,
)
from liouv.runtime.process.state import undisturbed
from liouv.runtime.ranks import petsc_library

_PURPOSE = "every solver but 'scipy'"


class Runtime(NamedTuple):
    PETSc: Any
    SLEPc: Any
    options: dict[str, str]  # those given at start-up that are meant for liouv
    hosted: bool


petsc_lock = threading.RLock()  # PETSc is not thread-safe, so a thread holds this to call it
_runtime: Runtime | None = None


def runtime() -> Runtime:
    """The running PETSc. Each public call has made sure, by `start`, that it is still usable."""
    return _runtime or start()


def start(*, alone: bool = False) -> Runtime:
    """A host's PETSc keeps its unprefixed options; if liouv starts PETSc they are liouv's.

    PETSc's start is collective over MPI's world, unless it is `alone`.
    """
    global _runtime
    if reason := why_unusable():
        raise SolverError(f"{reason}, so PETSc cannot run; use solver='scipy'")
    with petsc_lock:
        if _runtime is None:
            given, _ = split_petsc_options(sys.argv[1:])
            PETSc = load()
            with undisturbed(hiding=misleading_variables()):
                _runtime = _join(PETSc, given) if is_started() else _initialise(PETSc, given, alone)
            atexit.register(_before_exit, _runtime, alone, os.getpid())
    return _runtime


def load() -> Any:
    """The PETSc module, which this does not initialise."""
    require("slepc4py", _PURPOSE)
    if (PETSc := petsc_library.loaded()) is None:
        with undisturbed():  # some of MPI's network libraries take signals as they are loaded
            PETSc = require("petsc4py.lib", _PURPOSE).ImportPETSc()
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise MissingPackageError(
            f"this PETSc has {np.dtype(PETSc.ScalarType)} scalars and liouv needs real double "
            "precision; point PETSC_DIR and SLEPC_DIR at such a build, or use solver='scipy'"
        )
    return PETSc


def why_unusable() -> str | None:
    """Why a call of PETSc would abort this process or harm another, if it would."""
    PETSc, mpi = petsc_library.loaded(), running_mpi()
    if PETSc is not None and PETSc.Sys.isFinalized():
        return "the program has finalised PETSc"
    if mpi_has_ended():
        return "the program has finalised MPI"
    if is_worker() and (
        (mpi is not None and mpi.COMM_WORLD.Get_size() > 1)
        or (is_started() and PETSc.COMM_WORLD.getSize() > 1)
    ):
        return "this process was forked from one of several MPI ranks"
    return None


def mpi_has_ended() -> bool:
    if (mpi := sys.modules.get("mpi4py.MPI")) is not None:
        return mpi.Is_finalized()
    return petsc_library.loaded() is not None and petsc_library.mpi_is_finalised()


def is_started() -> bool:
    PETSc = petsc_library.loaded()
    return PETSc is not None and bool(PETSc.Sys.isInitialized())


def host_world() -> Any:
    """PETSc's world if a host program started PETSc, else None."""
    if not is_started() or (_runtime is not None and not _runtime.hosted):
        return None
    return petsc_library.loaded().COMM_WORLD


def _join(PETSc: Any, given: dict[str, str]) -> Runtime:
    default = PETSc.Sys.getDefaultComm()  # SLEPc's start resets it
    SLEPc = _start_slepc()
    if default:
        PETSc.Sys.setDefaultComm(default)
    ours = {name: value for name, value in given.items() if name.startswith("liouv_")}
    return Runtime(PETSc, SLEPc, ours, hosted=True)


def _initialise(PETSc: Any, given: dict[str, str], alone: bool) -> Runtime:
    words = [word for name, value in given.items() for word in (f"-{name}", value) if word]
    program = "".join(sys.argv[:1]).lstrip("-") or "python"  # PETSc would take "-c" for an option
    petsc_library.ask_for_threads()
    comm = running_mpi().COMM_SELF if alone else None
    require("petsc4py", _PURPOSE).init([program, *words], comm=comm)
    PETSc.Sys.popSignalHandler()
    SLEPc = _start_slepc()
    if alone:  # the program may yet use PETSc, and would not notice a world of one rank
        _set_world(running_mpi().COMM_WORLD)
    return Runtime(PETSc, SLEPc, petsc_library.option_values(), hosted=False)


def _start_slepc() -> Any:
    require("slepc4py", _PURPOSE).init()
    return require("slepc4py.SLEPc", _PURPOSE)


def _set_world(comm: Any) -> None:
    """Also in petsc4py, whose own clean-up at exit is collective over its copy of the world."""
    petsc_library.set_world(comm)
    require("petsc4py", _PURPOSE).init()  # PETSc runs, so this only reads the world again


def _before_exit(started: Runtime, alone: bool, process: int) -> None:
    """Runs just before petsc4py finalises PETSc, which is collective and calls MPI."""
    if started.PETSc.Sys.isFinalized():
        return
    if os.getpid() != process or mpi_has_ended():
        if os.getpid() == process and "log_view" in started.options:
            print("liouv: no -log_view, since MPI was finalised before PETSc", file=sys.stderr)
        petsc_library.skip_finalising()
        return
    for name in started.options:  # searches have read copies of these, and reported the unused
        started.PETSc.Options().hasName(name)
    if alone and not started.hosted:
        _set_world(running_mpi().COMM_SELF)  # the other ranks may never have started PETSc
