"""CPU time, memory and Z beside an earlier commit of liouv, which is unpacked from git."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from processes import CASES, HERE, ONE_THREAD, checked, last_json, search, verdict

SQUARE = {name: case for name, case in CASES.items() if name.startswith("heisenberg2d")}
ISING = {
    f"ising_{'x'.join(map(str, shape))}_w{strength}": {
        "model": "ising",
        "shape": shape,
        "strength": strength,
        "seed": 1,
    }
    for shape, strength in (([101], 2), ([21, 21], 6), ([21, 21], 20))
}
# The cases, the options, and the repeats in one process.
RUNS: dict[str, tuple[dict[str, Any], dict[str, Any], int]] = {
    "adaptive": (CASES, {}, 10),
    "paper": (CASES, {"method": "paper"}, 5),
    "large": (SQUARE, {"max_basis": 100_000}, 1),
    "ising": (ISING, {}, 10),
    "ising-large": (ISING, {"max_basis": 100_000}, 1),
}
NOISE = 0.03  # by which identical code differs here, in time and in memory


def compare_results(earlier: Path) -> None:
    """Z of the reference cases and of every other kind of search, on one rank and on two."""
    for launcher in ([], ["mpiexec", "-n", "2"]):
        command = [*launcher, sys.executable, str(HERE / "one_of_each.py")]
        new, old = (
            checked(last_json(command, {})),
            checked(last_json(command, {}, PYTHONPATH=str(earlier))),
        )
        changes = {name: abs(new[name] / old[name] - 1) for name in old}
        worst = max(changes, key=changes.__getitem__)
        ranks = "two ranks" if launcher else "one rank"
        verdict(f"change of Z on {ranks}, most for {worst}", changes[worst], most=1e-9)


def compare(name: str, earlier: Path, rounds: int) -> None:
    cases, options, repeats = RUNS[name]
    print(f"\n{name:<24}{'CPU s':>8}{'before':>8}{'MB':>6}{'before':>8}{'Z':>11}{'/before':>9}")
    ratios, figures = [], []
    for label, case in cases.items():
        # The two take turns, so that a busy moment meets both.
        runs = [
            checked(search(case, variables=variables, options=options, repeats=repeats))
            for _ in range(rounds)
            for variables in ({}, {"PYTHONPATH": str(earlier)})
        ]
        new, old = (min(runs[k::2], key=lambda run: run["cpu_seconds"]) for k in (0, 1))
        ratios.append(new["Z"] / old["Z"])
        figures.append([run[key] for key in ("cpu_seconds", "search_mb") for run in (new, old)])
        print(
            "{:<24}{:8.3f}{:8.3f}{:6.0f}{:8.0f}".format(label, *figures[-1])
            + f"{new['Z']:11.3e}{ratios[-1]:9.3f}",
            flush=True,
        )
    seconds, old_seconds, megabytes, old_megabytes = zip(*figures, strict=True)
    now, before = geometric_mean(seconds), geometric_mean(old_seconds)
    verdict(f"{name}: times as fast ({now:.3g} s, {before:.3g} s)", before / now, least=1 - NOISE)
    verdict(f"{name}: Z over the earlier Z", geometric_mean(ratios), most=1.02)
    if name.endswith("large"):
        share = geometric_mean(megabytes) / geometric_mean(old_megabytes)
        verdict(f"{name}: share of the memory above idle", share, most=1 + NOISE)


def compare_command(earlier: Path) -> None:
    """The README's first command, with an empty cache of kernels and then with that cache."""
    line = [sys.executable, "-m", "liouv", "find", "heisenberg", "--shape", "21x21"]
    line += ["--strength", "20", "--seed", "1"]

    def seconds(source: Path) -> float:
        kept = {"NUMBA_CACHE_DIR": str(earlier / "kernels"), "PYTHONPATH": str(source)}
        before, variables = sum(os.times()[2:4]), os.environ | ONE_THREAD | kept
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        subprocess.run(line, cwd=source, env=variables, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    cold, *warm = ([seconds(source) for source in (HERE.parent, earlier)] for _ in range(9))
    for name, (new, old), least in (
        ("no", cold, 1.25),
        ("compiled", map(median, zip(*warm, strict=True)), 1.2),
    ):
        verdict(f"{name} kernels: times as fast ({new:.3g} s, {old:.3g} s)", old / new, least=least)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="47992b1")
    parser.add_argument(
        "--runs", nargs="+", choices=(runs := ["results", "command", *RUNS]), default=runs
    )
    parser.add_argument("--rounds", type=int, default=2, help="processes for each case and version")
    arguments = parser.parse_args()
    archive = ["git", "-C", HERE.parent, "archive", arguments.commit, "liouv"]
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.run(archive, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        for name in arguments.runs:
            if name == "results":
                compare_results(Path(folder))
            elif name == "command":
                compare_command(Path(folder))
            else:
                compare(name, Path(folder), arguments.rounds)


if __name__ == "__main__":
    main()
