"""The bounds of `certify` beside a prototype's, and a ceiling's cost beside an l-bit's."""

import argparse
import math
import warnings
from statistics import geometric_mean

from processes import CASES, checked, search, verdict

import liouv

# With 2,201 Pauli strings: the ceiling, and the lower and the upper bound at T = 10.
PROTOTYPE = {
    "heisenberg1d_w1_s3": (0.416, 0.101, 0.423),
    "heisenberg1d_w3_s2": (0.745, 0.433, 0.749),
    "heisenberg1d_w6_s1": (0.698, 0.675, 0.699),
    "heisenberg2d_w10_s2": (0.722, 0.07, 0.724),
    "heisenberg2d_w20_s1": (0.885, 0.338, 0.886),
    "heisenberg2d_w4_s3": (0.656, 0.034, 0.658),
    "heisenberg3d_w23_s2": (0.828, 0.06, 0.829),
    "heisenberg3d_w50_s1": (0.946, 0.452, 0.946),
    "heisenberg3d_w8_s3": (0.64, 0.013, 0.641),
}
LARGE = ("heisenberg1d_w3_s2", "heisenberg2d_w10_s2", "heisenberg3d_w23_s2")


def compare_bounds() -> None:
    print(f"{'':<22}{'ceiling':>16}{'lower at 10':>16}{'upper at 10':>16}   (ours, prototype's)")
    worst = -math.inf
    for name, theirs in PROTOTYPE.items():
        case = CASES[name]
        hamiltonian = liouv.models.Model(case["model"], case["shape"])(
            case["strength"], case["seed"]
        )
        ceiling, at_10 = (liouv.certify(hamiltonian, case["site"], time) for time in (math.inf, 10))
        pairs = list(zip((ceiling.upper, at_10.lower, at_10.upper), theirs, strict=True))
        print(f"{name:<22}" + "".join(f"{ours:9.4f}{other:7.3f}" for ours, other in pairs))
        worst = max(
            worst, *(sign * (a - b) for sign, (a, b) in zip((1, -1, 1), pairs, strict=True))
        )
    verdict("the most by which a bound is weaker", worst, most=0.005)


def compare_cost(names: tuple[str, ...], size: int, repeats: int) -> None:
    print(f"\n{size:<22,}{'CPU s':>8}{'l-bit':>8}{'MB':>6}{'l-bit':>7}")
    times, memories = [], []
    for name in names:
        ceiling, lbit = (
            checked(search(CASES[name], find=find, options={"max_basis": size}, repeats=repeats))
            for find in ("certify", "find_lbit")
        )
        figures = [run[key] for key in ("cpu_seconds", "search_mb") for run in (ceiling, lbit)]
        print("{:<22}{:8.3f}{:8.3f}{:6.0f}{:7.0f}".format(name, *figures), flush=True)
        times.append(figures[0] / figures[1])
        memories.append(ceiling["rank_mb"] / lbit["rank_mb"])
    verdict("time over the l-bit's, in the geometric mean", geometric_mean(times), most=1)
    verdict("time over the l-bit's, at most", max(times), most=1)
    verdict("peak memory over the l-bit's, at most", max(memories), most=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", type=int, default=100_000, help="strings; 0 skips that size")
    large = parser.parse_args().large
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    compare_bounds()
    compare_cost(tuple(PROTOTYPE), 2201, 10)
    if large:
        compare_cost(LARGE, large, 1)


if __name__ == "__main__":
    main()
