"""One search of a sweep, from its seed to its records."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import MissingPackageError
from liouv.io.libraries import as_operator
from liouv.models.sample import sample_generator
from liouv.results import Result, package_versions
from liouv.results.observables.quantities import weight_map
from liouv.runtime.ranks.memory import sharing_host
from liouv.runtime.ranks.team import Team
from liouv.search.calls.registry import Kind
from liouv.study.notices import Notice, noting
from liouv.study.records import records_of
from liouv.study.tasks import Task

Family = Callable[[float, np.random.Generator], Any]


class Outcome(NamedTuple):
    """`lines` are for the side files, by kind. A search that failed has no `records`."""

    task: Task
    environment: dict[str, Any]
    records: np.ndarray | None
    lines: dict[str, dict[str, Any]]
    notices: list[Notice]


@dataclass(frozen=True)
class Job:
    """`processes_on_host` search at the same time, and share the host's memory."""

    family: Family
    seed: int | np.random.SeedSequence
    kind: Kind
    keywords: dict[str, Any]
    store_operators: bool
    processes_on_host: int = 1

    def hamiltonian(self, task: Task) -> Operator:
        return as_operator(self.family(task.strength, sample_generator(self.seed, task.sample)))

    def search(self, task: Task, group: Team, **more: Any) -> tuple[Operator, Result]:
        """Collective over `group`."""
        with group.fresh().together():
            hamiltonian = self.hamiltonian(task)
        with sharing_host(self.processes_on_host):
            # Observables need no whole τ, but a callback or a stored operator does.
            whole = group.size == 1 or self.store_operators or "callback" in self.keywords
            keywords = self.keywords | {"divided": not whole} | more
            return hamiltonian, self.kind.find(hamiltonian, comm=group.fresh(), **keywords)

    def run(self, task: Task, group: Team) -> Outcome:
        """Collective over `group`, whose ranks all get the outcome."""
        notices: list[Notice] = []
        try:
            with noting(notices):
                hamiltonian, result = self.search(task, group)
                lines = self._lines(task, result)
                records = records_of(
                    result,
                    **task._asdict(),
                    digest=digest(hamiltonian),
                    has_operator="operators" in lines,
                    has_routes="routes" in lines,
                    has_columns="columns" in lines,
                )
        except MissingPackageError:
            raise
        except Exception as error:
            failure = {"failures": {"error": f"{type(error).__name__}: {error}"}}
            return Outcome(task, {"versions": package_versions()}, None, failure, notices)
        environment = {"versions": result.versions, "solver": result.solver}
        return Outcome(task, environment, records, lines, notices)

    def _lines(self, task: Task, result: Result) -> dict[str, dict[str, Any]]:
        lines: dict[str, dict[str, Any]] = {}
        if self.store_operators:
            lines["operators"] = {"terms": result.operator.to_dict()}
        if task.sample == 0:
            lines["weights"] = weight_map(result)._asdict()  # for the report
        if len(result.routes) > 1:
            lines["routes"] = {"routes": [asdict(route) for route in result.routes]}
        given = result.parameters.get("penalties", ())
        columns = {f"penalty_{name}": result.penalties[name] for name in given}
        if columns := columns | dict(self.kind.columns(result)):
            lines["columns"] = {"columns": {name: float(x) for name, x in columns.items()}}
        return lines


def digest(operator: Operator) -> float:
    """A number that tells operators apart and, unlike a hash, survives rounding."""
    strings, values = arrays_of(operator)
    weights = 1 + strings.fingerprints / 2.0**64
    return float(weights @ (2 * np.abs(values) + values.real + values.imag))
