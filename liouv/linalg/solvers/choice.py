"""Opening the backend that a user names, and what a search holds of the process meanwhile."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from liouv.errors import FallbackWarning, OptionWarning
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.inverters import AmgInverter, CholmodInverter
from liouv.linalg.solvers.petsc_backend import PetscBackend
from liouv.linalg.solvers.petsc_matrices import keeping_communicator
from liouv.linalg.solvers.petsc_options import PREFIX, ScopedOptions, launch_options
from liouv.linalg.solvers.petsc_viewers import begin_viewers, view_log
from liouv.runtime.packages import is_installed
from liouv.runtime.process.interrupts import guarded, unguarded
from liouv.runtime.ranks.petsc_runtime import load, petsc_lock, why_unusable
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import start_petsc

SOLVERS = ("petsc", "cholmod", "amg", "scipy")
_INVERTERS: dict[str, Any] = {"cholmod": CholmodInverter, "amg": AmgInverter}


class _Turn(ExitStack):
    """BLAS's threads and PETSc's options belong to the process, so searches take turns."""

    def __init__(self, solver: str, options: ScopedOptions | None) -> None:
        super().__init__()
        self._solver, self._options = solver, options

    def take(self) -> None:
        self.enter_context(petsc_lock)
        self.enter_context(_thread_pools(self._solver).limit(limits=1))
        if self._options is not None:
            self.enter_context(self._options.in_force())


_turn: ContextVar[_Turn] = ContextVar("turn")  # that of the innermost search


@contextmanager
def open_backend(
    name: str | None, team: Team, petsc_options: Mapping[str, Any]
) -> Iterator[Backend]:
    """The backend `name`. None is PETSc if that can run. Collective.

    Inside, BLAS has one thread, interrupts are guarded, and no other thread searches.
    """
    with guarded(deferring=team.size > 1):
        name = name or _default_solver(team, petsc_options)
        if name == "scipy":
            backend = _scipy_backend(team, petsc_options)
            with _taking_turn(name, None):
                yield backend
            _name_options("the solver 'scipy' reads no PETSc options", launch_options(), team)
            return
        with petsc_lock:
            start_petsc(team)
            options = ScopedOptions(petsc_options)
        inverter = _INVERTERS[name]() if name in _INVERTERS else None
        with _taking_turn(name, options):
            begin_viewers(options, team)
            with keeping_communicator(team):
                yield PetscBackend(team, options, name, inverter)
            view_log(options, team)
        with petsc_lock:
            unused, left = options.unused(), options.left_to_program()
        _name_options("PETSc options that nothing read (mistyped?)", unused, team)
        _name_options(
            f"in a program that uses PETSc itself, liouv reads only options such as "
            f"-{PREFIX}ksp_type and the call's petsc_options, and so not these",
            left,
            team,
        )


@contextmanager
def released_to_user() -> Iterator[None]:
    """Give the process back to the program, for a call of its code in the middle of a search.

    A callback may then wait for a search in another thread, or catch Ctrl-C for itself.
    """
    if (turn := _turn.get(None)) is not None:
        turn.close()
    try:
        with unguarded():
            yield
    finally:
        # As in `unguarded`, the search may have ended by now.
        if turn is not None and _turn.get(None) is turn:
            turn.take()


@contextmanager
def _taking_turn(solver: str, options: ScopedOptions | None) -> Iterator[None]:
    with _Turn(solver, options) as turn:
        token = _turn.set(turn)
        try:
            turn.take()
            yield
        finally:
            _turn.reset(token)


@cache
def _thread_pools(_solver: str) -> ThreadpoolController:
    """Listed once for each solver, since each loads libraries of its own."""
    return ThreadpoolController()


def _default_solver(team: Team, petsc_options: Mapping[str, Any]) -> str:
    if petsc_options or team.size > 1 or (reason := _why_no_petsc()) is None:
        return "petsc"
    warnings.warn(
        f"{reason}, so the search runs on the solver 'scipy'; choose that solver to silence this",
        FallbackWarning,
        stacklevel=2,
    )
    return "scipy"


def _why_no_petsc() -> str | None:
    if not (is_installed("petsc4py") and is_installed("slepc4py")):
        return "petsc4py and slepc4py are not both installed"
    try:
        load()
    except (ImportError, ValueError) as error:
        return str(error).partition(";")[0]
    return why_unusable()


def _scipy_backend(team: Team, petsc_options: Mapping[str, Any]) -> Backend:
    from liouv.linalg.solvers.scipy_backend import ScipyBackend

    if team.size > 1:
        raise ValueError(
            f"the solver 'scipy' runs on one rank, not {team.size}; choose another solver, "
            "or pass comm=MPI.COMM_SELF for independent searches"
        )
    if petsc_options:
        raise ValueError(f"the solver 'scipy' takes no PETSc options: {', '.join(petsc_options)}")
    return ScipyBackend(team)


def _name_options(reason: str, names: list[str], team: Team) -> None:
    if names and team.rank == 0:
        flags = " ".join(f"-{name}" for name in names)
        warnings.warn(f"{reason}: {flags}", OptionWarning, stacklevel=2)
