"""Conversions to and from Qiskit, OpenFermion and QuSpin, none of which liouv needs."""

import functools
import operator as arithmetic
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from liouv.algebra.fermions import annihilate, create, fermion_operator, ladder_terms, number
from liouv.algebra.operator import Operator
from liouv.errors import check_choice, check_integer
from liouv.packages import require

# QuSpin's x, y and z in units of σ, and its ± in units of X ± iY, by its argument `pauli`.
_QUSPIN_UNITS = {1: (1.0, 1.0), -1: (1.0, 0.5), 0: (0.5, 0.5)}


def as_operator(value: Any) -> Operator:
    """An `Operator` from one, from a dict of terms, or from Qiskit or OpenFermion."""
    if isinstance(value, Operator):
        return value
    if isinstance(value, Mapping):
        return Operator(value)
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "qiskit" in packages:
        return from_qiskit(value)
    if "openfermion" in packages:
        return from_openfermion(value)
    raise TypeError(
        "expected an Operator, a dict of terms, or a Qiskit or OpenFermion operator, not "
        f"{type(value).__name__}; read_operator reads a file, and io.from_quspin a static list"
    )


def from_qiskit(operator: Any) -> Operator:
    """From a `SparsePauliOp`; qubit k is site k."""
    if not hasattr(operator, "to_sparse_list"):
        raise TypeError(f"expected a SparsePauliOp, not {type(operator).__name__}")
    return Operator(
        (" ".join(map("{}{}".format, letters, qubits)), value)
        for letters, qubits, value in operator.to_sparse_list()
    )


def to_qiskit(operator: Operator, num_qubits: int | None = None) -> Any:
    """A `SparsePauliOp`, by default up to the last site."""
    needed = int(operator.sites.max(initial=0)) + 1
    count = needed if num_qubits is None else check_integer("num_qubits", num_qubits, needed)
    terms = [(*_spin_factors(label, "Qiskit"), value) for label, value in _terms(operator)]
    module = require("qiskit.quantum_info", "to_qiskit")
    return module.SparsePauliOp.from_sparse_list(terms, count)


def from_openfermion(operator: Any) -> Operator:
    """From a `QubitOperator`, `FermionOperator` or `MajoranaOperator`."""
    kinds = {kind.__name__ for kind in type(operator).__mro__}
    if not kinds & {"QubitOperator", "FermionOperator", "MajoranaOperator"}:
        raise TypeError(
            f"expected a qubit, fermion or Majorana operator, not {type(operator).__name__}"
        )

    def spelled(factor: Any) -> str:
        if "MajoranaOperator" in kinds:
            return f"{'AB'[factor % 2]}{factor // 2}"
        site, action = factor
        return f"{action}{site}" if "QubitOperator" in kinds else f"{site}{'^' * action}"

    terms = [(" ".join(map(spelled, term)), value) for term, value in operator.terms.items()]
    return fermion_operator(terms) if "FermionOperator" in kinds else Operator(terms)


def to_openfermion(operator: Operator, kind: str | None = None) -> Any:
    """A "qubit", "fermion" or "majorana" operator; by default one of the first two."""
    kind = kind or ("fermion" if operator.fermionic else "qubit")
    check_choice("kind", kind, ("qubit", "fermion", "majorana"))
    if len(operator.sites) and (kind == "qubit") == operator.fermionic:
        raise TypeError(f"spin and fermion operators cannot be mixed: this is no {kind} operator")
    terms: dict[tuple[Any, ...], complex] = defaultdict(float)
    for label, value in ladder_terms(operator) if kind == "fermion" else _terms(operator):
        terms[tuple(_openfermion_factor(token) for token in label.split())] += value
    result = getattr(require("openfermion", "to_openfermion"), f"{kind.capitalize()}Operator")()
    # Its own addition would drop terms below 1e-8.
    result.terms = {term: value for term, value in terms.items() if value}
    return result


def from_quspin(static: Iterable[Any], pauli: int = 1, *, fermions: bool = False) -> Operator:
    """From a static list, with the `pauli` of its spin basis, or for spinless `fermions`."""
    units = _quspin_units(pauli)
    factor = functools.cache(
        _quspin_fermion if fermions else functools.partial(_quspin_spin, units=units)
    )
    terms = []
    for letters, couplings in static:
        for value, *sites in couplings:
            if len(sites) != len(letters):
                raise ValueError(f"{letters!r} needs {len(letters)} sites, not {sites}")
            checked = [check_integer("a site", site) for site in sites]
            product = map(factor, letters, checked)
            terms.append(functools.reduce(arithmetic.matmul, product, Operator({"I": value})))
    return Operator.sum(terms)


def to_quspin(operator: Operator, pauli: int = 1) -> list[list[Any]]:
    """A static list for a spin basis with this `pauli`, or for a spinless fermion basis."""
    unit = _quspin_units(pauli)[0]
    groups = defaultdict(list)
    for label, value in ladder_terms(operator) if operator.fermionic else _terms(operator):
        if operator.fermionic:
            letters = "".join("+" if "^" in token else "-" for token in label.split())
            sites = [int(token.rstrip("^")) for token in label.split()]
        else:
            letters, sites = _spin_factors(label, "QuSpin")
            value /= unit ** len(sites)
        groups[letters.lower() or "I"].append([value, *(sites or [0])])
    return [[letters, couplings] for letters, couplings in groups.items()]


def _terms(operator: Operator) -> list[tuple[str, Any]]:
    """With the empty label for the identity."""
    return [(label.strip("I"), value) for label, value in operator.to_dict().items()]


def _spin_factors(label: str, library: str) -> tuple[str, list[int]]:
    if label.startswith(("A", "B")):
        raise TypeError(f"{library} takes spin operators here, and this one is fermionic")
    return "".join(token[0] for token in label.split()), [int(item[1:]) for item in label.split()]


def _openfermion_factor(token: str) -> Any:
    if token[0] in "AB":
        return 2 * int(token[1:]) + (token[0] == "B")
    if token[0] in "XYZ":
        return int(token[1:]), token[0]
    return int(token.rstrip("^")), int("^" in token)


def _quspin_units(pauli: int) -> tuple[float, float]:
    if pauli not in _QUSPIN_UNITS:
        raise ValueError(f"pauli must be 1, -1 or 0, not {pauli!r}")
    return _QUSPIN_UNITS[pauli]


def _quspin_spin(letter: str, site: int, units: tuple[float, float]) -> Operator:
    check_choice("QuSpin spin operator", letter, "xyz+-I")
    if letter in "+-":
        return units[1] * Operator({f"X{site}": 1, f"Y{site}": 1j if letter == "+" else -1j})
    return Operator({"I": 1} if letter == "I" else {f"{letter.upper()}{site}": units[0]})


def _quspin_fermion(letter: str, site: int) -> Operator:
    check_choice("QuSpin fermion operator", letter, "+-nzI")
    if letter in "+-":
        return create(site) if letter == "+" else annihilate(site)
    return Operator({"I": 1}) if letter == "I" else number(site) - 0.5 * (letter == "z")
