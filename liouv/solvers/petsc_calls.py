"""Calling PETSc on a team: its errors as ours, and its objects destroyed in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from liouv.errors import SolverError
from liouv.ranks.petsc_runtime import runtime
from liouv.ranks.team import Team
from liouv.solvers.petsc_options import PREFIX, ScopedOptions

_BAD_OPTION = (86, 63, 62, 95)  # an unknown type, out of range, a wrong argument, user input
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
            self._database.hasName(PREFIX + name)
        present = filter(self._database.hasName, _UNPREFIXED)
        self._hidden = {name: self._database.getString(name, "") for name in present}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.team.inside_library():
            try:
                for name in self._hidden:
                    self._database.delValue(name)
                yield
            except self._PETSc.Error as error:
                lines = [line.partition("] ")[2] for line in str(error).splitlines()]
                cause = "; ".join(line for line in lines if line and "() at " not in line)
                kind = (
                    ValueError if error.ierr in _BAD_OPTION and self.options.given else SolverError
                )
                raise kind(f"PETSc error {error.ierr}: {cause}") from error
            finally:
                for name, value in self._hidden.items():
                    self._database.setValue(name, value or None)
                    self._database.hasName(name)

    def factorise_blocks(self, prefix: str) -> None:
        """By default, precondition with a Cholesky factorisation of each rank's blocks."""
        defaults = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "natural"}
        defaults["pc_factor_zeropivot"] = "0"  # its test is absolute, and the weights may be tiny
        if self.team.size > 1 or any(
            name.startswith(prefix + "sub_") for name in self.options.given
        ):
            defaults = {"pc_type": "bjacobi"} | {f"sub_{k}": v for k, v in defaults.items()}
        self.options.set_defaults(**{prefix + name: value for name, value in defaults.items()})


def keeper(objects: ExitStack) -> Callable[[Any], Any]:
    """Garbage collection is not collective, so every PETSc object is destroyed in order."""

    def keep(item: Any) -> Any:
        objects.callback(item.destroy)
        return item

    return keep
