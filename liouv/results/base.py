"""What all results share: their summary, their file, and the record of how they came about."""

import dataclasses
import platform
import sys
from dataclasses import dataclass, field
from typing import Any, Self

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.results.display import Row, Summary
from liouv.results.divided import DividedOperator, team_holding
from liouv.results.trees import storable, to_tree, write_together
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.team import Team
from liouv.version import __version__

FINISHED = ("complete", "exact", "exhausted", "stalled")  # after these, nothing is left to do
_STOPS = {
    "complete": "the basis has its full size",
    "exact": "only rounding is left of the error",
    "exhausted": "no further string would help",
    "stalled": "each expansion added few strings and gained little",
    "target": "the error is within the target",
    "time": "the time budget is spent",
    "memory": "a larger basis would not fit",
    "callback": "the callback asked for it",
    "running": "this is the checkpoint of an unfinished search",
}
_PACKAGES = ("numpy", "scipy", "numba", "petsc4py", "slepc4py", "mpi4py", "sksparse", "pyamg")


class Saveable:
    """Being a subclass is all that `liouv.load` needs to know of a dataclass."""

    def __init_subclass__(cls) -> None:
        storable(cls)

    def save(self, path: PathLike) -> None:
        """Write or replace the HDF5 file `path`, such as "found.h5", which `liouv.load` reads.

        A whole result may be saved by one rank or by all. Saving a divided one is collective.
        """
        team = team_of_result(self)
        with team.together():
            write_together(path, to_tree(self), team)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grown(Saveable, Summary):
    """The result of a search in a growing basis.

    Attributes
    ----------
    history, basis_size
        One entry for each basis, and the size of the basis that the result comes from.
    stop_reason
        "complete", "exact", "exhausted", "stalled", "target", "time", "memory" or "callback"; or
        "running", in the checkpoint of an unfinished search.
    warnings
        What needs a second look.
    hamiltonian, lattice, parameters
        What the search was given, of which the first may be a `Circuit`. `parameters` holds its
        options by name.
    solver, ranks, versions
        The solver's name, the number of ranks, and the packages' versions.
    seconds, timings
        The wall time, and the seconds by phase on the rank that returned or saved this result.
    checkpoint_failure
        Why this result could not be written to its checkpoint, or None. It is among the warnings.
    trails
        What a continuation needs to judge its progress: each basis's size and the solver's value.
    """

    history: Any
    basis_size: int
    stop_reason: str
    warnings: tuple[str, ...] = ()
    hamiltonian: Operator | Circuit
    lattice: Lattice | None
    parameters: dict[str, Any]
    solver: str
    ranks: int
    versions: dict[str, str]
    seconds: float
    timings: dict[str, float] = field(default_factory=dict)
    checkpoint_failure: str | None = None
    trails: dict[str, list[list[float]]] = field(default_factory=dict)

    @property
    def quasienergy(self) -> int | str | None:
        """0 or "pi" for a circuit, and None for a Hamiltonian."""
        return self.parameters.get("quasienergy")

    def gathered(self) -> Self:
        """This result with whole operators on every rank. Collective, if it is divided."""
        return gathered(self) if is_divided(self) else self

    def figures(self) -> list[Row]:
        """The rows of the summary that are the result's own."""
        raise NotImplementedError

    def rows(self) -> list[Row]:
        ranks = "1 rank" if self.ranks == 1 else f"{self.ranks} ranks"
        rows: list[Row] = []
        if self.quasienergy is not None:
            effect = "reverses" if self.quasienergy else "keeps"
            rows.append(("quasienergy", self.quasienergy, f"one period U {effect} the operator"))
        return [
            *rows,
            *left_out(self.hamiltonian),
            *self.figures(),
            ("stopped", self.stop_reason, _STOPS[self.stop_reason]),
            ("solver", f"{self.solver} on {ranks}"),
            ("seconds", f"{self.seconds:.3f}", "of wall time"),
        ]


def left_out(subject: Operator | Circuit) -> list[Row]:
    count = getattr(subject, "measurements_left_out", 0)
    return [("left out", f"the final measurements of {count} qubits")] if count else []


def is_divided(result: Saveable) -> bool:
    return any(isinstance(value, DividedOperator) for value in vars(result).values())


def team_of_result(result: Saveable) -> Team:
    """The ranks over which its operators are divided; one rank, if they are whole."""
    divided = (value for value in vars(result).values() if isinstance(value, DividedOperator))
    return next(map(team_holding, divided), Team())


def package_versions() -> dict[str, str]:
    """Python, liouv, and those numerical packages that this process has loaded."""
    versions = {"liouv": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        if name in sys.modules:
            versions[name] = str(getattr(sys.modules[name], "__version__", "unknown"))
    return versions


def gathered(record: Any) -> Any:
    """A result or an entry of its history, with whole operators. Collective, if it is divided."""
    wholes: dict[int, Operator] = {}  # a result shares its operator with its history

    def joined(value: Any) -> Any:
        if isinstance(value, DividedOperator):
            if id(value) not in wholes:
                wholes[id(value)] = value.gather()
            return wholes[id(value)]
        if isinstance(value, tuple):
            return tuple(map(joined, value))
        if dataclasses.is_dataclass(value) and not isinstance(value, type | Lattice):
            parts = {
                item.name: joined(getattr(value, item.name)) for item in dataclasses.fields(value)
            }
            return dataclasses.replace(value, **parts)
        return value

    return joined(record)
