"""100 periods of localized circuits, beside Pauli propagators, each on one thread.

No exact answer is known, so all are compared with a run of ours that has 16 times the strings. A
propagator's time for our error is interpolated between its two nearest thresholds.
"""

import argparse
import time
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from processes import HERE, checked, last_json, verdict

import liouv
from liouv import models

PERIODS, SIZE = np.arange(101), 10_000
PATIENCE = 120.0  # seconds for one run of a propagator
THREADS = {"monoprop_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}


def heavy_hex_127() -> liouv.lattice.Lattice:
    """Seven rows of 15 qubits, less two corners, with four bridges between neighbouring rows."""
    places = {(x, y) for y in range(0, 13, 2) for x in range(15)} - {(14, 0), (0, 12)}
    places |= {(x, y) for y in range(1, 12, 2) for x in range(y % 4 - 1, 15, 4)}
    numbers = {place: k for k, place in enumerate(sorted(places, key=lambda place: place[::-1]))}
    edges = [
        (number, numbers[other])
        for (x, y), number in numbers.items()
        for other in ((x + 1, y), (x, y + 1))
        if other in numbers
    ]
    return liouv.lattice.graph(edges)


def circuits(seed: int) -> dict[str, tuple[liouv.Circuit, int]]:
    return {
        "chain of 100": (models.kicked_ising(100, 0.25, seed=seed), 50),
        "10x10": (models.heisenberg_brickwork((10, 10), 0.05, seed=seed), 55),
        "127 heavy-hex": (models.cz_circuit(heavy_hex_127(), 0.05 * np.pi, seed=seed), 62),
    }


def timed(circuit: liouv.Circuit, site: int, size: int) -> tuple[float, Any]:
    began = time.process_time()
    found = liouv.autocorrelation(circuit, PERIODS, reference=f"Z{site}", max_basis=size)
    return time.process_time() - began, found


def seconds_for(goal: float, python: str, request: dict[str, Any], right: np.ndarray) -> float:
    """At least so many, if no run reaches the `goal` within PATIENCE."""
    runs = []
    for threshold in 10 ** np.arange(-2.5, -9, -0.5):
        command = [python, str(HERE / "one_circuit_propagation.py")]
        found = last_json(command, request | {"threshold": threshold}, PATIENCE, **THREADS)
        if "timed out" in found.get("error", ""):
            return max(seconds for _, seconds in runs)
        runs.append((abs(checked(found)["values"] - right).max(), found["seconds"]))
        print(f"    {request['code']}, threshold {threshold:.0e}:", end=" ")
        print("error {:.1e} in {:.2f} s".format(*runs[-1]), flush=True)
        if runs[-1][0] <= goal:
            break
    errors, seconds = np.log(runs[:-3:-1]).T
    return float(np.exp(np.interp(np.log(goal), errors, seconds)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="one that has the propagators")
    parser.add_argument("--codes", nargs="+", default=["monoprop", "paulistrings"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--keep", type=Path, help="a folder that keeps the long runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    ratios: dict[str, list[float]] = {}
    for seed in arguments.seeds:
        for name, (circuit, site) in circuits(seed).items():
            path = arguments.keep and arguments.keep / f"{name}-{seed}.npy"
            is_kept = path and path.exists()
            right = np.load(path) if is_kept else timed(circuit, site, 16 * SIZE)[1].values
            if path:
                np.save(path, right)
            seconds, found = min((timed(circuit, site, SIZE) for _ in "ab"), key=lambda run: run[0])
            error = abs(found.values - right).max()
            print(f"{name}, seed {seed}: C(100) = {right[-1]:.3f}, error {error:.1e}", end=" ")
            print(f"(estimated {found.errors.max():.1e}) in {seconds:.2f} s", flush=True)
            words = [(label.split(), angle) for label, angle in circuit.gates]
            gates = [
                ("".join(word[0] for word in label), [int(word[1:]) for word in label], angle)
                for label, angle in words
            ]
            request = {"gates": gates, "sites": len(circuit.sites), "site": site, "periods": 100}
            theirs = [
                seconds_for(error, arguments.python, request | {"code": code}, right)
                for code in arguments.codes
            ]
            print("    their times over ours:", *(f"{each / seconds:.2g}" for each in theirs))
            ratios.setdefault(name, []).append(min(theirs) / seconds)
    for name, values in ratios.items():
        verdict(f"{name}: the faster one's time over ours", geometric_mean(values), least=5)


if __name__ == "__main__":
    main()
