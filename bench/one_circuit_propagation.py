"""A circuit's C(n) by monoprop or paulistrings-rs, with a threshold. It needs no liouv."""

import json
import sys
import time
from functools import reduce
from typing import Any

import numpy as np

PAULI = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]], "I": np.eye(2)}


def by_monoprop(gates: list[Any], sites: int, site: int, periods: int, threshold: float) -> Any:
    from monoprop import Circuit, ExpGate, Pauli, PauliOperator, PauliPropagator

    generators = [ExpGate(PauliOperator({Pauli(*gate[:2]): 1.0}, sites)) for gate in gates]
    circuit, spin = Circuit(generators, sites, [-gate[2] / 2 for gate in gates]), Pauli("Z", [site])
    yield 1.0
    start = PauliOperator({spin: 1.0}, sites)
    propagator = PauliPropagator(start, [], cutoff=sites, lower_atol=threshold)
    for _ in range(periods):
        propagator.propagate(circuit)
        yield float(propagator.evolved_operator_coefficients([spin])[0].real)


def by_paulistrings(gates: list[Any], sites: int, site: int, periods: int, threshold: float) -> Any:
    """It takes a unitary on two sites, so it gets fused gates."""
    from paulistrings import Circuit, PauliSum, truncation

    circuit = Circuit(sites)
    for pair, matrix in fused(gates):
        circuit.unitary_2q(*pair, matrix)
    label = "I" * site + "Z" + "I" * (sites - site - 1)
    spin = operator = PauliSum.from_strings({label: 1.0}, num_qubits=sites)
    yield 1.0
    for _ in range(periods):
        operator = operator.propagate(circuit, truncation.coeff(threshold), "heisenberg")
        yield spin.overlap(operator).real


def fused(gates: list[Any]) -> list[tuple[list[int], np.ndarray]]:
    """A gate joins the latest block on its sites, or else waits for the first."""
    blocks: list[tuple[list[int], list[Any]]] = []
    latest: dict[int, int] = {}
    waiting: dict[int, list[Any]] = {}
    for gate in gates:
        places = gate[1]
        if len(places) == 2 and latest.get(places[0], -1) != latest.get(places[1], -2):
            blocks.append((places, [early for k in places for early in waiting.pop(k, [])]))
            latest |= dict.fromkeys(places, len(blocks) - 1)
        if places[0] in latest:
            blocks[latest[places[0]]][1].append(gate)
        else:
            waiting.setdefault(places[0], []).append(gate)
    return [(pair, unitary(pair, members)) for pair, members in blocks]


def unitary(pair: list[int], gates: list[Any]) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for letters, places, angle in gates:
        on_site = dict(zip(places, letters, strict=True))
        string = reduce(np.kron, [np.array(PAULI[on_site.get(k, "I")]) for k in pair])
        total = np.cos(angle / 2) * total - 1j * np.sin(angle / 2) * string @ total
    return total


def main() -> None:
    request = json.loads(sys.argv[1])
    method = {"monoprop": by_monoprop, "paulistrings": by_paulistrings}[request.pop("code")]
    values = method(**request)
    first = next(values)  # the circuit has been built
    began = time.process_time()
    print(json.dumps({"values": [first, *values], "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main()
