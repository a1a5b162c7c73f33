"""Rotating each site so that its field lies exactly along z, where ladder strings suit it."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import without_rounding
from liouv.algebra.operator import arrays_of, from_arrays, wrap
from liouv.algebra.strings import X, Y, Z, factor_of, letter_of, site_of
from liouv.results.axes import fields_of

LONGEST = 6  # of the strings that are worth rotating, since each factor becomes three


def tilts_of(hamiltonian: Combination, site_count: int) -> np.ndarray | None:
    """For each site a matrix, whose rows say what a letter becomes; None if no field is tilted.

    Each takes the shortest way. A site without a field follows the other sites' main direction.
    """
    terms = wrap(hamiltonian.strings, hamiltonian.coefficients)
    fields = fields_of(terms, np.arange(site_count))
    if hamiltonian.strings.fermionic or not fields[:, :2].any():
        return None
    fields[~fields.any(axis=1)] = np.linalg.eigh(fields.T @ fields)[1][:, -1]
    fields[fields[:, 2] < 0] *= -1
    x, y, z = fields.T / np.linalg.norm(fields, axis=1)
    tilts = np.zeros((site_count, 4, 4))
    tilts[:, X, [X, Y, Z]] = np.column_stack([1 - x * x / (1 + z), -x * y / (1 + z), x])
    tilts[:, Y, [X, Y, Z]] = np.column_stack([-x * y / (1 + z), 1 - y * y / (1 + z), y])
    tilts[:, Z, [X, Y, Z]] = np.column_stack([-x, -y, z])
    return tilts


def tilted(operator: Combination, tilts: np.ndarray) -> Combination:
    """The operator in the rotated axes, without what is left of terms that cancel."""
    strings, values = operator.strings, operator.coefficients
    for place in range(strings.lengths.max()):
        long = np.flatnonzero(strings.lengths > place)
        parts = [Combination(strings, values).take(np.flatnonzero(strings.lengths <= place))]
        for letter in (X, Y, Z):
            copies = strings.take(long)
            at = copies.offsets[:-1] + place
            sites, old = site_of(copies.factors[at]), letter_of(copies.factors[at])
            copies.factors[at] = factor_of(sites, letter)
            parts.append(Combination(copies, values[long] * tilts[sites, old, letter]))
        joined = Combination.join(parts)
        strings, values = arrays_of(from_arrays(joined.strings, joined.coefficients))
    return without_rounding(Combination(strings, values))
