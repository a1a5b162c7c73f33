"""Opening the backend that a user names, and what a search holds of the process meanwhile."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, Protocol

from liouv.errors import FallbackWarning, OptionWarning
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.inverters import AmgInverter, CholmodInverter
from liouv.linalg.solvers.petsc_backend import PetscBackend
from liouv.linalg.solvers.petsc_matrices import keeping_communicator
from liouv.linalg.solvers.petsc_options import ScopedOptions
from liouv.linalg.solvers.petsc_viewers import begin_viewers, view_log
from liouv.runtime.packages import is_installed
from liouv.runtime.process.blas import OneThread
from liouv.runtime.process.interrupts import guarded, unguarded, uninterruptible
from liouv.runtime.ranks.petsc_runtime import petsc_lock, why_unfit, why_unusable
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import start_petsc

SOLVERS = ("petsc", "cholmod", "amg", "scipy")
_INVERTERS: dict[str, Any] = {"cholmod": CholmodInverter, "amg": AmgInverter}


class _Resource(Protocol):
    def take(self) -> None: ...
    def release(self) -> None: ...


class _HeldResources:
    """The resources that one search needs, and how many of them it holds just now."""

    def __init__(self) -> None:
        self._resources: list[_Resource] = []
        self._held = 0

    def add(self, resource: _Resource) -> None:
        self._resources.append(resource)
        self.take()

    def take(self) -> None:
        for resource in self._resources[self._held :]:
            resource.take()
            self._held += 1

    def release(self) -> None:
        while self._held:
            self._held -= 1
            self._resources[self._held].release()


_search = threading.local()  # `holdings` are those of the thread's innermost search


@contextmanager
@uninterruptible
def open_backend(
    name: str | None, team: Team, petsc_options: Mapping[str, Any]
) -> Iterator[Backend]:
    """The backend `name`. None is PETSc if that can run. Collective.

    Inside, BLAS has one thread, interrupts are guarded, and no other thread's search calls PETSc.
    """
    name = name or _default_solver(team, petsc_options)
    holdings, outer = _HeldResources(), getattr(_search, "holdings", None)
    with guarded():
        try:
            _search.holdings = holdings
            if name == "scipy":
                backend, options = _scipy_backend(team, petsc_options), None
            else:
                backend, options = _petsc_backend(name, team, petsc_options, holdings)
            holdings.add(OneThread(name))
            with nullcontext() if options is None else keeping_communicator(team):
                yield backend
            if options is not None:
                view_log(options, team)
                _report_unused(options, team)
        finally:
            _search.holdings = outer
            holdings.release()


@contextmanager
@uninterruptible
def released_to_user() -> Iterator[None]:
    """Give the process back to the program, for a call of its code in the middle of a search.

    A callback may then wait for a search in another thread, or catch Ctrl-C for itself.
    """
    holdings = getattr(_search, "holdings", None) or _HeldResources()
    holdings.release()
    try:
        with unguarded():
            yield
    finally:
        holdings.take()


def _default_solver(team: Team, petsc_options: Mapping[str, Any]) -> str:
    if is_installed("petsc4py") and is_installed("slepc4py"):
        reason = why_unusable() or why_unfit()
    else:
        reason = "petsc4py and slepc4py are not both installed"
    if reason is None or petsc_options or team.size > 1:
        return "petsc"
    warnings.warn(
        f"{reason}, so the search runs on the solver 'scipy'; choose that solver to silence this",
        FallbackWarning,
        stacklevel=2,
    )
    return "scipy"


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


def _petsc_backend(
    name: str, team: Team, petsc_options: Mapping[str, Any], holdings: _HeldResources
) -> tuple[Backend, ScopedOptions]:
    holdings.add(petsc_lock)
    start_petsc(team)
    inverter = _INVERTERS[name]() if name in _INVERTERS else None
    options = ScopedOptions(petsc_options)
    holdings.add(options)
    begin_viewers(options, team)
    return PetscBackend(team, options, name, inverter), options


def _report_unused(options: ScopedOptions, team: Team) -> None:
    if (unused := options.unused()) and team.rank == 0:
        warnings.warn(
            f"PETSc options that nothing read (mistyped?): {' '.join(unused)}",
            OptionWarning,
            stacklevel=2,
        )
