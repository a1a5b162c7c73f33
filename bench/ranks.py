"""One search on one, two and eight ranks, on the square lattice. Run it on a quiet machine.

The rank counts take turns, so that a busy moment meets all, and the median ratio counts.
"""

import argparse
import statistics
from typing import Any

from processes import CASES, checked, search, verdict

CASE = CASES["heisenberg2d_w20_s1"]
# For each job: the function, its options, and how many times as fast two ranks should be.
JOBS: dict[str, tuple[str, dict[str, Any], float]] = {
    "lbit": ("find_lbit", {"max_basis": 300_000, "divided": True}, 1.4),
    "million": ("find_lbit", {"max_basis": 1_000_000, "divided": True}, 1.6),
    "certificate": ("certify", {"max_basis": 300_000, "divided": True}, 1.4),
    "dynamics": ("autocorrelation", {"max_basis": 200_000, "times": [1, 10, 100]}, 1.4),
}


def run(job: str, ranks: int, **request: Any) -> dict[str, Any]:
    find, options, _ = JOBS[job]
    figures = checked(search(CASE, ranks, find=find, options=options, **request))
    print(
        f"{job:<12}{ranks:5d}{figures['seconds']:9.2f}{figures['total_cpu_seconds']:9.2f}"
        f"{figures['search_mb']:15.0f}",
        flush=True,
    )
    return figures


def two_ranks(job: str, rounds: int) -> None:
    pairs = [(run(job, 1), run(job, 2)) for _ in range(rounds)]
    gain = statistics.median(one["seconds"] / two["seconds"] for one, two in pairs)
    verdict(f"{job}: two ranks are so many times as fast", gain, least=JOBS[job][2])


def eight_ranks(rounds: int) -> None:
    """On one core a rank that waits gives way to one that works, so waiting costs little."""
    pairs = [(run("million", 1), run("million", 8, one_core=True)) for _ in range(rounds)]
    for name, key, most in (
        ("the CPU time of all", "total_cpu_seconds", 1.7),
        ("the largest memory above idle", "search_mb", 0.2),
    ):
        ratio = statistics.median(eight[key] / one[key] for one, eight in pairs)
        verdict(f"eight ranks over one: {name}", ratio, most=most)
    one, eight = pairs[0]
    verdict("one rank: kB for each string", 1000 * one["search_mb"] / one["strings"], most=1.6)
    verdict("Z: the relative difference", abs(eight["Z"] / one["Z"] - 1), most=0.01)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*JOBS, "eight"], default=[*JOBS, "eight"])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print("job         ranks   wall s    CPU s  MB above idle")
    for job in arguments.only:
        if job == "eight":
            eight_ranks(arguments.rounds)
        else:
            two_ranks(job, arguments.rounds)


if __name__ == "__main__":
    main()
