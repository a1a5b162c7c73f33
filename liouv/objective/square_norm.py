"""The reported binarity: every pair of strings, streamed by bucket, or a sample of buckets."""

import numpy as np

from liouv.assembly.buckets import Buckets, sum_by_key
from liouv.assembly.pair_products import PairProducts
from liouv.assembly.screening import screening_threshold
from liouv.objective.terms import Figure, Point
from liouv.solvers.team import Team

EXACT_UP_TO = 8_000
_CONTROL_PAIRS_PER_STRING = 150
_PILOT_BUCKETS = 32
_SAMPLE_BUCKETS = (64, 1024)
_RELATIVE_ERROR = 0.004


def measure_binarity(point: Point, team: Team, exact: bool | None) -> Figure:
    """‖τ² - I‖² of a normalised τ. With `exact` None it is exact while that is cheap."""
    if exact or (exact is None and len(point) <= EXACT_UP_TO):
        return Figure(_square_norm(point, team, 0.0, len(point) ** 2 / 2))
    return estimate_binarity(point, team, np.random.default_rng(len(point)))


def estimate_binarity(point: Point, team: Team, rng: np.random.Generator) -> Figure:
    """An unbiased estimate: the screened sum, plus what screening misses in random buckets.

    A pilot sample sets the sample size and is then discarded, as reusing it would bias the mean.
    """
    magnitudes = np.abs(point.coefficients)
    pairs = _CONTROL_PAIRS_PER_STRING * len(point)
    threshold = screening_threshold(magnitudes, magnitudes, pairs, 0.5)
    screened = _square_norm(point, team, threshold, pairs)
    if threshold == 0:
        return Figure(screened)
    buckets = Buckets(max(8, int(np.log2(len(point))) - 2))
    source = PairProducts(point.basis, magnitudes, buckets)

    def missed(count: int) -> np.ndarray:
        chosen = rng.choice(buckets.count, count, replace=False)
        values = np.zeros(count)
        for k in range(team.rank, count, team.size):
            values[k] = _bucket_norm(point, source, chosen[k])
            values[k] -= _bucket_norm(point, source.screened(threshold), chosen[k])
        return buckets.count * team.sum(values)

    pilot = missed(_PILOT_BUCKETS)
    tolerance = _RELATIVE_ERROR * max(screened + pilot.mean(), screened / 10, 1e-150)
    count = min(int(np.clip(pilot.var() / tolerance**2, *_SAMPLE_BUCKETS)), buckets.count)
    sample = missed(count)
    error = np.sqrt(sample.var(ddof=1) / count * (1 - count / buckets.count))
    return Figure(float(screened + sample.mean()), float(error))


def _square_norm(point: Point, team: Team, threshold: float, pairs: float) -> float:
    buckets = Buckets.holding(min(pairs / 2, 2e4 * len(point)), team.share)
    source = PairProducts(point.basis, np.abs(point.coefficients), buckets, threshold)
    return team.sum(sum((_bucket_norm(point, source, number) for number in buckets.ours), 0.0))


def _bucket_norm(point: Point, source: PairProducts, number: int) -> float:
    products = source.bucket(number)
    _, sums = sum_by_key(products.keys, products.values(point.coefficients, point.coefficients))
    return float(4 * sums @ sums)
