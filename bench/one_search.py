"""One measured search, on any number of ranks. Its argument is a JSON object.

"case" names a model with its shape, strength and seed, or a "file" and a "site". "options" go
to the function that "find" names, by default `find_lbit`, and "repeats" says how often; the
quickest counts. CPU time and memory above idle are those of the rank that needs most. With
"one_core" all ranks share the first core.
"""

import json
import os
import resource
import sys
import time
import warnings

import liouv
from liouv.runtime.ranks.world import team_of


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    request = json.loads(sys.argv[1])
    if request.get("one_core"):
        os.sched_setaffinity(0, {0})
    case, options = request["case"], request.get("options", {})
    if "file" in case:
        hamiltonian = liouv.read_operator(case["file"])
    else:
        model = liouv.models.Model(case["model"], case["shape"], **case.get("parameters", {}))
        hamiltonian = model(case["strength"], case["seed"])
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    warnings.simplefilter("error", liouv.errors.OptionWarning)
    find = getattr(liouv, request.get("find", "find_lbit"))
    with warnings.catch_warnings():  # loads the kernels and starts PETSc
        warnings.simplefilter("ignore")
        small = {"max_basis": 450} | ({"exact_binarity": False} if find is liouv.find_lbit else {})
        find(hamiltonian, site=case.get("site"), **options | small)
    idle = peak_mb()
    runs = []
    for _ in range(request.get("repeats", 1)):
        result, began = None, time.process_time()
        result = find(hamiltonian, site=case.get("site"), **options)
        runs.append((result.seconds, time.process_time() - began, result.timings))
    seconds, _, timings = min(runs, key=lambda run: run[0])
    team = team_of(None)
    with team.together():
        ours = (peak_mb(), peak_mb() - idle, min(run[1] for run in runs))
        peaks, above_idle, cpu_seconds = zip(*team.gather(ours), strict=True)
    figures = {
        "strings": result.basis_size,
        "seconds": seconds,
        "cpu_seconds": max(cpu_seconds),
        "total_cpu_seconds": sum(cpu_seconds),
        **timings,
        "rank_mb": max(peaks),
        "total_mb": sum(peaks),
        "idle_mb": idle,
        "search_mb": max(above_idle),
    }
    if find is liouv.find_lbit:
        figures |= {
            "Z": result.objective,
            "binarity_error": result.binarity_error,
            "converged": result.converged,
            "krylov": sum(step.krylov_iterations for step in result.history),
            "newton": sum(step.newton_steps for step in result.history),
            "first_guess": result.first_guess,
        }
    if team.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
