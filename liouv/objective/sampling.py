"""An unbiased estimate of the squared norm of a product with too many terms to sum."""

from collections.abc import Callable

import numpy as np

from liouv.algebra.jit import kernel
from liouv.assembly.buckets import Buckets, ProductSource, number_keys, sum_by_key
from liouv.objective.terms import Figure
from liouv.ranks.team import Team

Values = tuple[np.ndarray, np.ndarray]  # the coefficients of the left and the right strings
_UNIFORM_SHARE = 0.1  # every bucket keeps a chance, whatever its screened rows suggest


def bucket_norm(source: ProductSource, number: int, values: Values) -> float:
    """One bucket's share of the squared norm of twice the summed products."""
    products = source.bucket(number)
    _, sums = sum_by_key(products.keys, products.values(*values))
    return float(4 * sums @ sums)


def screened_moments(
    source: ProductSource, coarse: Buckets, fine: Buckets, values: Values, threshold: float
) -> np.ndarray:
    """For each `fine` bucket, our screened `bucket_norm` and its squared uncertainty."""
    moments = np.zeros((2, fine.count))
    for number in coarse.ours:
        products = source.bucket(number)
        rows, first = number_keys(products.keys)
        buckets = fine.of(products.keys[first])
        _add_moments(rows, products.values(*values), buckets, threshold, moments)
    return moments


def corrected_norm(
    moments: np.ndarray,
    unscreened: Callable[[np.ndarray], ProductSource],
    values: Values,
    samples: int,
    team: Team,
    rng: np.random.Generator,
) -> Figure:
    """The screened sum, plus what screening misses in about `samples` random buckets.

    A few long rows hold most of what is missed, so a uniform sample would be heavy-tailed.
    Each bucket is therefore drawn with a chance that its screened rows suggest, and weighted by
    the inverse of that chance (the Horvitz-Thompson estimator). `unscreened` gives a source for
    the buckets that it is told.
    """
    screened, doubts = team.sum(moments)
    appeal = np.sqrt(doubts / (doubts.max() or 1.0))
    appeal += _UNIFORM_SHARE * appeal.mean() or 1.0
    chances = np.minimum(1, samples * appeal / appeal.sum())
    chosen = np.flatnonzero(rng.random(len(chances)) < chances)
    ours = slice(team.rank, None, team.size)
    source, whole = unscreened(chosen[ours]), np.zeros(len(chosen))
    whole[ours] = [bucket_norm(source, number, values) for number in chosen[ours]]
    missed = (team.sum(whole) - screened[chosen]) / chances[chosen]
    error = float(np.sqrt((1 - chances[chosen]) @ missed**2))
    # An error of zero would mark the estimate as exact.
    return Figure(float(screened.sum() + missed.sum()), max(error, 1e-300))


@kernel
def _add_moments(
    rows: np.ndarray, values: np.ndarray, buckets: np.ndarray, threshold: float, moments: np.ndarray
) -> None:
    totals = np.zeros((len(buckets), 2))
    for k, row in enumerate(rows):
        totals[np.uint32(row), 0] += 2 * values[k]
        totals[np.uint32(row), 1] += 1
    for row, bucket in enumerate(buckets):
        value, root = totals[row, 0], np.sqrt(totals[row, 1])
        dropped = 2 * threshold * root * np.sqrt(root)  # a longer row has lost more
        moments[0, bucket] += value**2
        moments[1, bucket] += (dropped * (dropped + abs(value))) ** 2
