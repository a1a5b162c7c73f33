"""Time and memory as the basis grows, on the square lattice at W = 20."""

import argparse

from processes import CASES, checked, search

CASE = CASES["heisenberg2d_w20_s1"]
PHASES = ("assembly", "solve", "expansion", "measure")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[20_000, 100_000, 1_000_000])
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()
    print(
        "  strings ranks          Z    error  seconds assembly    solve  expand.  measure"
        "  MB in all  idle MB Krylov"
    )
    for size in arguments.sizes:
        run = checked(search(CASE, arguments.ranks, options={"max_basis": size, "divided": True}))
        phases = " ".join(f"{run[name]:8.1f}" for name in ("seconds", *PHASES))
        print(
            f"{run['strings']:9d} {arguments.ranks:5d} {run['Z']:10.3e} "
            f"{run['binarity_error']:8.1e} {phases} {run['total_mb']:10.0f} "
            f"{arguments.ranks * run['idle_mb']:8.0f} {run['krylov']:6d}",
            flush=True,
        )


if __name__ == "__main__":
    main()
