"""Which expansion a search returns, and what to warn of."""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.operator import Operator
from liouv.algebra.weights import heaviest_site
from liouv.lattice import Lattice
from liouv.results.divided import weights_of
from liouv.results.observables.boundary import boundary_contact
from liouv.results.observables.moments import Places, modes_per_site, moments_of
from liouv.results.observables.shape import shape_of
from liouv.results.result import Expansion
from liouv.search.driver.options import SearchOptions
from liouv.search.driver.problem import Problem

NORM_TOLERANCE = 0.2  # a norm of 0.8 means that the quadratic terms cost 0.7 β
FINISHED = ("complete", "exact", "exhausted")  # the stop reasons after which nothing is left to do
ON_SADDLE = (
    "the search did not converge: it ended on a saddle, or short of an exact l-bit with no string "
    "that leads on. A symmetry of H and the start can hold it there, so try another start or a "
    "little disorder"
)


def best_record(history: Sequence[Expansion]) -> Expansion:
    """The latest record with the lowest Z."""
    return min(reversed(history), key=lambda record: record.objective)


def centre_of(operator: Operator, start: Operator, lattice: Lattice | None) -> tuple[int, bool]:
    """The centre as `observe` has it, and whether it lies outside the start. Collective."""
    if lattice is None or modes_per_site(lattice) == 1:
        centre = heaviest_site(*weights_of(operator), start.sites)
        return centre, centre not in start.sites
    places = Places(lattice, np.concatenate([operator.sites, start.sites]))
    shape = shape_of(moments_of(operator, places), places, start.sites)
    return shape["centre"], shape["drifted"]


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
