"""Where an operator's weight sits."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import position_in, site_of
from liouv.runtime.kernels.jit import kernel


def site_weights(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """The sites on which a nonzero term acts, and w_r of the paper's Eq. (5); these sum to 1."""
    sites, weights = arrays_of(operator)[0].sites, unnormalised_weights(operator)
    return sites[weights > 0], weights[weights > 0] / weights.sum()


def unnormalised_weights(operator: Operator) -> np.ndarray:
    """For each of the operator's sites, the sum of |c|² over the strings that act on it."""
    strings, coefficients = arrays_of(operator)
    return _sums_by_site(strings.offsets, strings.factors, strings.sites, np.abs(coefficients) ** 2)


def heaviest_site(sites: np.ndarray, weights: np.ndarray, preferred: np.ndarray) -> int:
    """The site of largest weight; in a tie to rounding, a `preferred` one or else the first."""
    tied = sites[weights >= weights.max() * (1 - 1e-6)].tolist()
    return next((site for site in tied if site in preferred), tied[0])


@kernel
def _sums_by_site(
    offsets: np.ndarray, factors: np.ndarray, sites: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """NumPy would take several arrays as long as the factors, and so set a search's peak memory."""
    sums = np.zeros(len(sites))
    for row in range(len(values)):
        for k in range(offsets[row], offsets[row + 1]):
            sums[position_in(sites, site_of(factors[k]))] += values[row]
    return sums
