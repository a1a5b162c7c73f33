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
# PETSc reads these for every new matrix, before it can have our prefix.
_UNPREFIXED = ("mat_view", "mat_seqaij_type")
_PLAIN_TYPES = {"mat_type": ("aij", "seqaij", "mpiaij"), "mat_seqaij_type": ("seqaij",)}


class PetscCalls:
    """A context manager, which may be entered any number of times, around calls of PETSc."""

    def __init__(self, team: Team, options: ScopedOptions) -> None:
        self.team, self.options, self._PETSc = team, options, runtime().PETSc
        self._database = self._PETSc.Options()
        for name, plain in _PLAIN_TYPES.items():
            if options.given.get(name, plain[0]) not in plain:
                raise ValueError(
                    f"-{name} {options.given[name]} is not supported: liouv's matrices share their "
                    "arrays with its kernels, so they must be plain AIJ"
                )
            self._database.hasName(options.prefix + name)
        values = {name: options.global_value(name) for name in _UNPREFIXED}
        self._hidden = {name: value for name, value in values.items() if value is not None}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.team.inside_library():
            try:
                for name in self._hidden:
                    self._database.delValue(name)
                with plain_errors():
                    yield
            except self._PETSc.Error as error:
                lines = [line.partition("] ")[2] for line in str(error).splitlines()]
                cause = "; ".join(line for line in lines if line and "() at " not in line)
                if error.ierr == _NO_MEMORY:
                    raise MemoryError(f"PETSc: {cause}") from error
                kind = (
                    ValueError if error.ierr in _BAD_OPTION and self.options.given else SolverError
                )
                raise kind(f"PETSc error {error.ierr}: {cause}") from error
            finally:
                for name, value in self._hidden.items():
                    self._database.setValue(name, value or None)
                    self._database.hasName(name)

    def heed_interrupts(self, solver: Any) -> None:
        """Let a signal end a KSP's or an EPS's solve, in the same iteration on all ranks."""
        team = self.team

        def monitor(solver: Any, iteration: int, *_figures: Any) -> None:
            del solver  # or the traceback would keep it alive, on some ranks longer than on others
            if team.size == 1:
                check()
            elif (iteration + 1) % _ITERATIONS_PER_QUESTION == 0 and team.any(bool(pending())):
                raise pending() or RankError("another rank was interrupted")

        solver.setMonitor(monitor)

    def factorise_blocks(self, prefix: str) -> None:
        """By default, precondition with a Cholesky factorisation of each rank's blocks."""
        defaults = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "natural"}
        defaults["pc_factor_zeropivot"] = "0"  # its test is absolute, and the weights may be tiny
        if self.team.size > 1 or any(
            name.startswith(prefix + "sub_") for name in self.options.given
        ):
            defaults = {"pc_type": "bjacobi"} | {f"sub_{k}": v for k, v in defaults.items()}
        self.options.set_defaults(**{prefix + name: value for name, value in defaults.items()})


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
