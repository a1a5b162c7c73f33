"""How deep a valley must be for the test to find it."""

import math

import numpy as np
from scipy.optimize import brentq

from liouv.errors import check_integer, check_real
from liouv.study.statistics.resampling import RESAMPLES, with_error
from liouv.study.statistics.transition import LEAST_SAMPLES, LEVEL
from liouv.study.statistics.valleys import cell_counts, valleys_of

PEAK_WIDTH = 0.07
_DEEPEST = 0.99
_HALVINGS = 6


def detectable_depth(
    samples: int, strengths: int = 1, power: float = 0.9, trials: int = 100
) -> tuple[float, float]:
    """The shallowest valley that the test for two peaks finds, and the error of this estimate.

    It simulates `trials` sets of `samples` values from two equal normal peaks of width 0.07, in
    about a tenth of a second each. The depth is the share of the peaks' height by which the valley
    must lie lower to be found in the share `power` of the sets. It is NaN if even 0.99 is too
    little.

    The sweep has so many `strengths`, with the valley at only one of them. A valley that lasts over
    several is found at a lesser depth.
    """
    samples = check_integer("samples", samples, LEAST_SAMPLES)
    level = LEVEL / check_integer("strengths", strengths, 1)
    if not 0 < check_real("power", power) < 1:
        raise ValueError(f"power must lie between 0 and 1, not {power}")
    trials = check_integer("trials", trials, 2)
    depths = np.array([_least_depth(samples, level, seed) for seed in range(trials)])
    depth, error = with_error(lambda data: np.quantile(data, power), depths, RESAMPLES)
    return (float(depth), float(error)) if depth < _DEEPEST else (math.nan, math.nan)


def separation(depth: float) -> float:
    """The distance of two equal normal peaks whose valley lies `depth` of their height lower."""

    def depth_at(distance: float) -> float:
        x = np.linspace(0, distance / 2, 500)
        density = np.exp(-((x - distance / 2) ** 2) / 2) + np.exp(-((x + distance / 2) ** 2) / 2)
        return 1 - density[0] / density.max()

    return PEAK_WIDTH * brentq(lambda distance: depth_at(distance) - depth, 2, 12)


def _least_depth(samples: int, level: float, seed: int) -> float:
    """Where one data set turns significant as its peaks are drawn apart; 1 if it never does."""
    rng = np.random.default_rng(seed)
    sides, noise = rng.choice([-0.5, 0.5], samples), rng.normal(0.5, PEAK_WIDTH, samples)
    missed, found = 0.0, 1.0
    for _ in range(_HALVINGS):
        depth = (missed + found) / 2
        valleys = valleys_of(cell_counts((noise + sides * separation(depth))[:, None])[0])
        significant = valleys and valleys[0].p_value <= level
        missed, found = (missed, depth) if significant else (depth, found)
    return found
