"""CPU time, memory and Z beside an earlier commit of liouv, which is unpacked from git."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import numpy as np
from processes import CASES, HERE, ONE_THREAD, checked, last_json, search, verdict

Case = dict[str, Any]
Searcher = Callable[[Case, dict[str, Any]], dict[str, float]]


def samples(model: str, shape: list[int], strengths: list[float], first_seed: int) -> list[Case]:
    return [
        {"model": model, "shape": shape, "strength": strength, "seed": seed}
        for seed, strength in enumerate(strengths, first_seed)
    ]


class Run(NamedTuple):
    cases: list[Case]
    options: dict[str, Any]
    turns: int
    least_gain: float
    most_z: float


CHAINS = samples("heisenberg", [101], [2.5, 3, 3.25, 3.5, 4, 6], 11)
SQUARES = samples("heisenberg", [21, 21], [6, 8.5, 9.5, 10.5, 14, 20], 21)
ISING = samples("ising", [101], [1, 2, 4], 31) + samples("ising", [21, 21], [6, 12, 20], 41)
RUNS = {
    "adaptive": Run([*CASES.values(), *CHAINS], {}, 7, 1.3, 1.02),
    "paper": Run([*CASES.values(), *CHAINS], {"method": "paper"}, 5, 1.15, 1.02),
    "large": Run(CHAINS + SQUARES, {"max_basis": 100_000}, 1, 1.3, 1.01),
    "ising": Run(ISING, {}, 7, 1.0, 1.02),
}
MORE_SITES = (("heisenberg", [101], [1001], 3.25), ("heisenberg", [21, 21], [67, 67], 10))
MORE_SITES += (("heisenberg", [11, 11, 11], [23, 23, 25], 23),)


def unpacked(commit: str, folder: Path) -> Path:
    if not (source := folder.resolve() / commit).exists():
        archive = ["git", "-C", HERE.parent, "archive", f"--prefix={commit}/", commit, "liouv"]
        packed = subprocess.run(archive, check=True, stdout=subprocess.PIPE).stdout
        folder.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
    return source


@contextmanager
def searcher(source: Path) -> Iterator[Searcher]:
    """A long-lived process of the liouv in this folder."""
    with subprocess.Popen(
        [sys.executable, str(HERE / "searches_in_turn.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": str(source)},
    ) as process:

        def run(case: Case, options: dict[str, Any]) -> dict[str, float]:
            assert process.stdin and process.stdout
            print(json.dumps({"case": case, "options": options}), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        for options in ({"max_basis": 9000}, {"method": "paper"}):  # these load the kernels
            run(CHAINS[0], options)
        yield run


def label(case: Case) -> str:
    shape = "x".join(map(str, case["shape"]))
    return f"{case['model']} {shape} W={case['strength']} seed {case['seed']}"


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


def compare_time(name: str, new: Searcher, old: Searcher) -> None:
    run, rows = RUNS[name], []
    print(f"\n{name:<38}{'CPU s':>8}{'before':>8}{'gain':>6}{'Z':>11}{'/before':>9}")
    for case in run.cases:
        turns = [[one(case, run.options) for one in (new, old)] for _ in range(run.turns)]
        now, before = (median(turn[k]["seconds"] for turn in turns) for k in (0, 1))
        gain = median(theirs["seconds"] / ours["seconds"] for ours, theirs in turns)
        ours, theirs = turns[0]
        rows.append((now, before, gain, ours["Z"] / theirs["Z"]))
        print(f"{label(case):<38}{now:8.3f}{before:8.3f}{gain:6.2f}{ours['Z']:11.3e}", end="")
        print(f"{rows[-1][-1]:9.3f}", flush=True)
    now, before, gain, z_ratio = map(geometric_mean, zip(*rows, strict=True))
    verdict(f"{name}: times as fast ({now:.3g} s, {before:.3g} s)", gain, least=run.least_gain)
    verdict(f"{name}: Z over the earlier Z", z_ratio, most=run.most_z)


def compare_memory(earlier: Path) -> None:
    """Of 100,000 strings, each search in a process of its own."""
    print(f"\n{'MB above idle':<38}{'now':>8}{'before':>8}")
    shares = []
    for case in (CHAINS[2], CHAINS[5], SQUARES[2], SQUARES[5]):
        new, old = (
            checked(search(case, variables=variables, options=RUNS["large"].options))["search_mb"]
            for variables in ({}, {"PYTHONPATH": str(earlier)})
        )
        shares.append(new / old)
        print(f"{label(case):<38}{new:8.0f}{old:8.0f}", flush=True)
    verdict("large: share of the memory above idle", geometric_mean(shares), most=1)


def compare_sites(new: Searcher, old: Searcher) -> None:
    """Other lattices have other fields, so the mean over samples is compared."""
    print()
    for model, *shapes, strength in MORE_SITES:
        seconds = np.zeros((2, 2))
        for seed in range(60):
            for row, shape in enumerate(shapes):
                (case,) = samples(model, shape, [strength], seed)
                seconds[row] += [one(case, {})["seconds"] for one in (new, old)]
        now, before = seconds[1] / seconds[0]
        sites = " and ".join(f"{np.prod(shape):,}" for shape in shapes)
        verdict(f"{sites} sites: ratio of times (before {before:.2f})", now, most=1.15)


def compare_overlaps(new: Searcher, old: Searcher, count: int) -> None:
    """On paired samples in the transition regions, where searches have several minima."""
    print(f"\n{'overlap':<38}{'mean':>8}{'change':>9}{'error':>8}{'moved by 0.05':>15}{'Z':>7}")
    for model, shape, strength in (("heisenberg", [101], 3.25), ("heisenberg", [21, 21], 9.5)):
        cases = samples(model, shape, [strength] * count, 1000)
        pairs = [[one(case, {}) for one in (new, old)] for case in cases]
        now, before = np.array([[run["overlap"] for run in pair] for pair in pairs]).T
        change, z_ratio = now - before, geometric_mean(a["Z"] / b["Z"] for a, b in pairs)
        error, moved = change.std(ddof=1) / count**0.5, np.mean(abs(change) > 0.05)
        print(f"{label(cases[0]).split(' seed')[0]:<38}{now.mean():8.4f}", end="")
        print(f"{change.mean():9.4f}{error:8.4f}{moved:15.1%}{z_ratio:7.3f}", flush=True)


def compare_command(earlier: Path) -> None:
    """The README's first command, with an empty cache of kernels and then with that cache."""
    line = [sys.executable, "-m", "liouv", "find", "heisenberg", "--shape", "21x21"]
    line += ["--strength", "20", "--seed", "1"]

    def seconds(source: Path, kernels: str) -> float:
        kept = {"NUMBA_CACHE_DIR": kernels, "PYTHONPATH": str(source)}
        before, variables = sum(os.times()[2:4]), os.environ | ONE_THREAD | kept
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        subprocess.run(line, cwd=source, env=variables, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    with tempfile.TemporaryDirectory() as kernels:
        sources = (HERE.parent, earlier)
        cold, *warm = [[seconds(source, kernels) for source in sources] for _ in range(9)]
    for name, (new, old), least in (
        ("no", cold, 1.25),
        ("compiled", map(median, zip(*warm, strict=True)), 1.2),
    ):
        verdict(f"{name} kernels: times as fast ({new:.3g} s, {old:.3g} s)", old / new, least=least)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="47992b1")
    runs = [*RUNS, "sites", "overlaps", "memory", "results", "command"]
    parser.add_argument("--runs", nargs="+", choices=runs, default=runs)
    parser.add_argument("--samples", type=int, default=300, help="of each model, for overlaps")
    parser.add_argument(
        "--folder", type=Path, help="keeps the commit and its kernels for next time"
    )
    arguments = parser.parse_args()
    apart = {"memory": compare_memory, "results": compare_results, "command": compare_command}
    with ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        earlier = unpacked(arguments.commit, folder)
        if in_turn := [name for name in arguments.runs if name not in apart]:
            new, old = (stack.enter_context(searcher(path)) for path in (HERE.parent, earlier))
        for name in in_turn:
            if name == "sites":
                compare_sites(new, old)
            elif name == "overlaps":
                compare_overlaps(new, old, arguments.samples)
            else:
                compare_time(name, new, old)
        for name in arguments.runs:
            if name in apart:
                apart[name](earlier)


if __name__ == "__main__":
    main()
