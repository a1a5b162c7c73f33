"""Which ranks a call runs on, and starting PETSc for them."""

import sys
from typing import Any

from liouv.errors import MissingPackageError
from liouv.packages import require
from liouv.ranks.launch import launched_ranks
from liouv.ranks.petsc_runtime import Runtime, host_world, is_started, start_on
from liouv.ranks.team import MpiTeam, Team


def world() -> Any:
    """The world of mpi4py."""
    comm = require("mpi4py.MPI", "running on several ranks").COMM_WORLD
    if comm.Get_size() == 1 < launched_ranks():
        raise MissingPackageError(
            f"the launcher started {launched_ranks()} processes but MPI sees one, so each would "
            "repeat the work; `liouv doctor` shows whether mpi4py and the launcher share an MPI"
        )
    return comm


def uses_mpi() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return launched_ranks() > 1 or (mpi is not None and mpi.Is_initialized())


def start_petsc(team: Team) -> Runtime:
    """PETSc's start is collective, so a team short of MPI's world starts it rank by rank."""
    comm = None
    if uses_mpi():
        everyone = team.size == world().Get_size() and not team.any(is_started())
        comm = None if everyone else sys.modules["mpi4py.MPI"].COMM_SELF
    with team.inside_library():
        return start_on(comm)


def team_of(comm: Any) -> Team:
    """The team of an mpi4py or PETSc communicator. None is PETSc's world, or else MPI's."""
    if isinstance(comm, Team):
        return comm
    if comm is None:
        comm = host_world()
    if comm is None:
        if not uses_mpi():
            return Team()
        comm = world()
    if hasattr(comm, "tompi4py"):
        if comm.getSize() == 1:
            return Team()
        world()
        comm = comm.tompi4py()
    if not hasattr(comm, "Get_size"):
        raise TypeError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if not comm:
        raise ValueError("comm is the null communicator")
    return MpiTeam(comm) if comm.Get_size() > 1 else Team()
