"""Compare solvers, PETSc options and starts over models, strengths, basis sizes and ranks.

Every run has a process of its own and a time-out; one that fails is a row with its error, and
makes the exit status 1.
"""

import argparse
import itertools
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from processes import search

from liouv.io.cells import safe_cell
from liouv.runtime.process.launch import split_petsc_options
from liouv.study.plots.style import literal, series_style

SETUPS: dict[str, dict[str, Any]] = {
    **{name: {"solver": name} for name in ("petsc", "cholmod", "amg", "scipy")},
    **{name: {"petsc_options": {"pc_type": name}} for name in ("jacobi", "sor", "icc", "gamg")},
    **{name: {"petsc_options": {"eps_type": name}} for name in ("lobpcg", "lapack", "arnoldi")},
    "seed": {"eigen_start": False},
}
KEYS = ["problem", "setup", "size", "ranks"]
FIGURES = [
    "Z",
    "newton",
    "krylov",
    "seconds",
    "assembly",
    "solve",
    "expansion",
    "start",
    "total_mb",
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--setups", nargs="*", choices=SETUPS, help="solvers, preconditioners and starts")
    add("--options", nargs="+", default=[], metavar="NAME=OPTIONS", help="'mine=-pc_type asm'")
    add("--models", nargs="*", metavar="MODEL:SHAPE", help="default: heisenberg:21x21")
    add("--strengths", nargs="+", type=float, default=[12])
    add("--seed", type=int, default=0)
    add("--hamiltonians", nargs="+", default=[], metavar="FILE:SITE", help="your own")
    add("--sizes", nargs="+", type=int, default=[2201, 10_000])
    add("--ranks", nargs="+", type=int, default=[1])
    add("--method", default="adaptive")
    add("--repeats", type=int, default=3, help="the table shows the median")
    add("--timeout", type=float, default=600, help="seconds per run")
    add("--out", type=Path, default=Path("solver_comparison"), help="a folder for CSV and plots")
    return parser.parse_args()


def problems_of(arguments: argparse.Namespace) -> Iterator[tuple[str, dict[str, Any]]]:
    usual = [] if arguments.hamiltonians else ["heisenberg:21x21"]
    for text, strength in itertools.product(arguments.models or usual, arguments.strengths):
        model, _, sides = text.partition(":")
        if not all(side.isdigit() for side in sides.split("x")):
            raise SystemExit(f"--models takes MODEL:SHAPE, as in bosons:21x21, not {text!r}")
        case = {"model": model, "shape": list(map(int, sides.split("x"))), "strength": strength}
        yield f"{text} at {strength:g}", case | {"seed": arguments.seed}
    for text in arguments.hamiltonians:
        path, _, site = text.rpartition(":")
        if not site.isdigit():
            raise SystemExit(f"--hamiltonians takes FILE:SITE, not {text!r}")
        yield text, {"file": path, "site": int(site)}


def setups_of(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    usual = ["petsc"] if arguments.options else SETUPS
    setups = {
        name: SETUPS[name] for name in (usual if arguments.setups is None else arguments.setups)
    }
    for text in arguments.options:
        name, _, words = text.partition("=")
        options, others = split_petsc_options(shlex.split(words))
        if others or not options:
            raise SystemExit(f"--options takes NAME=OPTIONS, as in 'a=-pc_type asm', not {text!r}")
        setups[name] = {"petsc_options": options}
    return setups


def draw(medians: pd.DataFrame, path: Path) -> None:
    problems = medians.groupby("problem", sort=False)
    figure = Figure(figsize=(13, 3.6 * len(problems)), layout="constrained")
    panels = (("seconds", "Z"), ("size", "seconds"), ("size", "total_mb"))
    names = {"size": "strings", "total_mb": "peak MB on all ranks"}
    series = list(dict.fromkeys(zip(medians["setup"], medians["ranks"], strict=True)))
    grid = figure.subplots(len(problems), 3, squeeze=False)
    for row, (problem, rows) in zip(grid, problems, strict=True):
        for axes, (x, y) in zip(row, panels, strict=True):
            for (setup, ranks), line in rows.groupby(["setup", "ranks"], sort=False):
                index = series.index((setup, ranks))
                style = series_style(index) | {"linestyle": ("-", "--", ":")[index // 7 % 3]}
                axes.loglog(line[x], line[y], label=literal(f"{setup}, {ranks} rank(s)"), **style)
            axes.set(xlabel=names.get(x, x), ylabel=names.get(y, y), title=literal(problem))
        axes.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=120)


def main() -> None:
    arguments = parse_arguments()
    problems, setups = dict(problems_of(arguments)), setups_of(arguments)
    arguments.out.mkdir(parents=True, exist_ok=True)
    combinations = list(itertools.product(problems, setups, arguments.sizes, arguments.ranks))
    rows = []
    failures: dict[tuple[Any, ...], str] = {}
    # Repeats are spread over the whole run, so that a busy moment spoils no single row.
    for combination in combinations * max(1, arguments.repeats):
        if combination in failures:
            continue
        problem, setup, size, ranks = combination
        options = setups[setup] | {"max_basis": size, "method": arguments.method}
        found = search(problems[problem], ranks, arguments.timeout, options=options)
        if "error" in found:
            failures[combination] = found["error"]
        rows.append(dict(zip(KEYS, combination, strict=True)) | found)
        print(*combination, found.get("error") or f"{found['seconds']:.2f} s", flush=True)
        runs = pd.DataFrame(rows).reindex(columns=[*KEYS, *FIGURES, "first_guess", "error"])
        cells = runs.map(lambda cell: safe_cell(cell) if isinstance(cell, str) else cell)
        cells.assign(liouv_format=1).to_csv(arguments.out / "runs.csv", index=False)
    how = dict.fromkeys(FIGURES, "median") | {"first_guess": "first", "error": "first"}
    medians = runs.groupby(KEYS, sort=False).agg(how).reset_index()
    print("\n" + medians.fillna({"error": ""}).to_string(index=False, float_format="{:.4g}".format))
    if len(finished := medians.dropna(subset="Z")):
        draw(finished, arguments.out / "comparison.png")
    if failures:
        lines = [f"{' '.join(map(str, failed))}: {error}" for failed, error in failures.items()]
        raise SystemExit(
            "\n".join([f"{len(failures)} of {len(combinations)} runs failed:", *lines])
        )


if __name__ == "__main__":
    main()
