"""Conversions to and from Qiskit, OpenFermion, PennyLane and Cirq, none of which liouv needs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from liouv.algebra.fermions import fermion_operator, normal_ordered
from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.errors import check_choice, check_integer, plain_number
from liouv.io import gates
from liouv.io.static_lists import refusal_of_hamiltonian
from liouv.runtime.packages import require

_NO_WIRE = "as in liouv.io.from_pennylane(operator, wires=operator.wires)"
_NO_QUBIT = (
    "as in liouv.io.from_cirq(operator, qubits=operator.qubits), or for a circuit with "
    "qubits=sorted(circuit.all_qubits())"
)


def as_operator(value: Any) -> Operator:
    """An `Operator` from one, from a dict of terms, or from another library's operator."""
    subject = as_subject(value)
    if isinstance(subject, Circuit):
        raise TypeError("this needs an operator, and does not apply to a circuit")
    return subject


def as_subject(value: Any) -> Operator | Circuit:
    """What a search can be run on: as `as_operator`, or a circuit of ours, Qiskit or Cirq."""
    if isinstance(value, Operator | Circuit):
        return value
    converters: dict[str, Callable[[Any], Operator]] = {
        "qiskit": from_qiskit,
        "openfermion": from_openfermion,
        "pennylane": from_pennylane,
        "cirq": from_cirq,
    }
    for kind in type(value).__mro__:
        package = str(kind.__module__).partition(".")[0]
        if package in converters:
            return converters[package](value)
        if package == "quspin":
            raise refusal_of_hamiltonian(value)
    if isinstance(value, Mapping):
        return Operator(value)
    raise TypeError(
        "expected an Operator, a dict of terms, or an operator of Qiskit, OpenFermion, PennyLane "
        f"or Cirq, not {type(value).__name__}; read_operator reads a file, and io.from_quspin a "
        "static list"
    )


def from_qiskit(operator: Any) -> Any:
    """Ours for Qiskit's `SparsePauliOp`, `SparseObservable`, `Pauli` or `QuantumCircuit`.

    Qubit k is site k. A transpiled circuit gets back the qubits of the one that it was made from.
    """
    kinds = _kinds(operator)
    if "QuantumCircuit" in kinds:
        return gates.from_qiskit_circuit(operator)
    if "Pauli" in kinds:
        operator = require("qiskit.quantum_info", "from_qiskit").SparsePauliOp(operator)
    if not hasattr(operator, "to_sparse_list"):
        raise TypeError(
            f"expected a SparsePauliOp of Qiskit 1.3 or later, not {type(operator).__name__}; "
            "SparsePauliOp.from_operator converts a matrix"
        )
    return Operator(
        (" ".join(map("{}{}".format, letters, qubits)), value)
        for letters, qubits, value in gates.qiskit_terms(operator)
    )


def to_qiskit(operator: Operator | Circuit, num_qubits: int | None = None) -> Any:
    """Qiskit's `SparsePauliOp` for an `operator` of spins, or its circuit for a `Circuit`.

    Site k is qubit k. By default `num_qubits` is as many as reach the last site.
    """
    needed = int(operator.sites.max(initial=0)) + 1
    count = needed if num_qubits is None else check_integer("num_qubits", num_qubits, needed)
    if isinstance(operator, Circuit):
        return gates.to_qiskit_circuit(operator, count)
    terms = [(*_spin_factors(label, "Qiskit"), value) for label, value in _terms(operator)]
    module = require("qiskit.quantum_info", "to_qiskit")
    return module.SparsePauliOp.from_sparse_list(terms, count)


def from_openfermion(operator: Any) -> Operator:
    """The `Operator` for a `QubitOperator`, a `FermionOperator` or a `MajoranaOperator`."""
    kinds = _kinds(operator)
    if not kinds & {"QubitOperator", "FermionOperator", "MajoranaOperator"}:
        raise TypeError(
            f"expected a qubit, fermion or Majorana operator, not {type(operator).__name__}"
        )

    def spelled(factor: Any) -> str:
        if "MajoranaOperator" in kinds:
            return f"{'AB'[factor % 2]}{factor // 2}"
        site, action = factor
        return f"{action}{site}" if "QubitOperator" in kinds else _ladder(site, action == 1)

    terms = [(" ".join(map(spelled, term)), value) for term, value in operator.terms.items()]
    return fermion_operator(terms) if "FermionOperator" in kinds else Operator(terms)


def to_openfermion(operator: Operator, kind: str | None = None) -> Any:
    """OpenFermion's operator for one of ours, with no small term dropped.

    `kind` is "qubit", "fermion" or "majorana"; by default whichever of the first two fits.
    """
    kind = kind or ("fermion" if operator.fermionic else "qubit")
    check_choice("kind", kind, ("qubit", "fermion", "majorana"))
    if len(operator.sites) and (kind == "qubit") == operator.fermionic:
        raise TypeError(f"spin and fermion operators cannot be mixed: this is no {kind} operator")
    terms: dict[tuple[Any, ...], complex] = defaultdict(float)
    for label, value in normal_ordered(operator) if kind == "fermion" else _terms(operator):
        terms[tuple(_openfermion_factor(token) for token in label.split())] += value
    result = getattr(require("openfermion", "to_openfermion"), f"{kind.capitalize()}Operator")()
    # Its own addition would drop terms below 1e-8.
    result.terms = {term: value for term, value in terms.items() if value}
    return result


def from_pennylane(operator: Any, wires: Sequence[Any] | None = None) -> Operator:
    """The `Operator` for a sum of PennyLane's Pauli words, a `FermiWord` or a `FermiSentence`.

    `wires` lists the wire of site 0, of site 1, and so on. By default each wire is a site number.
    """
    kinds, site_of = _kinds(operator), _numbering(wires, plain_number, _NO_WIRE)
    if kinds & {"FermiWord", "FermiSentence"}:
        words = [(operator, 1)] if "FermiWord" in kinds else operator.items()
        # A word maps (place in the product, orbital) to "+" or "-".
        return fermion_operator(
            (" ".join(_ladder(site_of(k[1]), word[k] == "+") for k in sorted(word)), value)
            for word, value in words
        )
    sentence = getattr(operator, "pauli_rep", None)
    if sentence is None:
        raise TypeError(
            f"expected a sum of Pauli words, not {type(operator).__name__}; convert a small one "
            "with qml.pauli_decompose(qml.matrix(op), wire_order=op.wires)"
        )
    return Operator(
        (" ".join(f"{letter}{site_of(wire)}" for wire, letter in word.items()), value)
        for word, value in sentence.items()
    )


def to_pennylane(operator: Operator) -> Any:
    """PennyLane's `Hamiltonian` for an `operator` of spins, or its `FermiSentence` for fermions.

    Site k is wire k.
    """
    qml = require("pennylane", "to_pennylane")
    if operator.fermionic:
        words: dict[Any, complex] = defaultdict(float)
        for label, value in normal_ordered(operator):
            ladders = enumerate(map(_openfermion_factor, label.split()))
            word = {(place, site): "-+"[dagger] for place, (site, dagger) in ladders}
            words[qml.fermi.FermiWord(word)] += value
        return qml.fermi.FermiSentence({word: value for word, value in words.items() if value})
    terms = _terms(operator) or [("", 0.0)]
    idle = operator.sites[:1].tolist() or [0]
    products = [
        qml.pauli.PauliWord(dict(map(_openfermion_factor, label.split()))).operation(idle)
        for label, _ in terms
    ]
    return qml.Hamiltonian([value for _, value in terms], products)


def from_cirq(operator: Any, qubits: Sequence[Any] | None = None) -> Any:
    """The `Operator` for Cirq's `PauliSum` or `PauliString`, or the `Circuit` for its circuit.

    `qubits` lists the qubit of site 0, of site 1, and so on. By default ``LineQubit(k)`` is site k,
    and other qubits are refused.
    """
    kinds = _kinds(operator)
    site_of = _numbering(qubits, _line_number, _NO_QUBIT)
    if "AbstractCircuit" in kinds:
        return gates.from_cirq_circuit(operator, site_of)
    if not kinds & {"PauliSum", "PauliString"}:
        raise TypeError(f"expected a PauliSum or a PauliString, not {type(operator).__name__}")
    return Operator(
        (" ".join(f"{pauli}{site_of(qubit)}" for qubit, pauli in term.items()), term.coefficient)
        for term in (operator if "PauliSum" in kinds else [operator])
    )


def to_cirq(operator: Operator | Circuit, qubits: Sequence[Any] | None = None) -> Any:
    """Cirq's `PauliSum` for an `operator` of spins, or its circuit for a `Circuit`.

    Site k is ``qubits[k]``, and by default ``LineQubit(k)``.
    """
    pairs = [] if isinstance(operator, Circuit) else _terms(operator)
    terms = [(*_spin_factors(label, "Cirq"), value) for label, value in pairs]
    if qubits is not None:
        qubits = list(_distinct(qubits))
        if (last := operator.sites.max(initial=-1)) >= len(qubits):
            raise ValueError(
                f"the operator acts on site {last}, but there are {len(qubits)} qubits"
            )
    cirq = require("cirq", "to_cirq")
    qubit_of = cirq.LineQubit if qubits is None else qubits.__getitem__
    if isinstance(operator, Circuit):
        return gates.to_cirq_circuit(operator, qubit_of)
    strings = []
    for letters, sites, value in terms:
        paulis = {qubit_of(k): getattr(cirq, name) for name, k in zip(letters, sites, strict=True)}
        strings.append(cirq.PauliString(paulis, coefficient=value))
    return cirq.PauliSum.from_pauli_strings(strings)


def _kinds(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _ladder(site: int, creates: bool) -> str:
    return f"{site}^" if creates else str(site)


def _line_number(qubit: Any) -> int | None:
    return qubit.x if _kinds(qubit) & {"LineQubit", "LineQid"} else None


def _distinct(listed: Iterable[Any]) -> dict[Any, int]:
    sites: dict[Any, int] = {}
    for site, item in enumerate(listed):
        if sites.setdefault(item, site) != site:
            raise ValueError(f"{item!r} is listed twice")
    return sites


def _numbering(
    listed: Iterable[Any] | None, own_number: Callable[[Any], Any], remedy: str
) -> Callable[[Any], int]:
    """From a wire or qubit to its site: its place among the `listed` ones, or its own number."""
    sites = None if listed is None else _distinct(listed)

    def site_of(item: Any) -> int:
        site = own_number(item) if sites is None else sites.get(item)
        if not isinstance(site, int) or site < 0:
            raise ValueError(f"{item!r} has no site number; list all in the sites' order, {remedy}")
        return site

    return site_of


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
