"""CPU time, memory and Z beside an earlier commit of liouv, which is unpacked from git."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from processes import CASES, HERE, checked, search, verdict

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
# The cases, the options, the repeats in one process, and the least speed-up.
RUNS: dict[str, tuple[dict[str, Any], dict[str, Any], int, float]] = {
    "adaptive": (CASES, {}, 5, 2.5),
    "paper": (CASES, {"method": "paper"}, 3, 1.7),
    "large": (SQUARE, {"max_basis": 100_000}, 1, 3),
    "ising": (ISING, {}, 5, 1.4),
    "ising-large": (ISING, {"max_basis": 100_000}, 1, 1.4),
}


def compare(name: str, earlier: Path, rounds: int) -> None:
    cases, options, repeats, least = RUNS[name]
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
    verdict(f"{name}: times as fast ({now:.3g} s, {before:.3g} s)", before / now, least=least)
    verdict(f"{name}: Z over the earlier Z", geometric_mean(ratios), most=1.02)
    if name == "large":
        share = geometric_mean(megabytes) / geometric_mean(old_megabytes)
        verdict(f"{name}: share of the memory above idle", share, most=1 / 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="3ecb54d")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--rounds", type=int, default=2, help="processes for each case and version")
    arguments = parser.parse_args()
    archive = ["git", "-C", HERE.parent, "archive", arguments.commit, "liouv"]
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.run(archive, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        for name in arguments.runs:
            compare(name, Path(folder), arguments.rounds)


if __name__ == "__main__":
    main()
