"""One search of a sweep, from its seed to its records."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.circuits.circuit import Circuit, gates_of
from liouv.errors import BasisTooLargeError, MissingPackageError
from liouv.io.libraries import as_subject
from liouv.models.sample import sample_generator
from liouv.results import LbitSet, Result, package_versions
from liouv.results.axes import fields_of
from liouv.results.base import is_divided
from liouv.results.divided import whole
from liouv.results.observables.quantities import weight_map
from liouv.runtime.atomic import writing_to
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.memory import sharing_host
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import defaulting_to
from liouv.search import certify
from liouv.search.calls.registry import Kind
from liouv.study.controls import FreeTwins
from liouv.study.folder import RESULTS, file_of
from liouv.study.measures import Measure, measured
from liouv.study.notices import Notice, noting
from liouv.study.physics import is_same_minimum
from liouv.study.records import bare_record, records_of
from liouv.study.tasks import Task

Family = Callable[[float, np.random.Generator], Any]
T = TypeVar("T")
CEILING_COLUMNS = ("ceiling", "above_ceiling")
PAUSES = (0.25, 0.75, 2.0, 5.0)  # seconds before each further attempt, while memory is short
_SHARED_WITH_CEILING = ("solver", "petsc_options", "symmetry", "subtract_charges")


class Outcome(NamedTuple):
    """What a search leaves in a study. One that failed has no `records`, and a `line` on why."""

    task: Task
    environment: dict[str, Any]
    records: np.ndarray | None
    line: dict[str, Any]
    terms: dict[str, Any] | None
    notices: list[Notice]


@dataclass(frozen=True, kw_only=True)
class Job:
    """What is done for each sample.

    Attributes
    ----------
    reference
        What the overlap is taken with: None, "start" or an operator.
    measure
        The function for each further column. None stands for one that is knowingly left out.
    grown_from, earlier
        The search first stops at each of these sizes. `earlier` may know its τ at the last.
    folder, store_results
        The study's, and whether it keeps all whole results.
    checkpoints, divided
        The folder for running searches, if any; and the user's choice, if there was one.
    processes_on_host
        So many search at the same time, and share the host's memory.
    """

    family: Family
    seed: int | np.random.SeedSequence
    kind: Kind
    keywords: dict[str, Any]
    reference: Any = None
    certify: bool = False
    measure: Mapping[str, Measure | None] = field(default_factory=dict)
    grown_from: tuple[int, ...] = ()
    earlier: Callable[[Task], Operator | None] | None = None
    store_operators: bool = False
    store_results: bool = False
    folder: Path = Path()
    checkpoints: Path | None = None
    divided: bool | None = None
    processes_on_host: int = 1

    @property
    def functions(self) -> dict[str, Measure]:
        return {name: item for name, item in self.measure.items() if item is not None}

    @property
    def added_columns(self) -> list[str]:
        return [*CEILING_COLUMNS, *self.functions] if self.certify else list(self.functions)

    def hamiltonian(self, task: Task) -> Any:
        return as_subject(self.family(task.strength, sample_generator(self.seed, task.sample)))

    def checkpoint(self, task: Task) -> Path | None:
        return self.checkpoints and self.checkpoints / file_of(task)

    def search(self, task: Task, group: Team, **more: Any) -> tuple[Operator, Any]:
        """Collective over `group`."""
        with group.fresh().together():
            hamiltonian = self.hamiltonian(task)
        keywords, generator = dict(self.keywords), sample_generator(self.seed, task.sample)
        if self.kind.draws_site and "site" not in keywords:
            keywords["site"] = int(generator.spawn(1)[0].choice(hamiltonian.sites))
        is_open = "alpha" in self.kind.arguments and keywords.get("alpha", "auto") == "auto"
        if is_open and isinstance(self.family, FreeTwins):
            keywords["alpha"] = self.family.alpha(task.strength, generator, keywords)
        if self.divided is not None:
            keywords["divided"] = self.divided
        elif "divided" in self.kind.arguments:
            # Observables need no whole τ, but a stored operator and the user's functions do.
            needs_whole = self.store_operators or self.functions or "callback" in keywords
            keywords["divided"] = group.size > 1 and not needs_whole

        def find(**changes: Any) -> Any:
            return self.kind.find(hamiltonian, comm=group.fresh(), **keywords | changes)

        with sharing_host(self.processes_on_host):
            # A frame is made for its final size, so such a search begins afresh.
            if self.grown_from and not keywords.get("frame"):
                more |= self._continuing(task, group, find)
            return hamiltonian, find(**more)

    def try_out(self, task: Task, group: Team) -> None:
        """Begin one search, and raise what any would. Collective over `group`."""
        stop = {"callback": lambda _: True} if "callback" in self.kind.arguments else {}
        result = replace(self, grown_from=()).search(task, group, **stop)[1]
        if self.reference is not None:
            records_of(result, self._reference_for(result))
        if self.certify:
            self._ceiling(result, group, **stop)

    def run(self, task: Task, group: Team) -> Outcome:
        """Collective over `group`, whose ranks all get the outcome."""
        notices: list[Notice] = []
        has_budget = bool({"memory_budget", "time_budget"} & self.keywords.keys())
        saving = {"checkpoint": self.checkpoint(task)} if self.checkpoints else {}
        try:
            with noting(notices), defaulting_to(group):
                began = clock()
                hamiltonian, result = patiently(
                    lambda: self.search(task, group, **saving),
                    is_cut=lambda found: not has_budget and _stopped_for_memory(found[1]),
                )
                line, terms = self._line(task, result, group), None
                shared = {**task._asdict(), "digest": digest(hamiltonian)}
                shared |= {"has_routes": "routes" in line, "has_columns": "columns" in line}
                if isinstance(result, Result):
                    terms = whole(result.operator).to_dict() if self.store_operators else None
                    shared["has_operator"] = self.store_operators
                    records = records_of(result, self._reference_for(result), **shared)
                else:
                    records = bare_record(**shared, seconds=clock() - began)
        except MissingPackageError:
            raise
        except Exception as error:
            failure = {"error": f"{type(error).__name__}: {error}", "may_pass": may_pass(error)}
            return Outcome(task, {"versions": package_versions()}, None, failure, None, notices)
        # A search under a budget cannot be repeated, so a few are kept to check measures on.
        is_kept = self.store_results or (task.sample == 0 and self.functions and has_budget)
        if is_kept and (group.rank == 0 or is_divided(result)):
            with writing_to(self.folder / RESULTS):
                (self.folder / RESULTS).mkdir(exist_ok=True)
            result.save(self.folder / RESULTS / file_of(task))
        solver = getattr(result, "solver", None) or self.keywords.get("solver") or "default"
        environment = {"versions": package_versions(), "solver": solver}
        return Outcome(task, environment, records, line, terms, notices)

    def repeats(self, result: Any, line: dict[str, Any]) -> bool:
        """Whether a search has ended where it did when it left this side line."""
        if isinstance(result, Result):
            return is_same_minimum(line.get("objective"), result.objective)
        stored, now = line.get("columns", {}), self.kind.columns(result)
        return all(is_same_minimum(stored.get(name), value) for name, value in now.items() if value)

    def _continuing(self, task: Task, group: Team, find: Callable[..., Result]) -> dict[str, Any]:
        """The keywords that grow the τ of the earlier sizes. It is found again if not known."""
        known = group.broadcast(self.earlier(task) if self.earlier and group.rank == 0 else None)
        begun = find(callback=lambda _: True, divided=False, restarts=0)

        def from_operator(tau: Operator, size: int) -> dict[str, Any]:
            step = replace(begun.history[0], operator=tau, basis_size=min(len(tau), size))
            earlier = replace(begun, operator=tau, history=(step,), unfinished=None)
            return {"resume": earlier, "basis": None}

        if known is not None:
            return from_operator(known, self.grown_from[-1])
        keywords: dict[str, Any] = {}
        for size in self.grown_from:
            # As it would be stored: without the strings at zero.
            keywords = from_operator(1 * whole(find(**keywords, max_basis=size).operator), size)
        return keywords

    def _reference_for(self, result: Result) -> Any:
        is_start = isinstance(self.reference, str) and self.reference == "start"
        return result.start if is_start else self.reference

    def _ceiling(self, result: Result, group: Team, **more: Any) -> dict[str, Any]:
        more |= {name: self.keywords.get(name) for name in _SHARED_WITH_CEILING}
        more["max_basis"] = result.parameters["max_basis"] or result.history[-1].basis_size
        more["reference"] = self._reference_for(result)
        with sharing_host(self.processes_on_host):
            found = certify(result, comm=group.fresh(), divided=group.size > 1, **more)
        return {name: getattr(found, name) for name in CEILING_COLUMNS}

    def _line(self, task: Task, result: Any, group: Team) -> dict[str, Any]:
        """What the records have no room for. It is empty for most searches of a plain sweep."""
        line: dict[str, Any] = {}
        columns = dict(self.kind.columns(result))
        if isinstance(result, Result):
            if task.sample == 0:
                line["weights"] = weight_map(result)._asdict()  # for the report
            if len(result.routes) > 1:
                line["routes"] = [asdict(route) for route in result.routes]
            given = result.parameters.get("penalties", ())
            columns = {f"penalty_{name}": result.penalties[name] for name in given} | columns
            if result.quasienergy is not None or result.parameters.get("frame"):
                columns["commutator_error"] = result.commutator_error
        elif history := self.kind.history(result):
            line["history"] = history
        if "quasienergy" not in self.keywords or self.keywords.get("axis", "auto") == "auto":
            columns |= _choices_of(result)
        if self.certify:
            columns |= patiently(lambda: self._ceiling(result, group))
        if self.functions:
            with group.fresh().together():
                columns |= measured(self.functions, result, columns)
            line["measures"] = list(self.functions)
        if columns or not isinstance(result, Result):
            line["columns"] = {
                name: math.nan if value is None else float(value) for name, value in columns.items()
            }
        if line and isinstance(result, Result):
            line["objective"] = result.objective  # ties the line to this very minimum
        return line


def _choices_of(result: Any) -> dict[str, float]:
    """The quasienergy and the axis that a circuit's search has taken."""
    result = result.results[0] if isinstance(result, LbitSet) else result
    if getattr(result, "quasienergy", None) is None:
        return {}
    choices = {"quasienergy": math.pi if result.quasienergy else 0.0}
    if getattr(result, "site", None) is not None:
        spin = result.start if isinstance(result, Result) else result.reference
        direction = fields_of(spin, spin.sites)[0]
        choices |= dict(zip(("axis_x", "axis_y", "axis_z"), direction, strict=True))
    return choices


def may_pass(error: BaseException) -> bool:
    """Whether the error is a want of memory that another moment may not have."""
    if isinstance(error, BasisTooLargeError):
        return error.may_pass
    # On several ranks, the others have seen another error and will not try again.
    return isinstance(error, MemoryError) and not getattr(error, "told_all_ranks", False)


def _stopped_for_memory(result: Any) -> bool:
    return getattr(result, "stop_reason", None) == "memory"


def patiently(attempt: Callable[[], T], is_cut: Callable[[T], bool] = lambda _: False) -> T:
    """Try again after each pause for as long as memory is short. Every rank must agree on that."""
    for pause in PAUSES:
        try:
            if not is_cut(found := attempt()):
                return found
            del found
        except MemoryError as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return attempt()


def digest(operator: Operator | Circuit) -> float:
    """A number that tells operators apart and, unlike a hash, survives rounding."""
    if isinstance(operator, Circuit):  # whose order matters too
        strings, values = gates_of(operator)
        weights = 1 + strings.fingerprints * np.arange(1, 2 * len(values), 2, np.uint64) / 2.0**64
    else:
        strings, values = arrays_of(operator)
        weights = 1 + strings.fingerprints / 2.0**64
    return float(weights @ (2 * np.abs(values) + values.real + values.imag))


def check_digest(job: Job, task: Task, stored: float, folder: Path) -> None:
    if not math.isclose(digest(job.hamiltonian(task)), stored, rel_tol=1e-11):
        raise ValueError(
            f"{folder} holds a different study: the Hamiltonian of sample {task.sample} at "
            f"strength {task.strength} has changed (a model must draw from the generator given)"
        )
