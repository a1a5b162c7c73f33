"""Checks of the operators that users pass to a search."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from liouv.algebra.labels import format_labels, parse_labels
from liouv.algebra.operator import Operator, arrays_of, check_same_kind, from_arrays, wrap
from liouv.algebra.strings import Strings
from liouv.errors import check_integer
from liouv.io.libraries import as_operator
from liouv.ranks.team import Team

_PARITY_LETTERS = {"parity-x": 1, "parity-z": 2, "parity-y": 3, "parity": 3}
_SAFE_SCALES = (1e-60, 1e60)  # a gradient's squared norm holds the fourth power


def hermitian(what: str, value: Any) -> Operator:
    """`value` with real coefficients and without its identity term, which commutes with all."""
    operator = as_operator(value)
    strings, coefficients = arrays_of(operator)
    if not operator.is_hermitian():
        worst = np.argmax(np.abs(coefficients.imag), keepdims=True)
        label, coefficient = wrap(strings.take(worst), coefficients[worst]).to_dict().popitem()
        raise ValueError(f"{what} is not Hermitian: {label!r} has the coefficient {coefficient}")
    kept = np.flatnonzero((strings.lengths > 0) & (coefficients.real != 0))
    if not len(kept):
        raise ValueError(f"{what} is {'the identity' if operator.norm() else 'empty or zero'}")
    if len(kept) == len(strings) and not np.iscomplexobj(coefficients):
        return wrap(strings, coefficients)
    return wrap(strings.take(kept), coefficients.real[kept])


def checked_hamiltonian(value: Any) -> Operator:
    hamiltonian = hermitian("the Hamiltonian", value)
    strings, coefficients = arrays_of(hamiltonian)
    if len(odd := np.flatnonzero(strings.odd)):
        label = format_labels(strings.take(odd[:1]))[0]
        raise ValueError(f"the Hamiltonian's term {label!r} changes fermion parity")
    scale = np.abs(coefficients).max()
    if not _SAFE_SCALES[0] <= scale <= _SAFE_SCALES[1]:
        raise ValueError(f"the Hamiltonian's largest coefficient is {scale:.1e}; use units near 1")
    return hamiltonian


def operator_or_label(value: Any) -> Operator:
    """A bare label stands for its Hermitian string."""
    if isinstance(value, str):
        return from_arrays(parse_labels([value])[0], np.ones(1))
    return as_operator(value)


def site_operator(site: Any, hamiltonian: Operator, letter: int | None = None) -> Operator:
    """One factor on `site`; by default Z, or for fermions 2n - 1."""
    site = check_integer("site", site)
    strings = arrays_of(hamiltonian)[0]
    if site > strings.sites[-1] or site not in strings.sites:
        raise ValueError(f"the Hamiltonian does not touch site {site}")
    letter = letter or strings.diagonal_letter
    return wrap(Strings.from_lists([[4 * site + letter]], strings.fermionic), np.ones(1))


def check_within(what: str, operator: Operator, hamiltonian: Operator) -> None:
    check_same_kind(operator, hamiltonian)
    if len(outside := np.setdiff1d(operator.sites, hamiltonian.sites, assume_unique=True)):
        raise ValueError(f"the Hamiltonian does not touch site {outside[0]}, on which {what} acts")


def basis_operator(basis: Any) -> Operator:
    """The distinct strings of some labels, or of an operator, at zero."""
    if isinstance(basis, str) or not isinstance(basis, Iterable | Operator):
        raise TypeError(f"basis must be a list of labels or an operator, not {basis!r}")
    strings = arrays_of(basis)[0] if isinstance(basis, Operator) else parse_labels(basis)[0]
    strings = arrays_of(from_arrays(strings, np.ones(len(strings))))[0]
    return wrap(strings, np.zeros(len(strings)))


def symmetry_list(values: Any, hamiltonian: Operator) -> list[Operator]:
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


def checksum(*operators: Operator) -> str:
    """A digest that ignores the order of terms."""
    digest = 0
    for operator in operators:
        strings, coefficients = arrays_of(operator)
        order = np.argsort(strings.fingerprints)
        for array in (strings.fingerprints[order], coefficients[order] + 0.0):
            digest = zlib.crc32(array.tobytes(), digest + strings.fermionic)
    return f"{digest:08x}"


def check_same_on_all_ranks(team: Team, **things: Any) -> None:
    if team.size == 1:
        return
    ours = {
        name: checksum(value) if isinstance(value, Operator) else value
        for name, value in things.items()
    }
    everyone = team.gather(ours)
    for rank, theirs in enumerate(everyone):
        for name, value in everyone[0].items():
            if theirs.get(name) != value:
                raise ValueError(
                    f"the {name} on rank {rank} differs from that on rank 0; give every rank the "
                    "same seed, or pass comm=MPI.COMM_SELF for independent searches"
                )
