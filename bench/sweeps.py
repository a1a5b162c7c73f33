"""A sweep's speed-up on two ranks, and its rate for each of the paper's models."""

import argparse
import subprocess
import sys
import tempfile
import time

from processes import verdict

import liouv
from liouv.runtime.ranks.world import team_of

MODEL = liouv.models.Model("heisenberg", (21, 21))
SAMPLES = 40
# Strengths across each model's range. The paper's 253,600 searches are split as its samples are.
PAPER_STUDY = [
    ("heisenberg", (101,), [1, 2.5, 3.5, 5, 50], 253_600 * 2 / 7),
    ("heisenberg", (21, 21), [4, 8, 10, 14, 50], 253_600 * 2 / 7),
    ("heisenberg", (11, 11, 11), [10, 18, 24, 30, 100], 253_600 * 2 / 7),
    ("bosons", (21, 21), [6, 16, 20, 28, 100], 253_600 / 7),
]


def timed_sweep(folder: str) -> None:
    """Print the wall time, once every rank has loaded its kernels."""
    team = team_of(None)
    liouv.sweep(MODEL, [9], 4, f"{folder}/warm", progress=False)
    began = time.perf_counter()
    liouv.sweep(MODEL, [4, 8, 12, 20], SAMPLES, f"{folder}/timed", progress=False)
    seconds = time.perf_counter() - began
    if team.rank == 0:
        print(seconds)


def sweep_seconds(*launcher: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, __file__, "--timed", folder]
        return float(subprocess.check_output(command))


def paper_study_hours(method: str) -> float:
    """Core-hours for the paper's searches, projected from a short sweep of each model."""
    hours = 0.0
    for name, shape, strengths, searches in PAPER_STUDY:
        with tempfile.TemporaryDirectory() as folder:
            model, samples = liouv.models.Model(name, shape), 4 if method == "adaptive" else 2
            liouv.sweep(model, strengths[:1], 1, f"{folder}/warm", progress=False, method=method)
            began = time.perf_counter()
            liouv.sweep(model, strengths, samples, f"{folder}/timed", progress=False, method=method)
            rate = 3600 * samples * len(strengths) / (time.perf_counter() - began)
        print(f"{method:<10}{name:<12}{shape!s:<14}{rate:7.0f} searches per core-hour", flush=True)
        hours += searches / rate
    return hours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timed", help=argparse.SUPPRESS)
    if folder := parser.parse_args().timed:
        return timed_sweep(folder)
    one, two = sweep_seconds(), sweep_seconds("mpiexec", "-n", "2")
    verdict("speed-up on two ranks", one / two, least=1.8)
    for method in ("adaptive", "paper"):
        hours = paper_study_hours(method) * two / one
        verdict(f"{method}: the paper's study, projected hours on two cores", hours, most=16)


if __name__ == "__main__":
    main()
