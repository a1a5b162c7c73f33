"""L-bits of circuits: Z beside a prototype's, time beside a Hamiltonian's, and how both scale.

circuits.jsonl.gz has twelve circuits of 64 qubits, each with the prototype's Z at 2,000 strings.
Times include the last exact norm. On square lattices that norm is the dear part, so its share of
the time is shown too.
"""

import argparse
import gzip
import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

from processes import HERE, checked, last_json, verdict

import liouv
from liouv.runtime.ranks.world import team_of

CASES = [
    json.loads(line)
    for line in gzip.decompress((HERE / "circuits.jsonl.gz").read_bytes()).splitlines()
]
SQUARES = {"heisenberg_brickwork": 0.1, "kicked_ising": 0.1, "cz_circuit": 0.1}


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    found = action()
    return time.process_time() - began, found


def search(case: dict[str, Any], size: int) -> liouv.Result:
    circuit = liouv.Circuit(gate for layer in case["layers"] for gate in layer)
    return liouv.find_lbit(circuit, case["site"], quasienergy=case["quasienergy"], max_basis=size)


def one_large(case: int, size: int) -> None:
    """In a process of its own, so that the peak of memory is this search's."""
    search(CASES[case], 300)
    small = min(timed(lambda: search(CASES[case], 2000))[0] for _ in range(3))
    seconds, found = timed(lambda: search(CASES[case], size))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    figures = {
        "Z": found.objective,
        "residual_error": found.commutator_error,
        "wall": found.seconds,
    }
    if team_of(None).rank == 0:
        print(json.dumps(figures | {"seconds": seconds, "times": seconds / small, "MB": megabytes}))


def on_squares() -> None:
    print(f"{'7 x 7 qubits':<22}{'strings':>8}{'Z':>10}{'error':>8}{'CPU s':>7}{'measuring':>10}")
    shares = []
    for name, strength in SQUARES.items():
        circuit = getattr(liouv.models, name)((7, 7), strength, seed=0, periodic=False)
        liouv.find_lbit(circuit, max_basis=30)  # loads the kernels
        for size in (250, 2000):
            seconds, found = timed(partial(liouv.find_lbit, circuit, max_basis=size))
            shares.append(found.timings["measure"] / sum(found.timings.values()))
            print(
                f"{name:<22}{size:8}{found.objective:10.2e}{found.commutator_error:8.0e}"
                f"{seconds:7.2f}{shares[-1]:10.0%}",
                flush=True,
            )
    verdict("the largest share of measuring", max(shares), most=0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("request", nargs="?", help=argparse.SUPPRESS)
    parser.add_argument("--huge", action="store_true", help="only 200,000 strings, on two ranks")
    parser.add_argument("--squares", action="store_true", help="only the square lattices")
    arguments, itself = parser.parse_args(), [sys.executable, __file__]
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    if arguments.request:
        return one_large(*json.loads(arguments.request))
    if arguments.huge:
        return print(checked(last_json(["mpiexec", "-n", "2", *itself], [0, 200_000])))
    on_squares()
    if arguments.squares:
        return None
    square, rows = liouv.models.heisenberg((21, 21), 20, seed=1), []
    print(f"{'':<22}{'Z':>10}{'/prototype':>11}{'CPU s':>7}{'/square':>8}   20,000: times, MB, Z")
    for number, case in enumerate(CASES):
        actions = partial(liouv.find_lbit, square, max_basis=2000), partial(search, case, 2000)
        runs = [list(map(timed, actions)) for _ in range(4)]
        yardstick, seconds = (min(run[side][0] for run in runs) for side in (0, 1))
        found = runs[0][1][1]
        large = checked(last_json(itself, [number, 20_000]))
        rows.append(
            (
                found.objective / case["prototype_z"],
                seconds / yardstick,
                large["times"],
                large["MB"],
            )
        )
        print(
            f"{case['name']:<22}{found.objective:10.3e}{rows[-1][0]:11.3f}{seconds:7.3f}{rows[-1][1]:8.2f}"
            f"{large['times']:16.1f}{large['MB']:6.0f}{large['Z']:10.2e}"
            f" ± {large['residual_error']:.0e}",
            flush=True,
        )
    errors, times, scalings, megabytes = zip(*rows, strict=True)
    verdict("Z over the prototype's", geometric_mean(errors), most=1)
    verdict("time over that on the square lattice", geometric_mean(times), most=5)
    verdict("time of ten times the strings", geometric_mean(scalings), most=15)
    verdict("their most MB", max(megabytes), most=1000)


if __name__ == "__main__":
    main()
