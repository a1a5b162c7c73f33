"""`Circuit`: one period of a drive."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.labels import format_labels, label_phases, parse_labels
from liouv.algebra.matrix import sites_of_matrix
from liouv.algebra.operator import Operator, arrays_of, from_arrays, wrap
from liouv.algebra.propagation import ROUNDING, Blocks, Program, propagated
from liouv.algebra.strings import Strings
from liouv.circuits.colouring import layered, shallow_order
from liouv.errors import BasisTooLargeError, check_integer, check_real
from liouv.lattice.conversion import as_lattice
from liouv.lattice.geometry import Lattice, common_lattice, fields_of
from liouv.runtime.atomic import PathLike, check_suffix, replacing
from liouv.runtime.ranks.memory import available_bytes
from liouv.runtime.ranks.team import Team

FORMAT, FORMAT_VERSION = "liouv-circuit", 1
_MATRIX_SITES = 12
_GATES_IN_REPR = 8
_BYTES_PER_TERM = 400  # of an evolved operator, with the rows that it is made from


class Circuit:
    """One period U of a Floquet circuit: gates exp(-i angle P / 2), for Pauli strings P.

    ``a + b`` is a and then b, which is the product ``b @ a``. ``a ** n`` repeats a period, and
    ``len(a)`` counts the gates. A circuit is immutable.

    Parameters
    ----------
    gates
        Pairs of a label such as "Z0 Z1" and an angle, in time order. "I" gives a global phase.
    lattice
        A `Lattice` or a networkx graph, for the centre and the distances.

    Attributes
    ----------
    lattice, sites
        The lattice or None, and the sites that the gates act on, ascending.
    measurements_left_out
        How many qubits were measured at the end of the circuit that this one was read from.

    Examples
    --------
    >>> kick = Circuit([("X0", np.pi / 2)])
    >>> (kick + kick).evolve(Operator({"Z0": 1}))
    Operator({'Z0': -1.0})
    """

    __hash__ = None  # type: ignore[assignment]
    fermionic = False
    measurements_left_out = 0

    def __init__(self, gates: Iterable[tuple[str, float]], lattice: Any = None) -> None:
        if isinstance(gates, Circuit):
            self.measurements_left_out = gates.measurements_left_out
            lattice = gates.lattice if lattice is None else lattice
            gates = gates.gates
        if isinstance(gates, Mapping | str) or not isinstance(gates, Iterable):
            raise TypeError(f"gates must be a list of (label, angle), not a {type(gates).__name__}")
        pairs = list(gates)
        for gate in pairs:
            if not isinstance(gate, tuple | list) or len(gate) != 2:
                raise TypeError(f"a gate is a pair such as ('Z0 Z1', 0.3), not {gate!r:.80}")
        strings, phases = parse_labels(label for label, _ in pairs)
        if strings.fermionic:
            raise ValueError("a circuit's gates act on spins, so their labels have only X, Y and Z")
        if len(odd := np.flatnonzero((phases * label_phases(strings)) != 1)):
            raise ValueError(f"the gate {pairs[odd[0]][0]!r} is no Pauli string")
        angles = [check_real(f"the angle of {label!r}", angle) for label, angle in pairs]
        self._take(strings, np.array(angles), None if lattice is None else as_lattice(lattice))

    @staticmethod
    def trotter(
        hamiltonian: Operator | Mapping[str, float], dt: float, order: int = 1
    ) -> "Circuit":
        """One Trotter step, which tends to exp(-i H dt) for a small dt.

        The terms on one site come first. The others follow in layers, by a colouring of the bonds.

        Parameters
        ----------
        hamiltonian
            A Hermitian operator of spins. Its lattice is kept.
        dt
            The step.
        order
            1, or 2 for half a step and then its mirror image.

        Returns
        -------
        Circuit
            With a gate of the angle 2 c dt for each term c P.

        Examples
        --------
        >>> Circuit.trotter({"X0 X1": 0.25, "Z0": 3}, 0.5)
        Circuit([('Z0', 3.0), ('X0 X1', 0.25)])
        """
        operator, step = Operator(hamiltonian), check_real("dt", dt)
        if operator.fermionic or not operator.is_hermitian():
            raise ValueError("a Trotter step needs a Hermitian operator of spins")
        if check_integer("order", order, 1) > 2:
            raise ValueError(f"order must be 1 or 2, not {order}")
        strings, coefficients = arrays_of(operator)
        rows = layered(strings)
        rows = rows if order == 1 else np.append(rows, rows[::-1])
        angles = 2 * step / order * coefficients.real[rows]
        return circuit_of(strings.take(rows), angles, getattr(hamiltonian, "lattice", None))

    @property
    def gates(self) -> list[tuple[str, float]]:
        """The label and the angle of each gate, in time order."""
        return list(zip(format_labels(self._strings), self._angles.tolist(), strict=True))

    @property
    def depth(self) -> int:
        """How many layers of two-site gates it takes, once the gates on each pair are fused."""
        return int(self._blocks.levels().max(initial=-1)) + 1

    def inverse(self) -> "Circuit":
        """U†, the circuit that undoes this one."""
        rows = np.arange(len(self))[::-1]
        return circuit_of(self._strings.take(rows), -self._angles[rows], self.lattice)

    def to_matrix(self, sites: Any = None) -> np.ndarray:
        """U as a dense matrix, on up to 12 `sites`, which are as for `Operator.to_sparse`."""
        sites = sites_of_matrix(sites, self.sites, _MATRIX_SITES)
        matrix = np.eye(2 ** len(sites), dtype=complex)
        for row, half in enumerate(self._angles / 2):
            string = wrap(self._strings.take(np.array([row])), np.ones(1)).to_sparse(sites)
            matrix = math.cos(half) * matrix - 1j * math.sin(half) * (string @ matrix)
        return matrix

    def evolve(
        self,
        operator: Operator | Mapping[str, Any] | str,
        periods: int = 1,
        *,
        threshold: float | None = None,
    ) -> Any:
        """U† O U after some periods, in the Heisenberg picture.

        Parameters
        ----------
        operator
            O, of spins: an `Operator`, a dictionary of terms or one label.
        periods
            How many.
        threshold
            After each gate on a pair of sites, drop the coefficients up to this size. Real and
            imaginary parts count apart. By default nothing is dropped.

        Returns
        -------
        Operator or tuple
            The evolved operator. With a `threshold` it is that and the weight that was dropped,
            which is the sum of the squares of those coefficients.
        """
        given = Operator({operator: 1} if isinstance(operator, str) else operator)
        if given.fermionic:
            raise TypeError("a circuit evolves operators of spins, not of fermions")
        floor = 0.0 if threshold is None else check_real("threshold", threshold)
        if floor < 0:
            raise ValueError(f"threshold must not be negative, as {floor} is")
        strings, coefficients = arrays_of(given)
        count = check_integer("periods", periods)
        evolved, dropped = self._evolved(from_arrays(strings, coefficients.real), count, floor)
        if np.iscomplexobj(coefficients):
            imaginary, more = self._evolved(from_arrays(strings, coefficients.imag), count, floor)
            evolved, dropped = evolved + 1j * imaginary, dropped + more
        return evolved if threshold is None else (evolved, dropped)

    def save(self, path: PathLike) -> None:
        """Write the gates and the lattice as JSON to `path`, for `liouv.read_circuit`."""
        if str(path).lower().endswith(".qasm"):
            raise ValueError(f"cannot write {path}: for OpenQASM, export io.to_qiskit(circuit)")
        check_suffix(path, [".json"], "a circuit is saved as JSON, so end its name with .json")
        head: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
        if self.lattice is not None:
            head["lattice"] = fields_of(self.lattice)
        gates = ",\n".join(map(json.dumps, self.gates))
        with replacing(path) as stream:
            text = json.dumps(head, default=np.ndarray.tolist)
            stream.write(f'{text[:-1]},\n"gates": [\n{gates}\n]}}\n'.encode())

    def __add__(self, later: "Circuit") -> "Circuit":
        if not isinstance(later, Circuit):
            return NotImplemented
        lattices = [item.lattice for item in (self, later) if item.lattice is not None]
        lattice = common_lattice(lattices) if lattices else None
        if lattices and lattice is None:
            raise ValueError("the two circuits are on different lattices")
        strings = Strings.join([self._strings, later._strings])
        return circuit_of(strings, np.append(self._angles, later._angles), lattice)

    def __radd__(self, earlier: Any) -> "Circuit":
        """So that `sum` joins circuits."""
        return self if isinstance(earlier, int) and earlier == 0 else NotImplemented

    def __matmul__(self, earlier: "Circuit") -> "Circuit":
        return earlier + self if isinstance(earlier, Circuit) else NotImplemented

    def __pow__(self, count: int) -> "Circuit":
        rows = np.tile(np.arange(len(self)), check_integer("the power of a circuit", count))
        return circuit_of(self._strings.take(rows), self._angles[rows], self.lattice)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Circuit):
            return NotImplemented
        return (
            np.array_equal(self._angles, other._angles)
            and np.array_equal(self._strings.offsets, other._strings.offsets)
            and np.array_equal(self._strings.factors, other._strings.factors)
        )

    def __len__(self) -> int:
        return len(self._angles)

    def __repr__(self) -> str:
        if len(self) <= _GATES_IN_REPR:
            return f"Circuit({self.gates})"
        shown = ", ".join(
            f"({label!r}, {angle:.6g})" for label, angle in self.gates[:_GATES_IN_REPR]
        )
        return f"Circuit([{shown}, ... {len(self):,} gates on {len(self.sites):,} sites])"

    def _evolved(self, real: Operator, periods: int, floor: float) -> tuple[Operator, float]:
        sites = np.union1d(self.sites, real.sites)
        blocks = blocks_of(self, sites).inverse()
        strings, coefficients = arrays_of(real)
        terms, dropped = Combination(strings.renumbered(sites), coefficients), 0.0
        floor = max(floor, 30 * ROUNDING * real.norm())
        most = int(available_bytes(Team()) / _BYTES_PER_TERM)
        for _ in range(periods):
            program = Program.of(blocks, terms.strings.sites)
            found = propagated(program, program.rows_of(terms), floor, most)
            if found is None:
                raise BasisTooLargeError(
                    f"the evolved operator has over {most:,} terms, which fill the memory; "
                    "give a higher threshold"
                )
            terms = program.operator_of(found.rows)
            dropped += found.dropped
        return wrap(terms.strings.placed_on(sites), terms.coefficients), dropped

    def _take(self, strings: Strings, angles: np.ndarray, lattice: Lattice | None) -> None:
        self._strings, self._angles = strings, angles
        self.lattice, self.sites = lattice, strings.sites
        if lattice is not None and len(outside := np.setdiff1d(self.sites, lattice.sites)):
            raise ValueError(f"a gate acts on site {outside[0]}, which the lattice lacks")

    @cached_property
    def _blocks(self) -> Blocks:
        order = shallow_order(self._strings)
        return Blocks.of_gates(
            self._strings.renumbered(self.sites).take(order), self._angles[order]
        )


def circuit_of(strings: Strings, angles: np.ndarray, lattice: Lattice | None) -> Circuit:
    circuit = Circuit.__new__(Circuit)
    circuit._take(strings, angles, lattice)
    return circuit


def gates_of(circuit: Circuit) -> tuple[Strings, np.ndarray]:
    """The strings and the angles. Do not modify."""
    return circuit._strings, circuit._angles


def blocks_of(circuit: Circuit, sites: np.ndarray) -> Blocks:
    """O → U O U†, with each site numbered by its place among the ascending `sites`."""
    places = np.append(np.searchsorted(sites, circuit.sites), -1)
    return Blocks(places[circuit._blocks.sites], circuit._blocks.matrices)


def terms_behind(subject: Operator | Circuit) -> Operator:
    """H itself. For a circuit, an operator that says which sites its gates join, how strongly."""
    if isinstance(subject, Operator):
        return subject
    rows = np.flatnonzero(subject._strings.lengths)
    sizes = np.abs(np.sin(subject._angles[rows] / 2)) + ROUNDING
    return from_arrays(subject._strings.take(rows), sizes)
