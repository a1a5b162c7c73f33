"""Calling PETSc on a team: its errors as ours, and its objects destroyed in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from liouv.errors import RankError, SolverError
from liouv.linalg.solvers.petsc_options import ScopedOptions
from liouv.runtime.process.interrupts import check, pending
from liouv.runtime.ranks.petsc_runtime import runtime
from liouv.runtime.ranks.team import Team

_BAD_OPTION = (86, 63, 62, 95)  # an unknown type, out of range, a wrong argument, user input
_NO_MEMORY, _IN_PYTHON = 55, 101  # PETSC_ERR_MEM and PETSC_ERR_PYTHON
_ITERATIONS_PER_QUESTION = 8  # asking the other ranks costs a reduction


class PetscCalls:
    """A context manager, which may be entered any number of times, around calls of PETSc."""

    def __init__(self, team: Team, options: ScopedOptions) -> None:
        self.team, self.options = team, options

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.team.inside_library():
            try:
                with plain_errors():
                    yield
            except runtime().PETSc.Error as error:
                lines = [line.partition("] ")[2] for line in str(error).splitlines()]
                cause = "; ".join(line for line in lines if line and "() at " not in line)
                if error.ierr == _NO_MEMORY:
                    raise MemoryError(f"PETSc: {cause}") from error
                if error.ierr in _BAD_OPTION and self.options.given:
                    raise ValueError(f"PETSc error {error.ierr}: {cause}") from error
                raise SolverError(f"PETSc error {error.ierr}: {cause}") from error

    def heed_interrupts(self, solver: Any) -> None:
        """Let a signal end a KSP's or an EPS's solve, in the same iteration on all ranks."""
        team = self.team

        def monitor(solver: Any, iteration: int, *_figures: Any) -> None:
            del solver  # or the traceback would keep it alive, on some ranks longer than on others
            if team.size == 1:
                check()
            elif (iteration + 1) % _ITERATIONS_PER_QUESTION == 0 and team.any(bool(pending())):
                check()
                raise RankError("another rank was interrupted")

        solver.setMonitor(monitor)

    def factorise_blocks(self, prefix: str) -> None:
        """By default, precondition with a Cholesky factorisation of each rank's blocks."""
        given, defaults = self.options.given, {}
        if self.team.size > 1 or any(name.startswith(prefix + "sub_") for name in given):
            defaults[prefix + "pc_type"] = "bjacobi"
            prefix += "sub_"
        defaults[prefix + "pc_type"] = "cholesky"
        defaults[prefix + "pc_factor_mat_ordering_type"] = "natural"
        defaults[prefix + "pc_factor_zeropivot"] = "0"  # an absolute test, and weights may be tiny
        for name, text in defaults.items():
            if name not in given:
                self.options.set(name, text)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise an error itself, where a recent petsc4py or slepc4py has wrapped it.

    The first wraps a callback's error in one of PETSc's, and the second any in a SystemError.
    """
    try:
        yield
    except (SystemError, runtime().PETSc.Error) as outermost:
        error: BaseException = outermost
        while error.__cause__ and (
            isinstance(error, SystemError) or getattr(error, "ierr", None) == _IN_PYTHON
        ):
            error = error.__cause__
        if error is outermost:
            raise
        raise error from error.__cause__


def keeper(objects: ExitStack) -> Callable[[Any], Any]:
    """Garbage collection is not collective, so every PETSc object is destroyed in order."""

    def keep(item: Any) -> Any:
        objects.callback(item.destroy)
        return item

    return keep
