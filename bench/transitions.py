"""How often `transition_region` says yes: with one peak, with a side peak, and with two peaks.

Each cell is the percentage of seeded sweeps with `found`. The sweeps of one cell take turns with
the numbers of strengths, and with disorder patterns that are independent, partly shared or fully
shared between strengths. With the package diptest, the last table compares Hartigan's dip test.
"""

import argparse
import importlib.util
import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

from liouv.statistics import transition_region

# A family maps the place t in the sweep, from 0 to 1, and two uniform numbers to an overlap.
Family = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
SHARING = (0.0, 0.9, 1.0)
WIDTH = 0.07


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


def separation(depth: float) -> float:
    """The distance of two equal normal peaks whose valley lies `depth` of their height lower."""

    def depth_at(distance: float) -> float:
        x = np.linspace(0, distance, 2000)
        density = np.exp(-((x - distance / 2) ** 2) / 2) + np.exp(-((x + distance / 2) ** 2) / 2)
        return 1 - density[0] / density.max()

    return WIDTH * optimize.brentq(lambda distance: depth_at(distance) - depth, 2, 12)


def two_peaks(depth: float) -> Family:
    half = separation(depth) / 2
    return lambda t, u, v: normal(np.where(v < 0.05 + 0.9 * t, 0.6 + half, 0.6 - half), WIDTH, u)


def broad_and_edge(t: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.where(v < 0.05 + 0.9 * t, u ** (1 / 15), normal(0.45 + 0.1 * t, 0.12, u))


TWO_PEAKS: dict[str, Family] = {
    **{f"valley {depth:.0%} deep": two_peaks(depth) for depth in (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)},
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


def found(table: pd.DataFrame) -> bool:
    return transition_region(table, resamples=0).found


def two_peaks_anywhere(table: pd.DataFrame) -> bool:
    return transition_region(table, resamples=0).p_value <= 0.05


def dip_anywhere(table: pd.DataFrame) -> bool:
    import diptest

    groups = table.dropna().groupby("strength")["overlap"]
    p_values = np.sort([diptest.diptest(values.to_numpy())[1] for _, values in groups])
    return bool(np.any(p_values <= 0.05 * np.arange(1, len(p_values) + 1) / len(p_values)))


def rate(
    says_yes: Callable[[pd.DataFrame], bool],
    family: Family,
    samples: int,
    strengths: list[int],
    seeds: int,
) -> str:
    designs = zip(range(seeds), itertools.cycle(itertools.product(strengths, SHARING)))
    answers = [says_yes(sweep(family, samples, *design, seed)) for seed, design in designs]
    return f"{100 * np.mean(answers):.1f}"


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    tables = {"one-peak": ONE_PEAK, "side-peak": SIDE_PEAK, "two-peaks": TWO_PEAKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=270, help="sweeps for each cell")
    parser.add_argument("--samples", type=int, nargs="+", default=[30, 100, 200, 400, 1600])
    parser.add_argument("--strengths", type=int, nargs="+", default=[3, 10, 45])
    parser.add_argument("--only", nargs="+", choices=[*tables, "dip"], default=[*tables, "dip"])
    arguments = parser.parse_args()
    design = arguments.strengths, arguments.seeds
    for title in [name for name in tables if name in arguments.only]:
        print_row(title, *(f"{samples:,} samples" for samples in arguments.samples))
        for name, family in tables[title].items():
            print_row(name, *(rate(found, family, count, *design) for count in arguments.samples))
        print()
    if "dip" in arguments.only and importlib.util.find_spec("diptest"):
        samples, families = max(arguments.samples), ONE_PEAK | SIDE_PEAK | TWO_PEAKS
        print_row(f"two peaks anywhere, {samples:,} samples", "liouv", "dip")
        for name in ("flat", "clipped, with ties at 1", next(iter(SIDE_PEAK)), "valley 30% deep"):
            tests = two_peaks_anywhere, dip_anywhere
            print_row(name, *(rate(test, families[name], samples, *design) for test in tests))


if __name__ == "__main__":
    main()
