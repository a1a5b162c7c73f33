"""The operator with which τ is compared, in place of σᶻ at its centre."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.results import DividedOperator

Reference = Operator | Mapping[str, Any] | str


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
    return float(abs(operator.inner(unit) / operator.norm()) ** 2)
