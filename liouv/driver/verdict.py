"""Which expansion a search returns, and what to warn of."""

from collections.abc import Sequence

from liouv.algebra.operator import Operator
from liouv.algebra.weights import heaviest_site
from liouv.driver.options import SearchOptions
from liouv.driver.problem import Problem
from liouv.observables.boundary import boundary_contact
from liouv.results.divided import weights_of
from liouv.results.result import Expansion

NORM_TOLERANCE = 0.2


def best_record(history: Sequence[Expansion]) -> Expansion:
    """The latest record with the lowest Z."""
    return min(reversed(history), key=lambda record: record.objective)


def has_drifted(operator: Operator, start: Operator) -> bool:
    """Whether a site outside the start has more weight than every site inside it."""
    return heaviest_site(*weights_of(operator), start.sites) not in start.sites


def warnings_about(
    record: Expansion,
    problem: Problem,
    options: SearchOptions,
    reason: str,
    drifted: bool,
    floored: bool,
) -> tuple[str, ...]:
    target = options.target
    off_norm = abs(record.norm - 1) > NORM_TOLERANCE
    missed_target = target is not None and record.objective > target and reason != "running"
    out_of_memory = reason == "memory" and options.memory_budget is None
    conditions = {
        "Newton's method did not converge in the last basis": not record.converged and not floored,
        "the search did not converge, because the screening of τ² holds Z up; raise "
        "pairs_per_string": floored,
        "the operator drifted: its largest weight is not where it started": drifted,
        f"the norm before normalising is {record.norm:.3f}, far from 1: no nearly conserved binary "
        "operator was found (if H's couplings are far above 1, lower alpha)": off_norm,
        f"the target Z = {target} was not reached": missed_target,
        "the search stopped early because the next basis would not fit in memory": out_of_memory,
    }
    if problem.lattice is not None and not problem.belongs_on_edge:
        text = boundary_contact(problem.lattice, *weights_of(record.operator))[1]
        conditions[text] = bool(text)
    return problem.notes + tuple(text for text, applies in conditions.items() if applies)
