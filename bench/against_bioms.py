"""Quality, speed and memory at the paper's basis size, against BIOMS."""

import argparse
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from processes import CASES, HERE, checked, last_json, search, verdict

import liouv


def run_bioms(python: str, case: dict[str, Any]) -> dict[str, Any]:
    hamiltonian = liouv.models.Model(case["model"], case["shape"])(case["strength"], case["seed"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "terms.json"
        liouv.write_operator(hamiltonian, path)
        request = {"terms": str(path), "site": case["site"]}
        return checked(last_json([python, str(HERE / "one_bioms_search.py")], request))


def compare(names: list[str], python: str | None) -> None:
    origin = "measured in this run" if python else "RECORDED ON ANOTHER MACHINE (see --bioms)"
    print(f"BIOMS's times are {origin}, for a single search with its cache cold.\n")
    print(f"{'case':<22}{'method':<10}{'Z':>11}{'/BIOMS':>8}{'CPU s':>9}{'faster':>8}{'MB':>7}")
    rows: dict[str, list[tuple[float, float, float]]] = {"adaptive": [], "paper": []}
    to_their_z = []
    for name in names:
        peer = run_bioms(python, CASES[name]) if python else CASES[name]
        theirs = peer["commutator_norm"] + peer["binarity"]
        print(
            f"{name:<22}{'BIOMS':<10}{theirs:11.3e}{1:8.3f}{peer['cpu_seconds']:9.1f}"
            f"{1:8d}{peer['peak_mb']:7.0f}"
        )
        for method, found in rows.items():
            ours = checked(search(CASES[name], options={"method": method}, repeats=2))
            found.append(
                (ours["Z"] / theirs, peer["cpu_seconds"] / ours["cpu_seconds"], ours["rank_mb"])
            )
            print(
                f"{'':<22}{method:<10}{ours['Z']:11.3e}{found[-1][0]:8.3f}"
                f"{ours['cpu_seconds']:9.3f}{found[-1][1]:8.0f}{ours['rank_mb']:7.0f}",
                flush=True,
            )
        ours = checked(search(CASES[name], options={"target": theirs}, repeats=5))
        to_their_z.append(peer["cpu_seconds"] / ours["cpu_seconds"])
        print(
            f"{'':<22}{'to its Z':<10}{ours['Z']:11.3e}{ours['Z'] / theirs:8.3f}"
            f"{ours['cpu_seconds']:9.3f}{to_their_z[-1]:8.0f}{ours['rank_mb']:7.0f}"
            f"  with {ours['strings']} strings"
        )
    print(f"\nBIOMS's Z is reached {geometric_mean(to_their_z):.0f} times as fast.")
    for method, worst, speed in (("adaptive", 1, 1000), ("paper", 1.05, 200)):
        ratios, gains, peaks = zip(*rows[method], strict=True)
        verdict(f"{method}: times as fast as BIOMS", geometric_mean(gains), least=speed)
        verdict(f"{method}: Z over BIOMS's, worst case", max(ratios), most=worst)
        verdict(f"{method}: peak MB", geometric_mean(peaks), most=400)
    ratios = [row[0] for row in rows["adaptive"]]
    verdict("adaptive: Z over BIOMS's, geometric mean", geometric_mean(ratios), most=0.85)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bioms", metavar="PYTHON", help="an interpreter that imports bioms")
    parser.add_argument("--cases", nargs="+", choices=CASES, help="default: all; two with --bioms")
    arguments = parser.parse_args()
    usual = ["heisenberg2d_w20_s1", "heisenberg1d_w6_s1"] if arguments.bioms else list(CASES)
    compare(arguments.cases or usual, arguments.bioms)


if __name__ == "__main__":
    main()
