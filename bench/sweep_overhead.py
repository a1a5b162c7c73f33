"""What a sweep costs beyond its searches, and how long a large study takes to open and continue.

All figures are CPU time. The overhead is a ratio within one sweep, so it holds on a busy machine.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from processes import verdict

import liouv
from liouv.models import Model
from liouv.search.calls.registry import Kind
from liouv.study.lines import sealed
from liouv.study.records import RECORD, checksums

CASES = {(101,): [2, 3.5, 8], (21, 21): [6, 10, 20], (11, 11, 11): [15, 24, 40]}


@contextmanager
def timing_searches() -> Iterator[list[float]]:
    """The seconds of each call of `find_lbit` that a sweep makes in the block."""
    seconds: list[float] = []
    find = Kind.find

    def timed(*arguments: Any, **keywords: Any) -> liouv.Result:
        began = time.process_time()
        result = find(*arguments, **keywords)
        if "callback" not in keywords:  # the trial is overhead
            seconds.append(time.process_time() - began)
        return result

    with mock.patch.object(Kind, "find", timed):
        yield seconds


def cpu_seconds(action: Callable[[], Any]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def overhead(shape: tuple[int, ...], samples: int, store_operators: bool) -> None:
    model, how = Model("heisenberg", shape), {"store_operators": store_operators, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        liouv.sweep(model, CASES[shape], 1, f"{folder}/warm", **how)
        with timing_searches() as searches:
            whole = cpu_seconds(
                lambda: liouv.sweep(model, CASES[shape], samples, f"{folder}/timed", **how)
            )
    beyond = whole - sum(searches)
    name = "x".join(map(str, shape)) + ", with operators" * store_operators
    times = f"{1e3 * beyond / len(searches):.1f} ms on {1e3 * np.mean(searches):.0f} ms"
    verdict(f"{name}: {times}, per cent", 100 * beyond / sum(searches), most=10)


def large_study(strengths: int, samples: int) -> None:
    """Copies of one search in 50 parts; the first part has its operators stored."""
    model, values = Model("heisenberg", (21, 21)), list(range(1, strengths + 1))
    with tempfile.TemporaryDirectory() as folder:
        parts, how = Path(folder, "parts"), {"store_operators": True, "progress": False}
        first = liouv.sweep(model, values, 1, folder, **how)
        terms = first.operator(strengths, 0).to_dict()
        one = np.fromfile(next(parts.glob("*.records")), RECORD)
        for part, numbers in enumerate(np.array_split(np.arange(1, samples), 50)):
            records = np.tile(one, len(numbers))
            records["sample"], records["has_operator"] = np.repeat(numbers, len(one)), part == 0
            records["checksum"] = checksums(records)
            records.tofile(parts / f"{part}.records")
            if part == 0:
                with open(parts / "0.side.jsonl", "wb") as stream:
                    for record in records[records["expansion"] == 0]:
                        key = {name: record[name] for name in ("strength", "sample")}
                        line = sealed({"kind": "terms", **key, "terms": terms})
                        stream.write(sealed({"kind": "operator", **key, "bytes": len(line)}) + line)
        actions = {
            "open and tabulate": lambda: liouv.load_study(folder).table(),
            "continue by a sample": lambda: liouv.sweep(
                model, values[:1], samples + 1, folder, progress=False
            ),
        }
        for name, action in actions.items():
            verdict(f"{strengths * samples:,} searches: {name}, s", cpu_seconds(action), most=5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="for each of three strengths")
    samples = parser.parse_args().samples
    for shape in CASES:
        overhead(shape, samples, store_operators=False)
    overhead((21, 21), samples, store_operators=True)
    large_study(25, 10_000)


if __name__ == "__main__":
    main()
