"""The terms that make an operator commute, or anticommute, with given symmetries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, check_same_kind, from_arrays, wrap
from liouv.algebra.strings import Strings
from liouv.search.calls.inputs import checksum, hermitian, operator_or_label
from liouv.search.objective.commutator import CommutatorNorm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Term

Symmetries = Mapping[str, Sequence[Operator]]  # by "commutes_with" and "anticommutes_with"
_PARITY_LETTERS = {"parity-x": 1, "parity-z": 2, "parity-y": 3, "parity": 3}


def symmetries_of(hamiltonian: Operator, commutes_with: Any, anticommutes_with: Any) -> Symmetries:
    return {
        "commutes_with": _symmetry_list(commutes_with, hamiltonian),
        "anticommutes_with": _symmetry_list(anticommutes_with, hamiltonian),
    }


def symmetry_terms(symmetries: Symmetries, numbering: Numbering, weight: float) -> list[Term]:
    """Each symmetry is normalised. It carries no energy, so β is its weight."""
    return [
        CommutatorNorm(
            name,
            weight,
            [numbering.table(item / item.norm(), name == "anticommutes_with") for item in group],
        )
        for name, group in symmetries.items()
        if group
    ]


def described(symmetries: Symmetries) -> dict[str, str]:
    return {name: checksum(*group) for name, group in symmetries.items()}


def _symmetry_list(values: Any, hamiltonian: Operator) -> list[Operator]:
    """Hermitian operators from one or several operators, labels or names of a parity."""
    operators = []
    for value in values if isinstance(values, list | tuple) else [values]:
        if isinstance(value, str) and value.startswith("parity"):
            value = _parity(value, hamiltonian)
        operator = operator_or_label(value)
        hermitian("a symmetry", operator)
        check_same_kind(operator, hamiltonian)
        operators.append(from_arrays(arrays_of(operator)[0], arrays_of(operator)[1].real))
    return operators


def _parity(name: str, hamiltonian: Operator) -> Operator:
    if name not in _PARITY_LETTERS or (name == "parity") != hamiltonian.fermionic:
        raise ValueError(
            f"{name!r} does not apply: use 'parity' for fermions, and 'parity-x', 'parity-y' or "
            "'parity-z' for spins"
        )
    factors = 4 * hamiltonian.sites + _PARITY_LETTERS[name]
    return wrap(Strings(np.array([0, len(factors)]), factors, hamiltonian.fermionic), np.ones(1))
