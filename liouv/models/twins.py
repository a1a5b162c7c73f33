"""The free twin of a Hamiltonian: fermions with its lattice, hopping and fields."""

from functools import reduce
from typing import Any

import numpy as np

from liouv.algebra.fermions import number
from liouv.algebra.labels import format_labels
from liouv.algebra.operator import Operator, arrays_of, from_arrays, wrap
from liouv.algebra.strings import MAJORANA_A, MAJORANA_B, OCCUPATION, Strings, X, Z
from liouv.algebra.turn import signed_images
from liouv.models.hamiltonian import Hamiltonian, on_lattice

_ADVICE = "give control a Model or a function instead"


def free_twin(hamiltonian: Any) -> Operator:
    """Without the interactions. Spins must conserve Sᶻ, and each σ⁺σ⁻ of theirs becomes a c†c."""
    if not isinstance(hamiltonian, Operator | dict):
        raise ValueError(f"a {type(hamiltonian).__name__} has no natural free twin; {_ADVICE}")
    strings, values = arrays_of(Operator(hamiltonian))
    flips = strings.sum_over_factors(strings.letters != strings.diagonal_letter)
    hops = (flips == 2) & (strings.lengths == 2)
    if strings.fermionic:
        hops = flips + 2 * (strings.lengths - flips) == 2
    elif len(strange := _changing_spin(strings, values, flips, hops)):
        (label,) = format_labels(strings.take(strange[:1]))
        raise ValueError(
            f"this model has no natural free twin: its term {label!r} is no field, hopping or "
            f"interaction of particles that are conserved; {_ADVICE}"
        )
    kept = np.flatnonzero(hops | ((flips == 0) & (strings.lengths == 1)))
    strings, values = strings.take(kept), values[kept]
    twin = wrap(strings, values) if strings.fermionic else _as_fermions(strings, values)
    if isinstance(hamiltonian, Hamiltonian):
        return on_lattice(twin, hamiltonian.lattice, hamiltonian.fields)
    return twin


def fermionic_version(name: str, operator: Operator) -> Operator:
    """A sum of products of σᶻ, with 2n - 1 in place of each."""
    terms = operator.to_dict()
    if set("".join(terms)) & set("XY"):
        raise ValueError(f"the {name} has X or Y, which the control's fermions lack; {_ADVICE}")
    return Operator.sum(
        reduce(Operator.__matmul__, (2 * number(int(word[1:])) - 1 for word in label.split()))
        * value
        for label, value in terms.items()
        if label != "I"
    )


def _changing_spin(
    strings: Strings, values: np.ndarray, flips: np.ndarray, hops: np.ndarray
) -> np.ndarray:
    """The terms that flip spins and are no part of a hop, which the quarter turn would keep."""
    rows = np.flatnonzero(hops)
    pairs, sites = strings.take(rows), int(strings.sites[-1]) + 1
    turned, signs = signed_images(pairs, sites)
    partners = pairs.positions_of(turned)
    images = np.append(values[rows], 0)[partners] * signs
    unequal = rows[~np.isclose(images, values[rows], 1e-12, 0)]
    return np.append(unequal, np.flatnonzero((flips > 0) & ~hops))


def _as_fermions(strings: Strings, values: np.ndarray) -> Operator:
    """Jordan and Wigner's map for neighbours, with spin up as the full site, for every pair."""
    letters, is_first = strings.letters, np.zeros(len(strings.letters), bool)
    is_first[strings.offsets[:-1]] = True
    # X X, Y Y, X Y and Y X become -i B A, i A B, i B B and -i A A.
    majoranas = np.where((letters == X) == is_first, MAJORANA_B, MAJORANA_A)
    majoranas[letters == Z] = OCCUPATION
    ends_with_x = (strings.lengths == 2) & (letters[strings.offsets[1:] - 1] == X)
    fermions = Strings.from_factors(strings.offsets, strings.factor_sites, majoranas, True)
    return from_arrays(fermions, np.where(ends_with_x, -values, values))
