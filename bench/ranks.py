"""One search on more and more ranks: each rank's time, memory, and what it sends.

Ranks beyond the cores yield while they wait, so their CPU time counts and the wall time does not.
Open MPI's own monitor counts the messages, PETSc's and those inside collectives included.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from processes import CASES, checked, search, verdict

CASE = CASES["heisenberg2d_w20_s1"]


def traffic(size: int, ranks: int) -> tuple[int, int]:
    """The most bytes, and the most messages, that a rank sends from its start to its end."""
    with tempfile.TemporaryDirectory() as folder:
        monitor = {"enable": "1", "enable_output": "3", "filename": f"{folder}/sent"}
        variables = {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in monitor.items()}
        options = {"max_basis": size, "divided": True}
        checked(search(CASE, ranks, variables=variables, options=options, warm_up=False))
        sent = []
        for path in Path(folder).iterdir():
            rows = [line.split() for line in path.read_text().splitlines() if line[:2] == "E\t"]
            sent.append([sum(int(row[k]) for row in rows) for k in (3, 5)])
    if not sent:
        raise SystemExit("--traffic needs Open MPI, with its component pml_monitoring")
    return max(row[0] for row in sent), max(row[1] for row in sent)


def measured(size: int, counts: list[int], rounds: int) -> dict[int, dict[str, Any]]:
    """The quickest run on each number of ranks. They take turns, so a busy moment meets all."""
    options = {"max_basis": size, "divided": True}
    runs = [[checked(search(CASE, n, options=options)) for n in counts] for _ in range(rounds)]
    return {
        ranks: min(ours, key=lambda run: run["cpu_seconds"])
        for ranks, ours in zip(counts, zip(*runs, strict=True), strict=True)
    }


def side_by_side(size: int, rounds: int) -> float:
    """The wall time of two independent searches at once, which bounds what two ranks can gain."""
    options = {"max_basis": size}
    with ThreadPoolExecutor(2) as pool:
        pairs = [
            list(pool.map(lambda _: checked(search(CASE, options=options))["seconds"], range(2)))
            for _ in range(rounds)
        ]
    return min(map(max, pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=300_000)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 3, 8])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--traffic", action="store_true", help="count messages, in one more run")
    arguments = parser.parse_args()
    print("ranks          Z  wall s   CPU s  MB above idle  Krylov" + "  MB sent  messages")
    found = measured(arguments.size, sorted({1, *arguments.ranks}), arguments.rounds)
    for ranks, run in found.items():
        line = f"{ranks:5d} {run['Z']:10.4e} {run['seconds']:7.1f} {run['cpu_seconds']:7.1f}"
        line += f" {run['search_mb']:14.0f} {run['krylov']:7d}"
        if arguments.traffic and ranks > 1:
            sent, messages = traffic(arguments.size, ranks)
            line += f" {sent / 1e6:8.0f} {messages:9d}"
        print(line, flush=True)
    one = found[1]
    if 8 in found:
        for name, key in (("CPU time", "cpu_seconds"), ("memory above idle", "search_mb")):
            verdict(f"8 ranks: the busiest rank's {name}", found[8][key] / one[key], most=0.2)
    if 2 in found:
        verdict("2 ranks: times as fast", one["seconds"] / found[2]["seconds"], least=1.6)
        ceiling = 2 * one["seconds"] / side_by_side(arguments.size, arguments.rounds)
        print(f"  two independent searches at once are {ceiling:.2f} times as fast as in turn")
    spread = max(abs(run["Z"] / one["Z"] - 1) for run in found.values())
    verdict("Z: the largest relative difference from one rank", spread, most=0.01)


if __name__ == "__main__":
    main()
