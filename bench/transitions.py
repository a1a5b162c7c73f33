"""How often `transition_region` says yes: with one peak, with a side peak, and with two peaks.

Each cell is the percentage of seeded sweeps with `found`. The sweeps of one cell take turns with
the numbers of strengths, and with disorder patterns that are independent, partly shared or fully
shared between strengths. For the most samples, the last columns tell how often `p_value` is at most
0.05, how often Hartigan's dip test says so (this needs the package diptest), and how often the
paper's histogram rule gives a region before any resampling.
"""

import argparse
import importlib.util
import itertools
import time
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import special

from liouv.statistics import transition_region
from liouv.study.statistics.power import PEAK_WIDTH, separation

# A family maps the place t in the sweep, from 0 to 1, and two uniform numbers to an overlap.
Family = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
SHARING = (0.0, 0.9, 1.0)
HAS_DIP = importlib.util.find_spec("diptest") is not None


def normal(mean: np.ndarray | float, width: float, u: np.ndarray) -> np.ndarray:
    return np.clip(mean + width * special.ndtri(u), 0, 1)


def skewed(t: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Kumaraswamy's distribution, whose peak moves from 0.4 to the edge."""
    return (1 - (1 - u) ** (1 / (8 * (0.5 / 8) ** t))) ** (1 / 3)


def flat(t: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The hardest case: flat at every strength but the ends, between which the weight passes."""
    return u ** np.where(t == 0, 3, np.where(t == 1, 1 / 3, 1))


ONE_PEAK: dict[str, Family] = {
    "moving normal peak": lambda t, u, v: normal(0.3 + 0.4 * t, 0.08, u),
    "skewed, moving to the edge": lambda t, u, v: skewed(t, u),
    "growing at the edge": lambda t, u, v: u ** (1 / (1 + 20 * t**2)),
    "edge peak on a flat shoulder": lambda t, u, v: np.where(v < 0.9 * t, 1 - 0.04 * u**2, u),
    "moving flat top": lambda t, u, v: 0.4 * t + 0.6 * u,
    "flat": flat,
    "clipped, with ties at 1": lambda t, u, v: normal(0.4 + 0.7 * t, 0.15, u),
    "rounded to 0.05": lambda t, u, v: np.round(skewed(t, u) * 20) / 20,
    "flat, with uneven gaps": lambda t, u, v: np.where(v < 0.7 * t, np.nan, flat(t, u, v)),
}
SIDE_PEAK: dict[str, Family] = {
    "3% beside a moving peak": lambda t, u, v: np.where(
        v < 0.03, normal(0.25, 0.01, u), normal(0.55 + 0.35 * t, 0.08, u)
    ),
    "3% that a broad peak moves past": lambda t, u, v: np.where(
        v < 0.03, normal(0.25, 0.01, u), skewed(t, u)
    ),
    "10% that a narrow peak moves through": lambda t, u, v: np.where(
        v < 0.1, normal(0.5, 0.02, u), normal(0.2 + 0.6 * t, 0.06, u)
    ),
    "30% that a peak moves out of": lambda t, u, v: np.where(
        v < 0.3, normal(0.25, 0.04, u), normal(0.25 + 0.6 * t, 0.1, u)
    ),
}


def two_peaks(depth: float) -> Family:
    half = separation(depth) / 2
    return lambda t, u, v: normal(
        np.where(v < 0.05 + 0.9 * t, 0.6 + half, 0.6 - half), PEAK_WIDTH, u
    )


def broad_and_edge(t: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.where(v < 0.05 + 0.9 * t, u ** (1 / 15), normal(0.45 + 0.1 * t, 0.12, u))


TWO_PEAKS: dict[str, Family] = {
    **{f"valley {depth:.0%} deep": two_peaks(depth) for depth in (0.2, 0.3, 0.4, 0.5, 0.8)},
    "a broad peak and one at the edge": broad_and_edge,
    "the same, with a side peak": lambda t, u, v: np.where(
        v * 1000 % 1 < 0.03, normal(0.1, 0.01, u), broad_and_edge(t, u, v)
    ),
}


def sweep(family: Family, samples: int, strengths: int, sharing: float, seed: int) -> pd.DataFrame:
    """`sharing` is the correlation of a sample's random numbers between any two strengths."""
    rng = np.random.default_rng([seed, samples])
    shared, own = rng.normal(size=(2, samples, 1)), rng.normal(size=(2, samples, strengths))
    u, v = special.ndtr(np.sqrt(sharing) * shared + np.sqrt(1 - sharing) * own)
    t, sample = np.meshgrid(np.linspace(0, 1, strengths), np.arange(samples))
    columns = {"strength": 1 + 9 * t, "sample": sample, "overlap": family(t, u, v)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def dip_says_two_peaks(table: pd.DataFrame) -> bool:
    import diptest

    columns = table["overlap"].to_numpy().reshape(table["sample"].nunique(), -1).T
    present = (values[~np.isnan(values)] for values in columns)
    p_values = np.sort([diptest.diptest(item)[1] if len(item) > 3 else 1 for item in present])
    return bool(np.any(p_values <= 0.05 * np.arange(1, len(p_values) + 1) / len(p_values)))


def answers(family: Family, samples: int, strengths: list[int], seeds: int) -> pd.DataFrame:
    designs, rows = itertools.cycle(itertools.product(strengths, SHARING)), []
    for seed, (count, sharing) in zip(range(seeds), designs, strict=False):
        table = sweep(family, samples, count, sharing, seed)
        found = transition_region(table, resamples=0)
        rows.append(
            {
                "samples": samples,
                "strengths": count,
                "found": found.found,
                "two peaks": found.p_value <= 0.05,
                "histogram rule": not found.histogram_reason,
                "dip test": dip_says_two_peaks(table) if HAS_DIP else np.nan,
            }
        )
    return pd.DataFrame(rows)


def print_row(name: str, cells: Iterable[object]) -> None:
    texts = (f"{100 * cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {name} | {' | '.join(texts)} |", flush=True)


def main() -> None:
    tables = {"one-peak": ONE_PEAK, "two-peaks": TWO_PEAKS, "side-peak": SIDE_PEAK}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=207, help="sweeps for each cell")
    parser.add_argument("--samples", type=int, nargs="+", default=[30, 200, 1600])
    parser.add_argument("--strengths", type=int, nargs="+", help="default: 3 10 45, or 3 10 20")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    sizes, others = sorted(arguments.samples), ["two peaks", "dip test", "histogram rule"]
    for title in arguments.only:
        # Small p-values take many draws, so the sweeps that have valleys are shorter.
        design = arguments.strengths or [3, 10, 45 if title == "one-peak" else 20], arguments.seeds
        print_row(title, [f"{size:,} samples" for size in sizes] + others)
        cells = []
        for name, family in tables[title].items():
            row = [answers(family, size, *design) for size in sizes]
            print_row(name, [*(cell["found"].mean() for cell in row), *row[-1][others].mean()])
            cells += row
        for key in ("samples", "strengths"):
            print((100 * pd.concat(cells).groupby(key)[["found", *others]].mean()).round(1))
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
