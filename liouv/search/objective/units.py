"""The unit of energy that H's couplings suggest."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import X
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.search.objective.charges import clusters_of, commute_with_all

_WEAKEST_GATES = 1e-8
# What J makes of the three largest coefficients of a bond, by the name of the rule.
UNITS = {"auto": (1, 1, 2), "largest": (4, 0, 0)}


def coupling_scale(
    subject: Operator | Circuit, rule: str = "auto", near: np.ndarray | None = None
) -> float:
    """J: the median over the sites of c₁ + c₂ + 2c₃, from the strongest bond of each.

    A bond is all terms on the same sites, and c₁, c₂ and c₃ are its three largest coefficients. So
    J is 1 both for Σ S_i·S_j and for a hopping of 1. One-site terms count only if H has no others,
    since disorder may be of any strength. For a Trotter step it is J dt, and for strong gates 1.

    By the rule "auto", bonds do not count if they cannot act on an operator `near` some sites.
    """
    if isinstance(subject, Circuit):
        return _gate_scale(terms_behind(subject), rule, near)
    terms, coefficients = arrays_of(subject)
    sizes, sites = np.abs(coefficients), terms.sites
    rows = np.flatnonzero(_narrowed(sizes > 0, terms.lengths > 1))
    strings, sizes = terms.take(rows).renumbered(sites), sizes[rows]

    # Sort by bond, and within each from the largest term down.
    bonds = strings.with_letters(X).first_occurrences()
    order = np.lexsort((-sizes, bonds))
    places = np.arange(len(order)) - np.searchsorted(bonds[order], bonds[order])
    weights = np.append(UNITS[rule], 0)[np.minimum(places, 3)]
    strengths = np.bincount(bonds[order], weights * sizes[order])[bonds]
    if strengths.min() == strengths.max():
        return float(strengths[0])

    counted = np.ones(len(strings), bool)
    if rule == "auto":
        acting = bonds[~commute_with_all(terms)[rows]]
        counted = _narrowed(counted, np.isin(bonds, acting))
        if near is not None:
            clusters = clusters_of(strings, np.repeat(counted, strings.lengths), len(sites))
            joined = np.flatnonzero(np.isin(clusters, clusters[np.isin(sites, near)]))
            counted = _narrowed(counted, strings.touch(joined))
    strongest = np.zeros(len(sites))
    np.maximum.at(strongest, strings.factor_sites, np.repeat(strengths * counted, strings.lengths))
    return float(np.median(strongest[strongest > 0]))


def _gate_scale(terms: Operator, rule: str, near: np.ndarray | None) -> float:
    """It passes smoothly to 1, which it reaches where the largest gate turns by half a radian."""
    weak = float(np.clip(coupling_scale(terms, rule, near), _WEAKEST_GATES, 1))
    if rule != "auto":
        return weak
    strength = min(1.0, coupling_scale(terms, "largest")) ** 4
    return weak * (1 - strength) + strength


def _narrowed(counted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Those that are `wanted`, unless there are none."""
    return counted & wanted if (counted & wanted).any() else counted
