"""The unit of energy that H's couplings suggest."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.circuits.circuit import Circuit, terms_behind

_WEAKEST_GATES = 1e-8
_ORDINARY = (0.1, 40.0)  # couplings for which α = 1 goes without a warning; chosen


def coupling_scale(subject: Operator | Circuit) -> float:
    """J, which is 1 for the Heisenberg model Σ S_i·S_j in any fields.

    It is four times the median, over the sites, of the largest coefficient that joins a site to
    another. One-site terms count only if H has no others, since disorder may be of any strength.
    For a Trotter step it is J dt, and for stronger gates 1.
    """
    if isinstance(subject, Circuit):
        return float(np.clip(coupling_scale(terms_behind(subject)), _WEAKEST_GATES, 1))
    strings, coefficients = arrays_of(subject)
    sizes = np.abs(coefficients)
    if (strings.lengths > 1).any():
        sizes = sizes * (strings.lengths > 1)
    largest = np.zeros(len(strings.sites))
    positions = strings.renumbered(strings.sites).factors >> 2
    np.maximum.at(largest, positions, np.repeat(sizes, strings.lengths))
    return 4 * float(np.median(largest[largest > 0]))


def unit_warnings(scale: float) -> tuple[str, ...]:
    """What to say of α = 1 for couplings of this `scale`."""
    if _ORDINARY[0] <= scale <= _ORDINARY[1]:
        return ()
    return (
        f"alpha = 1 suits couplings near 1, but these are near {scale:.2g}, so Z is no "
        f"measure of quality; use alpha='auto' (--alpha auto), which is {scale**-2:.3g} here",
    )
