"""The reported norms: every product, streamed by bucket, or an estimate with its error."""

import numpy as np

from liouv.assembly.buckets import Buckets
from liouv.assembly.local_products import LocalProducts, TermTable, visit_threshold
from liouv.assembly.pair_products import PairProducts
from liouv.assembly.screening import screening_threshold
from liouv.objective.sampling import bucket_norm, corrected_norm, screened_moments
from liouv.objective.terms import Figure, Point
from liouv.ranks.team import Team

EXACT_UP_TO = 8_000
_PAIRS_PER_STRING, _BINARITY_SAMPLES = 200, 256
_VISITS_PER_STRING, _IMAGE_SAMPLES = 15, 48


def measure_binarity(point: Point, team: Team, exact: bool | None) -> Figure:
    """‖τ² - I‖² of a normalised τ. With `exact` None it is exact while that is cheap."""
    if not exact and (exact is not None or len(point) > EXACT_UP_TO):
        return estimate_binarity(point, team, np.random.default_rng(len(point)))
    buckets = Buckets.holding(min(len(point) / 4, 2e4) * len(point), team.share)
    source = PairProducts(point.basis, np.abs(point.coefficients), buckets)
    values = (point.coefficients, point.coefficients)
    return Figure(team.sum(sum((bucket_norm(source, k, values) for k in buckets.ours), 0.0)))


def estimate_binarity(point: Point, team: Team, rng: np.random.Generator) -> Figure:
    magnitudes, values = np.abs(point.coefficients), (point.coefficients, point.coefficients)
    pairs = _PAIRS_PER_STRING * len(point)
    threshold = screening_threshold(magnitudes, magnitudes, pairs, 0.5)
    if threshold == 0:
        return measure_binarity(point, team, True)
    coarse, fine = Buckets.holding(pairs / 2, team.share), Buckets(int(np.log2(len(point))))
    screened = PairProducts(point.basis, magnitudes, coarse, threshold)
    moments = screened_moments(screened, coarse, fine, values, threshold)
    del screened
    whole = PairProducts(point.basis, magnitudes, fine)
    return corrected_norm(moments, lambda _: whole, values, _BINARITY_SAMPLES, team, rng)


def image_norm(table: TermTable, point: Point, team: Team) -> float:
    """‖[A, τ]‖² or ‖{A, τ}‖², exactly, without keeping a matrix."""
    buckets = Buckets.holding(table.visits(point.basis), team.share)
    source = LocalProducts(table, point.basis, buckets)
    values = (point.coefficients, table.coefficients)
    return team.sum(sum((bucket_norm(source, k, values) for k in buckets.ours), 0.0))


def estimate_image_norm(table: TermTable, point: Point, rng: np.random.Generator) -> Figure:
    """As `image_norm`, on one rank; exact where that costs no more."""
    magnitudes, values = np.abs(point.coefficients), (point.coefficients, table.coefficients)
    visits = _VISITS_PER_STRING * len(point)
    if table.visits(point.basis) <= max(3 * visits, 1e5):
        return Figure(image_norm(table, point, Team()))
    threshold = visit_threshold([table], point.basis, magnitudes, visits)
    coarse, fine = Buckets.holding(visits, Team().share), Buckets(11)
    screened = LocalProducts(table, point.basis, coarse, magnitudes, threshold)
    return corrected_norm(
        screened_moments(screened, coarse, fine, values, threshold),
        lambda chosen: LocalProducts(table, point.basis, fine, only=chosen),
        values,
        _IMAGE_SAMPLES,
        Team(),
        rng,
    )
