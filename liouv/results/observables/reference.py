"""The operator with which τ is compared: the spin at its centre, or the user's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.results import DividedOperator, Result
from liouv.results.axes import spin_on
from liouv.results.frame import sketch_of

Reference = Operator | Mapping[str, Any] | str


def spin_of(result: Result, site: int) -> Operator:
    """The spin on a site, along its axis. A circuit's search has chosen that of its own site."""
    has_chosen = result.quasienergy is not None and result.parameters["axis"] == "auto"
    if has_chosen and result.site == site:
        return result.start
    return spin_on(site, result.hamiltonian, result.parameters)


def unit_reference(reference: Reference) -> Operator:
    """`reference` without its multiple of the identity, which never decays, and normalised."""
    if not isinstance(reference, Operator | Mapping | str):
        raise TypeError(
            "reference must be an Operator, a dictionary of terms or a label such as 'X3', "
            f"not {type(reference).__name__}"
        )
    terms = {reference: 1} if isinstance(reference, str) else reference
    strings, coefficients = arrays_of(Operator(terms))
    kept = np.flatnonzero((strings.lengths > 0) & (coefficients != 0))
    if not len(kept):
        raise ValueError("the reference is zero or a multiple of the identity")
    scaled = coefficients[kept] / np.abs(coefficients[kept]).max()
    return wrap(strings.take(kept), scaled / np.linalg.norm(scaled))


def overlap_with(unit: Operator, operator: Operator | DividedOperator) -> float:
    """Collective, if the operator is divided."""
    operator = sketch_of(operator)
    return float(abs(operator.inner(unit) / operator.norm()) ** 2)
