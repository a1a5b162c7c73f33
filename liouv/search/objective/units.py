"""The unit of energy that H's couplings suggest."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import Strings, X
from liouv.circuits.circuit import Circuit, terms_behind

_WEAKEST_GATES = 1e-8
# What J makes of the three largest coefficients of a bond, by the name of the rule.
UNITS = {"auto": (1, 1, 2), "largest": (4, 0, 0)}


def coupling_scale(subject: Operator | Circuit, rule: str = "auto") -> float:
    """J: the median over the sites of c₁ + c₂ + 2c₃, from the strongest bond of each.

    A bond is all terms on the same sites, and c₁, c₂ and c₃ are its three largest coefficients. So
    J is 1 both for Σ S_i·S_j and for a hopping of 1. One-site terms count only if H has no others,
    since disorder may be of any strength. For a Trotter step it is J dt, and for strong gates 1.
    """
    if isinstance(subject, Circuit):
        return float(np.clip(coupling_scale(terms_behind(subject), rule), _WEAKEST_GATES, 1))
    strings, coefficients = arrays_of(subject)
    sizes = np.abs(coefficients)
    is_coupling = (strings.lengths > 1) & (sizes > 0)
    rows = np.flatnonzero(is_coupling if is_coupling.any() else sizes)
    strings, sizes = strings.take(rows), sizes[rows]

    # Sort by bond, and within each from the largest term down.
    bonds = Strings.from_factors(strings.offsets, strings.factor_sites, X).first_occurrences()
    order = np.lexsort((-sizes, bonds))
    places = np.arange(len(order)) - np.searchsorted(bonds[order], bonds[order])
    weights = np.append(UNITS[rule], 0)[np.minimum(places, 3)]
    strengths = np.bincount(bonds[order], weights * sizes[order])

    strongest = np.zeros(len(strings.sites))
    positions = strings.renumbered(strings.sites).factor_sites
    np.maximum.at(strongest, positions, np.repeat(strengths[bonds], strings.lengths))
    return float(np.median(strongest))
