"""C(t) by monoprop's Pauli propagation, in second-order Trotter steps. It needs no liouv."""

import json
import sys
import time

from monoprop import Circuit, ExpGate, Pauli, PauliOperator, PauliPropagator


def main() -> None:
    request = json.loads(sys.argv[1])
    sites, step, spin = request["sites"], request["step"], Pauli("Z", [request["site"]])
    # Terms of Z alone commute, so in the middle of the symmetric step they need no halving.
    diagonal = [term for term in request["terms"] if set(term[0]) == {"Z"}]
    halves = [(*term[:2], term[2] / 2) for term in request["terms"] if term not in diagonal]
    order = [*halves, *diagonal, *reversed(halves)] * round(request["interval"] / step)
    gates = [ExpGate(PauliOperator({Pauli(*term[:2]): 1.0}, sites)) for term in order]
    circuit = Circuit(gates, sites, [step * term[2] for term in order])
    began, values = time.process_time(), [1.0]
    propagator = PauliPropagator(
        PauliOperator({spin: 1.0}, sites), [], cutoff=sites, lower_atol=request["threshold"]
    )
    for _ in range(request["intervals"]):
        propagator.propagate(circuit)
        values.append(float(propagator.evolved_operator_coefficients([spin])[0].real))
    print(json.dumps({"values": values, "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main()
