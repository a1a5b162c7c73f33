"""Whether a search found a zero mode."""

import numpy as np

from liouv.algebra.operator import arrays_of
from liouv.results import Result


def judge(result: Result, threshold: float) -> tuple[str, str]:
    """The verdict and its reason."""
    strings, coefficients = arrays_of(result.hamiltonian)
    near = strings.sum_over_factors(np.isin(strings.factors >> 2, result.start.sites)) > 0
    scale = 4 * np.linalg.norm(coefficients[near]) ** 2 / len(result.start.sites)
    miss = result.commutator_norm / scale + result.binarity + sum(result.penalties.values())
    if miss <= threshold:
        return "found", ""
    return "not found", (
        f"no zero mode was found: the best operator of {result.basis_size} strings misses by "
        f"{miss:.1e}, and the threshold is {threshold:.1e}"
    )
