"""Checks of the operators that users pass to a search."""

import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from liouv.algebra.labels import format_labels, parse_labels
from liouv.algebra.operator import Operator, arrays_of, check_same_kind, from_arrays, wrap
from liouv.circuits.circuit import Circuit, gates_of
from liouv.errors import plain_number
from liouv.io.libraries import as_operator, as_subject
from liouv.lattice import Lattice
from liouv.lattice.conversion import as_lattice, site_number
from liouv.runtime.ranks.team import Team

_SAFE_SCALES = (1e-60, 1e60)  # a gradient's squared norm holds the fourth power


def check_hermitian(what: str, operator: Operator) -> Operator:
    if not operator.is_hermitian():
        strings, coefficients = arrays_of(operator)
        worst = np.argmax(np.abs(coefficients.imag), keepdims=True)
        label, coefficient = wrap(strings.take(worst), coefficients[worst]).to_dict().popitem()
        raise ValueError(f"{what} is not Hermitian: {label!r} has the coefficient {coefficient}")
    return operator


def hermitian(what: str, value: Any) -> Operator:
    """`value` with real coefficients and without its identity term, which commutes with all."""
    operator = check_hermitian(what, as_operator(value))
    strings, coefficients = arrays_of(operator)
    kept = np.flatnonzero((strings.lengths > 0) & (coefficients.real != 0))
    if not len(kept):
        raise ValueError(
            f"{what} is {'a multiple of the identity' if operator.norm() else 'empty or zero'}"
        )
    if len(kept) == len(strings) and not np.iscomplexobj(coefficients):
        return wrap(strings, coefficients)
    return wrap(strings.take(kept), coefficients.real[kept])


def checked_subject(value: Any) -> Operator | Circuit:
    """A Hamiltonian or a circuit."""
    if not isinstance(subject := as_subject(value), Circuit):
        return checked_hamiltonian(subject)
    if not len(subject.sites):
        raise ValueError("the circuit has no gate but the identity")
    return subject


def checked_quasienergy(value: Any) -> int | str:
    if isinstance(value, str):
        names: dict[str, int | str] = {"0": 0, "pi": "pi", "π": "pi"}
        if value.strip().lower() in names:
            return names[value.strip().lower()]
    elif (number := plain_number(value)) is not None and abs(number) in (0, math.pi):
        return "pi" if number else 0
    raise ValueError(
        f'quasienergy must be 0 or "pi", as only those suit a Hermitian τ, not {value!r}'
    )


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


def check_touches(hamiltonian: Operator, site: int) -> int:
    if site > hamiltonian.sites[-1] or site not in hamiltonian.sites:
        raise ValueError(f"the Hamiltonian does not touch site {site}")
    return site


def check_within(what: str, operator: Operator, hamiltonian: Operator) -> None:
    check_same_kind(operator, hamiltonian)
    if len(outside := np.setdiff1d(operator.sites, hamiltonian.sites, assume_unique=True)):
        raise ValueError(f"the Hamiltonian does not touch site {outside[0]}, on which {what} acts")


def lattice_of(given: Any, hamiltonian: Operator, lattice: Any) -> Lattice | None:
    """`lattice`, or else the one that the `given` Hamiltonian brings."""
    if lattice is None:
        return getattr(given, "lattice", None)
    lattice = as_lattice(lattice)
    if len(outside := np.setdiff1d(hamiltonian.sites, lattice.sites)):
        raise ValueError(f"the Hamiltonian acts on site {outside[0]}, which the lattice lacks")
    return lattice


def chosen_site(site: Any, lattice: Lattice | None) -> int:
    """The number of a site; by default of the lattice's centre."""
    if site is not None:
        return site_number(site, lattice)
    if lattice is None:
        raise ValueError(
            "give a site, or a start or a reference: this Hamiltonian has no lattice with a centre"
        )
    return lattice.centre


def normalised(what: str, operator: Operator, hamiltonian: Operator) -> Operator:
    check_within(what, operator, hamiltonian)
    # hypot neither overflows nor, on sorted sizes, depends on the order of the terms.
    return operator / math.hypot(*np.sort(np.abs(arrays_of(operator)[1])))


def basis_operator(basis: Any) -> Operator:
    """The distinct strings of some labels, or of an operator, at zero."""
    if isinstance(basis, str) or not isinstance(basis, Iterable | Operator):
        raise TypeError(f"basis must be a list of labels or an operator, not {basis!r}")
    strings = arrays_of(basis)[0] if isinstance(basis, Operator) else parse_labels(basis)[0]
    strings = arrays_of(from_arrays(strings, np.ones(len(strings))))[0]
    return wrap(strings, np.zeros(len(strings)))


def checksum(*operators: Operator | Circuit) -> str:
    """A digest that ignores the order of terms, but not that of gates."""
    digest = 0
    for operator in operators:
        if isinstance(operator, Circuit):
            strings, coefficients = gates_of(operator)
            order = np.arange(len(strings))
        else:
            strings, coefficients = arrays_of(operator)
            order = np.argsort(strings.fingerprints)
        for array in (strings.fingerprints[order], coefficients[order] + 0.0):
            digest = zlib.crc32(array.tobytes(), digest + strings.fermionic)
    return f"{digest:08x}"


def check_same_on_all_ranks(team: Team, **things: Any) -> None:
    if team.size == 1:
        return
    everyone = team.gather({name: _comparable(value) for name, value in things.items()})
    for rank, theirs in enumerate(everyone):
        for name, value in everyone[0].items():
            if theirs.get(name) != value:
                raise ValueError(
                    f"the {name} on rank {rank} differs from that on rank 0; give every rank the "
                    "same seed, or pass comm=MPI.COMM_SELF for independent searches"
                )


def _comparable(value: Any) -> Any:
    if isinstance(value, Operator | Circuit):
        return checksum(value)
    if isinstance(value, tuple):
        return list(map(_comparable, value))
    return value.tolist() if isinstance(value, np.ndarray) else value
