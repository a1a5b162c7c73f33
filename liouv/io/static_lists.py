"""Conversions to and from QuSpin's static lists."""

import functools
import operator as arithmetic
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from liouv.algebra.fermions import annihilate, create, majorana, normal_ordered, number
from liouv.algebra.operator import Operator
from liouv.errors import check_choice, check_flag, check_integer

# QuSpin's x, y and z in units of σ, and its ± in units of X ± iY, by its argument `pauli`.
_UNITS = {1: (1.0, 1.0), -1: (1.0, 0.5), 0: (0.5, 0.5)}


def from_quspin(static: Iterable[Any], pauli: int = 1, *, fermions: bool = False) -> Operator:
    """The `Operator` for a `static` list, as `quspin.operators.hamiltonian` takes it.

    `pauli` is that argument of the spin basis: 1, -1 or 0. `fermions` says that the basis is one of
    fermions. In a spinful string such as ``"+-|n"``, site i has the modes 2i (left of the bar) and
    2i + 1, as in `liouv.models.anderson_hubbard`.

    >>> from_quspin([["zz", [[1.0, 0, 1]]], ["x", [[0.5, 0]]]], pauli=0)
    Operator({'Z0 Z1': 0.25, 'X0': 0.25})
    """
    if hasattr(static, "basis"):
        raise refusal_of_hamiltonian(static)
    units = _units(pauli)
    factor = functools.cache(_fermion if fermions else functools.partial(_spin, units=units))
    terms, spinful = [], set()
    for string, couplings in static:
        up, bar, down = string.partition("|")
        spinful.add(bool(bar))
        if bar and not fermions:
            raise ValueError(f"{string!r} is a string of spinful fermions; pass fermions=True")
        if len(spinful) > 1:
            raise ValueError(f"{string!r}: spinful strings, with a |, cannot be mixed with others")
        for value, *sites in couplings:
            if len(sites) != len(up + down):
                raise ValueError(f"{string!r} needs {len(up + down)} sites, not {sites}")
            modes = [check_integer("a site", site) for site in sites]
            if bar:
                modes = [2 * site + (place >= len(up)) for place, site in enumerate(modes)]
            product = map(factor, up + down, modes)
            terms.append(functools.reduce(arithmetic.matmul, product, Operator({"I": value})))
    return Operator.sum(terms)


def to_quspin(operator: Operator, pauli: int = 1, *, spinful: bool = False) -> list[list[Any]]:
    """QuSpin's static list for an `operator` of spins or of fermions.

    `pauli` is that argument of the spin basis: 1, -1 or 0. With `spinful` the list is for a basis
    of spinful fermions, with the modes 2i and 2i + 1 on site i.
    """
    unit, spinful = _units(pauli)[0], check_flag("spinful", spinful)
    if spinful and len(operator.sites) and not operator.fermionic:
        raise TypeError("spinful is for fermions, and this is an operator of spins")
    groups = defaultdict(list)
    terms = normal_ordered(operator) if operator.fermionic else operator.to_dict().items()
    for label, value in terms:
        tokens = label.strip("I").split()
        if operator.fermionic:
            factors = [("+" if "^" in token else "-", int(token.rstrip("^"))) for token in tokens]
        else:
            factors = [(token[0].lower(), int(token[1:])) for token in tokens]
            value /= unit ** len(factors)
        factors = factors or [("I", 0)]
        string = "".join(letter for letter, _ in factors)
        sites = [site for _, site in factors]
        if spinful:
            # QuSpin writes the up spins first, and each pair that changes places gives a sign.
            spins = [mode % 2 for mode in sites]
            value *= (-1) ** sum(sum(spins[:k]) for k, is_down in enumerate(spins) if not is_down)
            up, down = ([(a, m // 2) for a, m in factors if m % 2 == spin] for spin in (0, 1))
            string = "|".join("".join(letter for letter, _ in part) for part in (up, down))
            sites = [site for _, site in up + down]
        groups[string].append([value, *sites])
    return [[string, couplings] for string, couplings in groups.items()]


def refusal_of_hamiltonian(value: Any) -> TypeError:
    """QuSpin's objects hold a matrix, and arithmetic does not update the list it came from."""
    basis = getattr(value, "basis", None)
    fermions = "fermion" in type(basis).__name__
    if not fermions and (states := getattr(basis, "sps", 2)) != 2:
        return TypeError(f"this QuSpin basis has {states} states on a site, and liouv has only two")
    # The + and - of hard-core bosons are those of a spin with pauli=0.
    pauli = 0 if "boson" in type(basis).__name__ else int(getattr(basis, "_pauli", 1))
    how = "fermions=True" if fermions else f"pauli={pauli}"
    return TypeError(
        f"QuSpin's {type(value).__name__} is a matrix and not a sum of terms; convert the static "
        f"list that it was built from: liouv.io.from_quspin(static, {how})"
    )


def _units(pauli: int) -> tuple[float, float]:
    if pauli not in _UNITS:
        raise ValueError(f"pauli must be 1, -1 or 0, not {pauli!r}")
    return _UNITS[pauli]


def _spin(letter: str, site: int, units: tuple[float, float]) -> Operator:
    if letter == "n":
        raise ValueError(
            "QuSpin's spins have no operator 'n'; for fermions, pass fermions=True, "
            "and for hard-core bosons write it as '+-'"
        )
    check_choice("QuSpin spin operator", letter, "xyz+-I")
    if letter in "+-":
        return units[1] * Operator({f"X{site}": 1, f"Y{site}": 1j if letter == "+" else -1j})
    return Operator({"I": 1} if letter == "I" else {f"{letter.upper()}{site}": units[0]})


def _fermion(letter: str, site: int) -> Operator:
    check_choice("QuSpin fermion operator", letter, "+-nzxyI")
    if letter in "+-":
        return create(site) if letter == "+" else annihilate(site)
    if letter in "xy":
        return majorana(2 * site + (letter == "y"))
    return {"I": Operator({"I": 1}), "n": number(site), "z": number(site) - 0.5}[letter]
