"""One search by BIOMS with the paper's settings, for an interpreter that has BIOMS.

Its argument is a JSON object with the "terms" of H and the "site".
"""

import json
import re
import resource
import sys
import time

import bioms
import qosy


def operator(terms: dict) -> "qosy.Operator":
    strings = [qosy.opstring(re.sub("([XYZ])", r"\1 ", label)) for label in terms]
    return qosy.Operator(list(terms.values()), strings)


def main() -> None:
    request = json.loads(sys.argv[1])
    with open(request["terms"]) as stream:
        hamiltonian = operator(json.load(stream))
    settings = {
        "dbasis": 200,
        "truncation_size": 2000,
        "num_expansions": 12,
        "xtol": 1e-6,
        "global_op_type": "Pauli",
    }
    began = time.process_time()
    found = bioms.find_binary_iom(hamiltonian, operator({f"Z{request['site']}": 1.0}), settings)
    figures = {
        "cpu_seconds": time.process_time() - began,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        "commutator_norm": float(found[1]),
        "binarity": float(found[2]),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
