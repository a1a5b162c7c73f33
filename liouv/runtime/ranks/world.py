"""Which ranks a call runs on, and starting PETSc for them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from liouv.errors import FallbackWarning, MissingPackageError
from liouv.runtime.packages import is_installed, require
from liouv.runtime.process.launch import (
    is_under_srun,
    is_worker,
    launch,
    launched_ranks,
    misleading_variables,
    running_mpi,
    unlinked_tasks,
)
from liouv.runtime.process.state import undisturbed
from liouv.runtime.ranks.petsc_runtime import (
    Runtime,
    host_world,
    is_started,
    mpi_has_ended,
    start,
    why_unusable,
)
from liouv.runtime.ranks.team import MpiTeam, Team

__all__ = ["team_of"]
_LINK_ADVICE = (
    "give srun the plugin that your MPI needs (--mpi=pmix for Open MPI, --mpi=pmi2 for MPICH), or "
    "start the ranks with mpiexec"
)
_default: ContextVar[Team | None] = ContextVar("default_team", default=None)


@contextmanager
def defaulting_to(team: Team) -> Iterator[None]:
    """Inside, a call without `comm` runs on this team. The rest of the world is busy elsewhere."""
    token = _default.set(team)
    try:
        yield
    finally:
        _default.reset(token)


def world() -> Any:
    """The world of mpi4py, which must be that of the launcher. The first call is collective."""
    comm = _mpi().COMM_WORLD
    if comm.Get_size() == 1 < launched_ranks():
        remedy = "`liouv doctor` shows whether mpi4py and the launcher share an MPI"
        raise MissingPackageError(
            f"the launcher started {launched_ranks()} processes but MPI sees one, so each would "
            f"repeat the work; {_LINK_ADVICE if is_under_srun() else remedy}"
        )
    return comm


def warn_of_repeats(comm: Any, team: Team) -> None:
    """For a call that all of a launch's tasks would share, if they could."""
    if comm is None and _default.get() is None and team.size == 1 < (tasks := unlinked_tasks()):
        warnings.warn(
            f"srun started {tasks} tasks with no link for MPI, so each repeats the work; "
            f"{_LINK_ADVICE}. Independent tasks pass comm=MPI.COMM_SELF, or to a sweep a part",
            FallbackWarning,
            stacklevel=2,
        )


def uses_mpi() -> bool:
    """Whether this process may have other ranks to work with."""
    if is_worker() or mpi_has_ended():
        return False
    if running_mpi() is not None or launched_ranks() > 1:
        return True
    launched = launch()
    return launched is not None and launched.size is None and is_installed("mpi4py")


def start_petsc(team: Team) -> Runtime:
    """PETSc's start is collective, so a team short of MPI's world starts it rank by rank.

    Collective over the team.
    """
    alone = uses_mpi() and (team.size < _mpi().COMM_WORLD.Get_size() or team.any(is_started()))
    with team.inside_library():
        return start(alone=alone)


def team_of(comm: Any) -> Team:
    """The team of an mpi4py or PETSc communicator. None is PETSc's world, or else MPI's."""
    if isinstance(comm, Team):
        return comm
    if comm is None and (team := _default.get()) is not None:
        return team.fresh()
    if comm is not None and not (hasattr(comm, "tompi4py") or hasattr(comm, "Get_size")):
        raise TypeError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if (is_worker() or mpi_has_ended()) and (reason := why_unusable()):
        if comm is None or _is_self(comm):
            return Team()
        raise ValueError(f"{reason}, so comm cannot be used; leave it out")
    if comm is None:
        comm = host_world()
    if comm is None:
        if not uses_mpi():
            return Team()
        comm = world()
    if not comm:
        raise ValueError("comm is the null communicator")
    if hasattr(comm, "tompi4py"):
        if comm.getSize() == 1:
            return Team()
        _mpi()
        comm = comm.tompi4py()
    return MpiTeam(comm) if comm.Get_size() > 1 else Team()


def _mpi() -> Any:
    """Importing mpi4py.MPI starts MPI, unless the program has told it not to."""
    if running_mpi() is None:
        with undisturbed(hiding=misleading_variables()):
            require("mpi4py.MPI", "running on several ranks")
    if running_mpi() is None:
        raise RuntimeError("mpi4py was told not to start MPI; call MPI.Init() before a search")
    return running_mpi()


def _is_self(comm: Any) -> bool:
    """Asks MPI nothing."""
    modules = map(sys.modules.get, ("mpi4py.MPI", "petsc4py.PETSc"))
    return any(module is not None and comm is module.COMM_SELF for module in modules)
