"""Which expansion a search returns, and what to warn of."""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.results.result import Expansion

_NORM_TOLERANCE = 0.2


def best_record(history: Sequence[Expansion]) -> Expansion:
    """The latest record with the lowest Z."""
    return min(reversed(history), key=lambda record: record.objective)


def has_drifted(operator: Operator, start: Operator) -> bool:
    """Whether a site outside the start has more weight than every site inside it."""
    strings, coefficients = arrays_of(operator)
    positions = np.searchsorted(strings.sites, strings.factors >> 2)
    weights = np.bincount(positions, np.repeat(np.abs(coefficients) ** 2, strings.lengths))
    inside = weights[np.isin(strings.sites, start.sites)]
    return bool(inside.max(initial=0) < weights.max(initial=0) * (1 - 1e-6))


def warnings_about(
    record: Expansion, drifted: bool, reason: str, target: float | None, has_budget: bool
) -> tuple[str, ...]:
    conditions = {
        "Newton's method did not converge in the last basis": not record.converged,
        "the operator drifted: its largest weight is not where it started": drifted,
        f"the norm before normalising is {record.norm:.3f}, far from 1: no nearly conserved binary "
        "operator was found in this basis (if H's couplings are far above 1, lower alpha)": abs(
            record.norm - 1
        )
        > _NORM_TOLERANCE,
        f"the target Z = {target} was not reached": target is not None
        and record.objective > target
        and reason != "running",
        "the search stopped early because the next basis would not fit in memory": reason
        == "memory"
        and not has_budget,
    }
    return tuple(text for text, applies in conditions.items() if applies)
