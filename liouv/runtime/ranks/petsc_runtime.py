"""Starting PETSc and SLEPc on first use, or joining a host program that has."""

import atexit
import os
import sys
import threading
from typing import Any, NamedTuple

import numpy as np

from liouv.errors import MissingPackageError, SolverError
from liouv.runtime.packages import require
from liouv.runtime.process.interrupts import check, uninterruptible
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


class PetscLock:
    """PETSc is not thread-safe, so a thread takes this while it calls PETSc. It is re-entrant."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.RLock()

    @uninterruptible
    def take(self) -> None:
        while not self._lock.acquire(timeout=0.05):
            check()

    def release(self) -> None:
        self._lock.release()

    __enter__ = take

    def __exit__(self, *_error: object) -> None:
        self.release()


petsc_lock = PetscLock()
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
    if _runtime is None:
        with petsc_lock:
            if _runtime is None:
                _runtime = _start(alone)
    return _runtime


def why_unusable() -> str | None:
    """Why a call of PETSc would abort this process or harm another, if it would."""
    PETSc = petsc_library.loaded()
    if PETSc is not None and PETSc.Sys.isFinalized():
        return "the program has finalised PETSc"
    if mpi_has_ended():
        return "the program has finalised MPI"
    if is_worker() and (
        (running_mpi() and running_mpi().COMM_WORLD.Get_size() > 1)
        or (is_started() and PETSc.COMM_WORLD.getSize() > 1)
    ):
        return "this process was forked from one of several MPI ranks"
    return None


def why_unfit() -> str | None:
    """Why the PETSc that is installed cannot serve, if it cannot. It is not started for this."""
    if _runtime is None:
        try:
            with undisturbed():
                _load()
        except (MissingPackageError, ImportError, ValueError) as error:
            return str(error).partition(";")[0]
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


@uninterruptible
def _start(alone: bool) -> Runtime:
    given, _ = split_petsc_options(sys.argv[1:])
    with undisturbed(hiding=misleading_variables()):
        PETSc = _load()
        hosted = bool(PETSc.Sys.isInitialized())
        if hosted:
            options = {name: value for name, value in given.items() if name.startswith("liouv_")}
            SLEPc = _join(PETSc)
        else:
            SLEPc = _initialise(PETSc, given, alone)
            options = petsc_library.option_values()
    started = Runtime(PETSc, SLEPc, options, hosted)
    atexit.register(_before_exit, started, alone and not hosted, os.getpid())
    return started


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


def _join(PETSc: Any) -> Any:
    """Start SLEPc beside a host's PETSc. That resets the host's default communicator."""
    default = PETSc.Sys.getDefaultComm()
    SLEPc = _start_slepc()
    if default:
        PETSc.Sys.setDefaultComm(default)
    return SLEPc


def _initialise(PETSc: Any, options: dict[str, str], alone: bool) -> Any:
    petsc4py = require("petsc4py", _PURPOSE)
    words = [word for name, value in options.items() for word in (f"-{name}", value) if word]
    program = "".join(sys.argv[:1]).lstrip("-") or "python"  # PETSc would take "-c" for an option
    petsc_library.ask_for_threads()
    petsc4py.init([program, *words], comm=running_mpi().COMM_SELF if alone else None)
    PETSc.Sys.popSignalHandler()
    SLEPc = _start_slepc()
    if alone:
        _set_world(running_mpi().COMM_WORLD)
    return SLEPc


def _set_world(comm: Any) -> None:
    """Also in petsc4py, whose own clean-up at exit is collective over its copy of the world."""
    petsc_library.set_world(comm)
    require("petsc4py", _PURPOSE).init()  # PETSc runs, so this only reads the world again


def _start_slepc() -> Any:
    require("slepc4py", _PURPOSE).init()
    return require("slepc4py.SLEPc", _PURPOSE)


def _before_exit(started: Runtime, alone: bool, process: int) -> None:
    """Runs just before petsc4py finalises PETSc, which is collective and calls MPI."""
    PETSc = started.PETSc
    if PETSc.Sys.isFinalized():
        return
    if os.getpid() != process or mpi_has_ended():
        if os.getpid() == process and "log_view" in started.options:
            print("liouv: no -log_view, since MPI was finalised before PETSc", file=sys.stderr)
        petsc_library.skip_finalising()
        return
    # Searches read copies of these and report the unused, which PETSc cannot know.
    for name in started.options:
        PETSc.Options().hasName(name)
    if alone and not petsc_library.has_objects_on(running_mpi().COMM_WORLD):
        _set_world(running_mpi().COMM_SELF)  # the others may never have started PETSc


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=petsc_lock.reset)
