"""One search from end to end: a problem and its options in, a `Result` out."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.algebra.weights import site_weights
from liouv.assembly.local_products import TermTable
from liouv.driver.budgets import Budgets
from liouv.driver.loop import Driver
from liouv.driver.memory import MemoryModel
from liouv.driver.verdict import best_record, has_drifted, warnings_about
from liouv.lattice import Lattice
from liouv.objective.binarity import BinarityTerm
from liouv.objective.commutator import CommutatorTerm
from liouv.objective.norms import measure_binarity
from liouv.objective.relaxation import Relaxation
from liouv.objective.terms import Point, Term
from liouv.observables.boundary import boundary_contact
from liouv.results import Expansion, Result, package_versions
from liouv.results.atomic import PathLike
from liouv.results.result import Figures
from liouv.search.frames import Frame
from liouv.search.options import SearchOptions, rule_for
from liouv.solvers.backend import Backend

Callback = Callable[[Expansion], Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise the commutator with `table`, the binarity and `extra_terms`, from `point`."""

    hamiltonian: Operator
    lattice: Lattice | None
    start: Operator
    site: int | None
    frame: Frame
    table: TermTable
    point: Point
    extra_terms: Sequence[Term] = ()
    description: dict[str, Any] = field(default_factory=lambda: {"kind": "lbit"})
    history: Sequence[Expansion] = ()


def solve(
    problem: Problem,
    options: SearchOptions,
    backend: Backend,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    began: float | None = None,
) -> Result:
    """Run the driver on `problem`. The time budget counts from `began`."""
    began = time.perf_counter() if began is None else began
    team, rule = backend.team, rule_for(options)
    terms = [
        CommutatorTerm("commutator", options.alpha, [problem.table]),
        BinarityTerm(options.beta),
        *problem.extra_terms,
    ]
    pairs = max(
        [options.pairs_per_string or 0] + [past.pairs_per_string for past in problem.history]
    )
    seed = problem.point.normalised() if options.eigen_start and len(problem.history) < 2 else None
    state = Relaxation(terms, backend, options.pairs_per_string or 0, seed)
    state.pairs_per_string = pairs
    budgets = _budgets(problem, options, backend, rule.peak_factor, began)
    driver = Driver(state, rule, budgets, problem.frame.decode, problem.history)
    backend.seconds.clear()

    def result(record: Expansion, reason: str) -> Result:
        drifted = has_drifted(record.operator, problem.start)
        return Result(
            **{item.name: getattr(record, item.name) for item in dataclasses.fields(Figures)},
            history=tuple(driver.history),
            stop_reason=reason,
            drifted=drifted,
            warnings=warnings_about(record, drifted, reason, options.target, options.has_budget)
            + _boundary_warnings(problem, record.operator),
            first_guess=state.first_guess,
            start=problem.start,
            site=problem.site,
            hamiltonian=problem.hamiltonian,
            lattice=problem.lattice,
            parameters=dataclasses.asdict(options) | problem.description,
            versions=package_versions(),
            solver=backend.name,
            ranks=team.size,
            seconds=time.perf_counter() - began,
            timings=dict(backend.seconds),
        )

    def observer(history: list[Expansion]) -> bool:
        if checkpoint is not None and team.rank == 0:
            result(best_record(history), "running").save(checkpoint)
        answer = None if callback is None else callback(history[-1])
        return isinstance(answer, bool | np.bool_) and bool(answer)

    try:
        # A binarity that is forced to be exact is computed once, for the operator returned.
        along_the_way = False if options.exact_binarity is False else None
        reason = driver.run(problem.point, options.tolerance, along_the_way, observer)
    finally:
        state.close()
    as_published = options.method == "paper" and reason == "complete"
    record = (
        driver.history[-1] if as_published or problem.extra_terms else best_record(driver.history)
    )
    if options.exact_binarity and record.binarity_error:
        with backend.phase("measure"):
            binarity = measure_binarity(problem.frame.encode(record.operator), team, True).value
        objective = record.objective + options.beta * (binarity - record.binarity)
        record = dataclasses.replace(
            record, binarity=binarity, binarity_error=0.0, objective=objective
        )
        driver.history[record.index] = record
    return result(record, reason)


def _boundary_warnings(problem: Problem, operator: Operator) -> tuple[str, ...]:
    """A zero mode belongs on an edge."""
    if problem.lattice is None or problem.description["kind"] == "zero mode":
        return ()
    text = boundary_contact(problem.lattice, *site_weights(operator))[1]
    return (text,) if text else ()


def _budgets(
    problem: Problem, options: SearchOptions, backend: Backend, peak_factor: float, began: float
) -> Budgets:
    pairs, sites = options.pairs_per_string or 0, len(problem.frame.sites)
    model = MemoryModel.guessed(problem.table, pairs, peak_factor, backend.team.size)
    deadline = None if options.time_budget is None else began + options.time_budget
    memory = None if options.memory_budget is None else float(options.memory_budget)
    budgets = Budgets(backend.team, model, options.target, deadline, memory)
    if options.max_basis is not None and len(problem.point) > options.max_basis:
        raise ValueError(
            f"the search would begin with {len(problem.point):,} strings, more than "
            f"max_basis = {options.max_basis:,}"
        )
    if options.method == "adaptive" and options.max_basis is not None and memory is None:
        budgets.check_fits(min(options.max_basis, 4 ** min(sites, 32)))
    return budgets
