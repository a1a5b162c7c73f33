"""Which expansion a search returns, and what to warn of."""

from collections.abc import Sequence

from liouv.algebra.operator import Operator
from liouv.algebra.weights import heaviest_site, site_weights
from liouv.results.result import Expansion

NORM_TOLERANCE = 0.2


def best_record(history: Sequence[Expansion]) -> Expansion:
    """The latest record with the lowest Z."""
    return min(reversed(history), key=lambda record: record.objective)


def has_drifted(operator: Operator, start: Operator) -> bool:
    """Whether a site outside the start has more weight than every site inside it."""
    return heaviest_site(*site_weights(operator), start.sites) not in start.sites


def warnings_about(
    record: Expansion, drifted: bool, reason: str, target: float | None, has_budget: bool
) -> tuple[str, ...]:
    off_norm = abs(record.norm - 1) > NORM_TOLERANCE
    missed_target = target is not None and record.objective > target and reason != "running"
    out_of_memory = reason == "memory" and not has_budget
    conditions = {
        "Newton's method did not converge in the last basis": not record.converged,
        "the operator drifted: its largest weight is not where it started": drifted,
        f"the norm before normalising is {record.norm:.3f}, far from 1: no nearly conserved binary "
        "operator was found (if H's couplings are far above 1, lower alpha)": off_norm,
        f"the target Z = {target} was not reached": missed_target,
        "the search stopped early because the next basis would not fit in memory": out_of_memory,
    }
    return tuple(text for text, applies in conditions.items() if applies)
