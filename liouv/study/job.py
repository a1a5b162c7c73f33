"""One search of a sweep, from its seed to its records."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import MissingPackageError, SearchWarning
from liouv.extensions import FINDERS
from liouv.io.libraries import as_operator
from liouv.models.sample import sample_generator
from liouv.observables.quantities import weight_map
from liouv.ranks.team import Team
from liouv.results import Result, package_versions
from liouv.study.records import records_of

Family = Callable[[float, np.random.Generator], Any]


class Task(NamedTuple):
    strength: float
    sample: int


class Outcome(NamedTuple):
    """`records` is None if the search failed with `error`."""

    task: Task
    environment: dict[str, Any]
    records: np.ndarray | None = None
    terms: dict[str, Any] | None = None
    weights: dict[str, Any] | None = None
    error: str = ""


@dataclass(frozen=True)
class Job:
    family: Family
    seed: int
    find: str
    keywords: dict[str, Any]
    store_operators: bool

    def hamiltonian(self, task: Task) -> Operator:
        return as_operator(self.family(task.strength, sample_generator(self.seed, task.sample)))

    def search(self, task: Task, group: Team, **more: Any) -> tuple[Operator, Result]:
        with group.fresh().together():
            hamiltonian = self.hamiltonian(task)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SearchWarning)  # the table has a column for each
            keywords = self.keywords | more
            return hamiltonian, FINDERS[self.find](hamiltonian, comm=group.fresh(), **keywords)

    def run(self, task: Task, group: Team) -> Outcome:
        try:
            hamiltonian, result = self.search(task, group)
            records = records_of(
                result,
                **task._asdict(),
                digest=digest(hamiltonian),
                has_operator=self.store_operators,
            )
        except MissingPackageError:
            raise
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            return Outcome(task, {"versions": package_versions()}, error=text)
        environment = {"versions": result.versions, "solver": result.solver}
        terms = result.operator.to_dict() if self.store_operators else None
        weights = weight_map(result)._asdict() if task.sample == 0 else None  # for the report
        return Outcome(task, environment, records, terms, weights)


def digest(operator: Operator) -> float:
    """A number that tells operators apart and, unlike a hash, survives rounding."""
    strings, coefficients = arrays_of(operator)
    order = np.argsort(strings.fingerprints)
    values, weights = coefficients[order], 1 + strings.fingerprints[order] / 2.0**64
    return float(weights @ (2 * np.abs(values) + values.real + values.imag))
