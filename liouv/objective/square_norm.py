"""The reported binarity: every pair of strings, streamed by bucket, or a sample of buckets."""

import numpy as np

from liouv.algebra.jit import kernel
from liouv.assembly.buckets import Buckets, number_keys, sum_by_key
from liouv.assembly.pair_products import PairProducts
from liouv.assembly.screening import screening_threshold
from liouv.objective.terms import Figure, Point
from liouv.solvers.team import Team

EXACT_UP_TO = 8_000
_CONTROL_PAIRS_PER_STRING = 300
_SAMPLED_BUCKETS = 256
_UNIFORM_SHARE = 0.1  # every bucket keeps a chance, whatever its screened rows suggest


def measure_binarity(point: Point, team: Team, exact: bool | None) -> Figure:
    """‖τ² - I‖² of a normalised τ. With `exact` None it is exact while that is cheap."""
    if not exact and (exact is not None or len(point) > EXACT_UP_TO):
        return estimate_binarity(point, team, np.random.default_rng(len(point)))
    buckets = Buckets.holding(min(len(point) / 4, 2e4) * len(point), team.share)
    source = PairProducts(point.basis, np.abs(point.coefficients), buckets)
    return Figure(team.sum(sum((_bucket_norm(point, source, k) for k in buckets.ours), 0.0)))


def estimate_binarity(point: Point, team: Team, rng: np.random.Generator) -> Figure:
    """An unbiased estimate: the screened sum, plus what screening misses in random buckets.

    A few long rows hold most of what is missed, so a uniform sample would be heavy-tailed.
    Each bucket is therefore drawn with a chance that its screened rows suggest, and weighted by
    the inverse of that chance (the Horvitz-Thompson estimator).
    """
    magnitudes = np.abs(point.coefficients)
    pairs = _CONTROL_PAIRS_PER_STRING * len(point)
    threshold = screening_threshold(magnitudes, magnitudes, pairs, 0.5)
    if threshold == 0:
        return measure_binarity(point, team, True)
    fine = Buckets(int(np.log2(len(point))))
    coarse = Buckets.holding(pairs / 2, team.share)
    source = PairProducts(point.basis, magnitudes, coarse, threshold)
    moments = np.zeros((2, fine.count))
    for number in coarse.ours:
        products = source.bucket(number)
        rows, first = number_keys(products.keys)
        values = products.values(point.coefficients, point.coefficients)
        _add_moments(rows, values, fine.of(products.keys[first]), threshold, moments)
    screened, doubts = team.sum(moments)

    appeal = np.sqrt(doubts / (doubts.max() or 1.0))
    appeal += _UNIFORM_SHARE * appeal.mean() or 1.0
    chances = np.minimum(1, _SAMPLED_BUCKETS * appeal / appeal.sum())
    chosen = np.flatnonzero(rng.random(fine.count) < chances)
    source = PairProducts(point.basis, magnitudes, fine)
    whole = np.zeros(len(chosen))
    for k in range(team.rank, len(chosen), team.size):
        whole[k] = _bucket_norm(point, source, chosen[k])
    missed = (team.sum(whole) - screened[chosen]) / chances[chosen]
    variance = (1 - chances[chosen]) @ missed**2
    # An error of zero would mark the estimate as exact.
    return Figure(float(screened.sum() + missed.sum()), max(float(np.sqrt(variance)), 1e-300))


def _bucket_norm(point: Point, source: PairProducts, number: int) -> float:
    products = source.bucket(number)
    _, sums = sum_by_key(products.keys, products.values(point.coefficients, point.coefficients))
    return float(4 * sums @ sums)


@kernel
def _add_moments(
    rows: np.ndarray, values: np.ndarray, buckets: np.ndarray, threshold: float, moments: np.ndarray
) -> None:
    """Add each row's square to its bucket, and the square of how far off that may be."""
    totals = np.zeros((len(buckets), 2))
    for k, row in enumerate(rows):
        totals[np.uint32(row), 0] += 2 * values[k]
        totals[np.uint32(row), 1] += 1
    for row, bucket in enumerate(buckets):
        value, root = totals[row, 0], np.sqrt(totals[row, 1])
        dropped = 2 * threshold * root * np.sqrt(root)
        moments[0, bucket] += value**2
        moments[1, bucket] += (dropped * (dropped + abs(value))) ** 2
