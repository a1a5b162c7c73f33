"""A sweep's overhead and speed-up on two ranks; running and loading a study of the paper's size."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from processes import verdict

import liouv
from liouv.ranks.world import team_of
from liouv.study.records import checksums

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
    """Print the wall time and the searches' own time, once every rank has loaded its kernels."""
    team = team_of(None)
    liouv.sweep(MODEL, [9], 4, f"{folder}/warm", progress=False)
    began = time.perf_counter()
    study = liouv.sweep(MODEL, [4, 8, 12, 20], SAMPLES, f"{folder}/timed", progress=False)
    seconds = time.perf_counter() - began
    if team.rank == 0:
        print(seconds, study.table(timings=True)["seconds"].sum())


def sweep_seconds(*launcher: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, __file__, "--timed", folder]
        return [float(word) for word in subprocess.check_output(command).split()]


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


def loading_seconds() -> tuple[float, float]:
    """250,000 synthetic searches of 12 expansions, copied from a real one, in 50 parts."""
    with tempfile.TemporaryDirectory() as folder:
        small = {"method": "paper", "commutator_strings": 5, "binarity_strings": 5}
        liouv.sweep(MODEL, [9], 1, folder, progress=False, **small)
        (path,) = Path(folder).glob("parts/*.records")
        records = np.tile(np.fromfile(path, liouv.study.records.RECORD), 5000)
        path.unlink()
        for part in range(50):
            records["strength"] = np.repeat(np.arange(5000) % 50 + 1, 12)
            records["sample"] = np.repeat(np.arange(5000) // 50 * 50 + part, 12)
            records["checksum"] = checksums(records)
            records.tofile(path.with_name(f"{part}.records"))
        began = time.perf_counter()
        study = liouv.load_study(folder)
        searches, first = len(study.table()), time.perf_counter() - began
        assert (searches, len(study.expansions())) == (250_000, 3_000_000)
        return first, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timed", help=argparse.SUPPRESS)
    if folder := parser.parse_args().timed:
        return timed_sweep(folder)
    (one, inside), (two, _) = sweep_seconds(), sweep_seconds("mpiexec", "-n", "2")
    verdict("overhead beyond the searches, per cent", 100 * (one / inside - 1), most=5)
    verdict("speed-up on two ranks", one / two, least=1.8)
    for method in ("adaptive", "paper"):
        hours = paper_study_hours(method) * two / one
        verdict(f"{method}: the paper's study, projected hours on two cores", hours, most=16)
    table, both = loading_seconds()
    verdict("250,000 searches: seconds to their table", table, most=10)
    verdict("  and to the 3,000,000 expansions as well", both, most=10)


if __name__ == "__main__":
    main()
