"""The autocorrelation: its error, and its time beside monoprop's.

The exact values come from diagonalisation. On 21x21 sites there are none, so both codes are
compared with a run of ours that has 20 times the strings; monoprop gets the 49 nearest sites.
"""

import argparse
import json
import resource
import sys
import time
import warnings
from statistics import geometric_mean
from typing import Any

import numpy as np
from processes import HERE, checked, last_json, verdict

import liouv
from liouv.models import heisenberg

# The prototype's median over seeds 1 to 3 of the largest error up to t = 100.
PROTOTYPE = {(12, 4): 0.046, (12, 8): 0.001, ((3, 4), 8): 0.10, ((3, 4), 20): 0.019}
TIMES, SITE, DEFAULT = np.linspace(0, 100, 201), 6, 20_000
PATIENCE = 20.0  # seconds for one run of monoprop


def exact(hamiltonian: liouv.Operator, times: np.ndarray, site: int = SITE) -> np.ndarray:
    """Block by block of the conserved quantum numbers, which the matrix's pattern shows."""
    from scipy.sparse.csgraph import connected_components

    reference = liouv.autocorrelation(hamiltonian, 0, site, max_basis=10).reference
    count = len(hamiltonian.sites)
    matrix, spin = (item.to_sparse(count) for item in (hamiltonian, reference))
    matrix.eliminate_zeros()
    blocks, values = connected_components(abs(matrix) > 1e-12)[1], np.zeros(len(times))
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        energies, states = np.linalg.eigh(matrix[rows][:, rows].toarray().real)
        weights = (states.T * spin.diagonal().real[rows] @ states) ** 2
        for wave in (np.cos, np.sin):
            waves = wave(np.outer(energies, times))
            values += np.sum(waves * (weights @ waves), axis=0)
    return values / 2**count


def timed(hamiltonian: Any, times: np.ndarray, site: Any, size: int = DEFAULT) -> tuple[float, Any]:
    began = time.process_time()
    found = liouv.autocorrelation(hamiltonian, times, site, max_basis=size)
    return time.process_time() - began, found


def accuracy() -> None:
    ratios = []
    for (shape, strength), theirs in PROTOTYPE.items():
        models = [heisenberg(shape, strength, seed=seed) for seed in (1, 2, 3)]
        errors = [abs(timed(h, TIMES, SITE)[1].values - exact(h, TIMES)).max() for h in models]
        ratios.append(np.median(errors) / theirs)
        print(f"{shape}, W = {strength}: errors", *(f"{error:.1e}" for error in errors))
    verdict("largest error over the prototype's", geometric_mean(ratios), most=1)


def propagations(
    python: str,
    hamiltonian: Any,
    sites: list[int],
    site: int,
    times: np.ndarray,
    right: np.ndarray,
    goal: float,
) -> list[tuple[float, float]]:
    """The error and the seconds of monoprop, for each step and threshold that is quick enough."""
    terms = []
    for label, value in hamiltonian.to_dict().items():
        letters, places = zip(*((word[0], int(word[1:])) for word in label.split()), strict=True)
        if set(places) <= set(sites):
            terms.append(("".join(letters), list(map(sites.index, places)), value))
    terms.sort(key=lambda term: term[1])  # XX and YY of a bond together, which conserves the spin
    request = {"terms": terms, "sites": len(sites), "site": sites.index(site)}
    request |= {"interval": times[1], "intervals": len(times) - 1}
    runs = []
    for step in (0.125, 0.05):
        for threshold in 10 ** np.arange(-2.5, -8.1, -0.5):
            command, settings = [python, str(HERE / "one_propagation.py")], (step, threshold)
            asked = request | {"step": step, "threshold": threshold}
            found = last_json(command, asked, PATIENCE, monoprop_NUM_THREADS="1")
            if "timed out" in found.get("error", ""):
                break
            runs.append((abs(checked(found)["values"] - right).max(), found["seconds"]))
            print("    monoprop, step {}, threshold {:.0e}:".format(*settings), end=" ")
            print("error {:.1e} in {:.2f} s".format(*runs[-1]), flush=True)
            if runs[-1][0] <= goal:
                break
    return runs


def race(python: str, shape: Any, strength: float, latest: float, seed: int) -> tuple[float, float]:
    """Over ours: the time that it needs for our error, at least, and its error in our time."""
    hamiltonian, times = heisenberg(shape, strength, seed=seed), np.arange(0, latest + 0.1, 0.5)
    if shape == (21, 21):
        site, near = 220, range(-3, 4)
        sites = [site + 21 * row + column for row in near for column in near]
        right = timed(hamiltonian, times, site, 20 * DEFAULT)[1].values
    else:
        site, sites, right = SITE, list(range(12)), exact(hamiltonian, times)
    seconds, found = min((timed(hamiltonian, times, site) for _ in range(3)), key=lambda x: x[0])
    error = abs(found.values - right).max()
    print(f"{shape}, W = {strength}, seed {seed}: error {error:.1e} in {seconds:.2f} s", flush=True)
    runs = propagations(python, hamiltonian, sites, site, times, right, error)
    # If no run reaches our error, the next threshold took longer than PATIENCE.
    equal = min((taken for wrong, taken in runs if wrong <= error), default=PATIENCE)
    allowed = min((taken for _, taken in runs if taken >= seconds), default=PATIENCE)
    quick = min(wrong for wrong, taken in runs if taken <= allowed)
    print(f"    {equal / seconds:.3g} times our time; {quick / error:.3g} times our error")
    return equal / seconds, quick / error


def one_size(size: int) -> None:
    """In a process of its own. The memory is what the run adds to that of a tiny one."""
    hamiltonian, times = heisenberg((21, 21), 20, seed=1), np.linspace(0, 10, 21)
    timed(hamiltonian, times, None, 300)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = min(timed(hamiltonian, times, None, size)[0] for _ in range(3))
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(json.dumps({"seconds": seconds, "MB": added / 1e3}))


def scaling() -> None:
    small, large = (checked(last_json([sys.executable, __file__], n * DEFAULT)) for n in (1, 10))
    print(small, large)
    verdict("time of ten times the strings", large["seconds"] / small["seconds"], most=15)
    verdict("their memory", large["MB"] / small["MB"], most=12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("request", nargs="?", help=argparse.SUPPRESS)
    parser.add_argument("--monoprop", metavar="PYTHON", help="race a Python that has monoprop")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    if arguments.request:
        return one_size(json.loads(arguments.request))
    if not (python := arguments.monoprop):
        for part in (scaling, accuracy):
            part()
        return None
    times = [race(python, (21, 21), 20, 10, seed)[0] for seed in (1, 2, 3)]
    verdict("21x21: monoprop's time over ours", geometric_mean(times), least=50)
    errors = [race(python, (3, 4), 20, 100, seed)[1] for seed in (1, 2, 3)]
    verdict("3x4: its error over ours", geometric_mean(errors), least=5)
    for strength in (2, 0):
        race(python, 12, strength, 10, 1)


if __name__ == "__main__":
    main()
