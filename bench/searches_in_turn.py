"""Runs a search for each JSON line on its input, and answers with a line of figures.

Two such processes that take turns on one core meet the same noise, which whole runs do not.
"""

import json
import os
import sys
import time
import warnings

import liouv


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    for line in sys.stdin:
        request = json.loads(line)
        case = request["case"]
        model = liouv.models.Model(case["model"], case["shape"])
        hamiltonian = model(case["strength"], case["seed"])
        began = time.process_time()
        result = liouv.find_lbit(hamiltonian, **request["options"])
        seconds = time.process_time() - began
        figures = {"Z": result.objective, "overlap": liouv.observe(result).overlap}
        print(json.dumps(figures | {"seconds": seconds}), flush=True)
        del result


if __name__ == "__main__":
    main()
