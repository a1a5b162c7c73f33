"""Where an operator's weight sits."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of


def site_weights(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """The sites on which a nonzero term acts, and the paper's w_r for each; these sum to 1."""
    strings, coefficients = arrays_of(operator)
    positions = np.searchsorted(strings.sites, strings.factors >> 2)
    weights = np.bincount(positions, np.repeat(np.abs(coefficients) ** 2, strings.lengths))
    return strings.sites[weights > 0], weights[weights > 0] / weights.sum()


def heaviest_site(sites: np.ndarray, weights: np.ndarray, preferred: np.ndarray) -> int:
    """The site of largest weight; in a tie to rounding, a `preferred` one or else the first."""
    tied = sites[weights >= weights.max() * (1 - 1e-6)].tolist()
    return next((site for site in tied if site in preferred), tied[0])
