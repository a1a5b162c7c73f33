"""Where an operator's weight sits."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of


def site_weights(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """The sites on which a nonzero term acts, and w_r of the paper's Eq. (5); these sum to 1."""
    sites, weights = arrays_of(operator)[0].sites, unnormalised_weights(operator)
    return sites[weights > 0], weights[weights > 0] / weights.sum()


def unnormalised_weights(operator: Operator) -> np.ndarray:
    """For each of the operator's sites, the sum of |c|² over the strings that act on it."""
    strings, coefficients = arrays_of(operator)
    squares = np.repeat(np.abs(coefficients) ** 2, strings.lengths)
    return np.bincount(strings.renumbered(strings.sites).factor_sites, squares)


def heaviest_site(sites: np.ndarray, weights: np.ndarray, preferred: np.ndarray) -> int:
    """The site of largest weight; in a tie to rounding, a `preferred` one or else the first."""
    tied = sites[weights >= weights.max() * (1 - 1e-6)].tolist()
    return next((site for site in tied if site in preferred), tied[0])
