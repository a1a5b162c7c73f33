"""Time and memory from 20,000 to a million strings, on one and two ranks."""

import argparse
from typing import Any

from processes import CASES, checked, search, verdict

CASE = CASES["heisenberg2d_w20_s1"]


def measured(size: int, ranks: int = 1, processes: int = 2) -> dict[str, Any]:
    request = {"options": {"max_basis": size}, "entries": True}
    runs = [checked(search(CASE, ranks, **request)) for _ in range(processes)]
    found = min(runs, key=lambda run: run["seconds"])
    phases = " ".join(
        f"{found[name]:8.1f}" for name in ("assembly", "solve", "expansion", "measure")
    )
    used = found["total_mb"] - ranks * found["idle_mb"]
    print(
        f"{size:9d} {ranks:5d} {found['Z']:10.3e} {found['seconds']:8.1f} {phases} "
        f"{found['rank_mb']:8.0f} {found['idle_mb']:5.0f} {used:7.0f} {found['predicted_mb']:9.0f}"
        f"{found['krylov']:7d} {found['entries']:7.0f}",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bioms-seconds", type=float, help="T, from against_bioms.py --bioms")
    parser.add_argument("--no-million", action="store_true", help="skip the longest run")
    arguments = parser.parse_args()
    unit = arguments.bioms_seconds or CASE["cpu_seconds"]
    origin = "as given" if arguments.bioms_seconds else "RECORDED ON ANOTHER MACHINE"
    print(f"T = {unit:.0f} s, {origin}: one search by BIOMS with its cache cold.\n")
    print(
        "  strings ranks          Z  seconds assembly    solve  expand.  measure  MB/rank  idle"
        "  search predicted Krylov entries"
    )
    small, one, large = (measured(size) for size in (20_000, 100_000, 200_000))
    two = measured(100_000, 2)
    million = None if arguments.no_million else measured(1_000_000, 2, 1)
    print()
    verdict("100,000 strings: Z", one["Z"], most=6e-3)
    verdict("100,000 strings: T over the time", unit / one["seconds"], least=15)
    verdict("100,000 strings: MB", one["rank_mb"], most=1200)
    verdict("20,000 to 200,000: time", large["seconds"] / small["seconds"], most=14)
    verdict("20,000 to 200,000: memory", large["rank_mb"] / small["rank_mb"], most=12)
    verdict("two ranks: speed-up", one["seconds"] / two["seconds"], least=1.6)
    verdict("two ranks: each rank's memory, relative", two["rank_mb"] / one["rank_mb"], most=0.65)
    above_idle = (two["rank_mb"] - two["idle_mb"]) / (one["rank_mb"] - one["idle_mb"])
    verdict("  the same without the idle process", above_idle, most=0.65)
    if million:
        verdict("1,000,000 strings: time over T", million["seconds"] / unit, most=1)
        verdict("1,000,000 strings: MB in all", million["total_mb"], most=12_000)


if __name__ == "__main__":
    main()
