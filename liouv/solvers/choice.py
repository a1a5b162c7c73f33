"""Opening the backend that a user names."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from liouv.errors import FallbackWarning, OptionWarning
from liouv.packages import is_installed
from liouv.ranks.petsc_runtime import runtime
from liouv.ranks.team import Team
from liouv.ranks.world import start_petsc
from liouv.solvers.backend import Backend
from liouv.solvers.inverters import AmgInverter, CholmodInverter
from liouv.solvers.petsc_backend import PetscBackend
from liouv.solvers.petsc_matrices import petsc_comm
from liouv.solvers.petsc_options import ScopedOptions

SOLVERS = ("petsc", "cholmod", "amg", "scipy")
_INVERTERS: dict[str, Any] = {"cholmod": CholmodInverter, "amg": AmgInverter}


@contextmanager
def open_backend(
    name: str | None, team: Team, petsc_options: Mapping[str, Any]
) -> Iterator[Backend]:
    """The backend `name`, with one BLAS thread. None is PETSc if it is installed."""
    have_petsc = is_installed("petsc4py") and is_installed("slepc4py")
    if name is None and not (have_petsc or petsc_options or team.size > 1):
        name = "scipy"
        warnings.warn(
            "petsc4py and slepc4py are not both installed, so the search runs on the solver "
            "'scipy'; choose that solver to silence this",
            FallbackWarning,
            stacklevel=2,
        )
    opened = (
        _open_scipy(team, petsc_options)
        if name == "scipy"
        else _open_petsc(name or "petsc", team, petsc_options)
    )
    with opened as backend, _thread_pools().limit(limits=1):
        yield backend


@contextmanager
def _open_scipy(team: Team, petsc_options: Mapping[str, Any]) -> Iterator[Backend]:
    from liouv.solvers.scipy_backend import ScipyBackend

    if team.size > 1:
        raise ValueError(
            f"the solver 'scipy' runs on one rank, not {team.size}; choose another solver, "
            "or pass comm=MPI.COMM_SELF for independent searches"
        )
    if petsc_options:
        raise ValueError(f"the solver 'scipy' takes no PETSc options: {', '.join(petsc_options)}")
    yield ScipyBackend(team)


@contextmanager
def _open_petsc(name: str, team: Team, petsc_options: Mapping[str, Any]) -> Iterator[Backend]:
    PETSc = start_petsc(team).PETSc
    inverter = _INVERTERS[name]() if name in _INVERTERS else None
    options = ScopedOptions(petsc_options)
    try:
        if options.wants_log:
            PETSc.Log.begin()
        yield PetscBackend(team, options, name, inverter)
        if options.wants_log:
            with team.inside_library():
                _view_log(options.given["log_view"], team)
        if (unused := options.unused()) and team.rank == 0:
            warnings.warn(
                f"PETSc options that nothing read (mistyped?): {' '.join(unused)}",
                OptionWarning,
                stacklevel=2,
            )
    finally:
        options.close()


def _view_log(target: str, team: Team) -> None:
    """Print PETSc's log; `target` is empty or, as on a command line, ``:file``."""
    PETSc = runtime().PETSc
    path = target.split(":")[1] if ":" in target else "stdout"
    viewer = PETSc.Viewer().createASCII(path or "stdout", comm=petsc_comm(team))
    PETSc.Log.view(viewer)
    viewer.destroy()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
