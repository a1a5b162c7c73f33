"""The paper's correlation length: a least-squares fit of normalised exponentials to the weights."""

from typing import NamedTuple

import numpy as np

from liouv.runtime.kernels.jit import kernel

FAILURES = (  # studies store the position in this list
    "no path joins some of the sites",
    "all weight is in one place",
    "the weights do not fall with distance",
    "the weights fall too steeply to resolve",
)
_FITTED, _DISCONNECTED, _ONE_PLACE, _FLAT, _STEEP = range(-1, len(FAILURES))
_RATES = np.geomspace(1e-4, 1e2, 49)  # per nearest distance


class Decay(NamedTuple):
    """`failure` says why `length` is NaN, and is otherwise empty."""

    length: float
    r_squared: float
    failure: str = ""


def fit_decay(distances: np.ndarray, weights: np.ndarray) -> Decay:
    """Fit exp(-distance / ξ), normalised over these sites, to `weights`."""
    length, r_squared, failure = _fit(distances, weights, _RATES)
    return Decay(length, r_squared, "" if failure == _FITTED else FAILURES[failure])


@kernel
def _fit(distances: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> tuple[float, float, int]:
    """ξ, R² and a code of failure: the best of some `rates` 1/ξ, refined by bisection."""
    # Sites at one distance form a shell, which the fit sees through its size and mean weight.
    radii, sizes, means = np.zeros(len(weights)), np.zeros(len(weights)), np.zeros(len(weights))
    shell_of, count, nearest = np.empty(len(weights), np.int64), 0, np.inf
    for site, distance in enumerate(distances):
        if not np.isfinite(distance):
            return np.nan, np.nan, _DISCONNECTED
        if 0 < distance < nearest:
            nearest = distance
        shell = 0
        while shell < count and radii[shell] != distance:
            shell += 1
        shell_of[site], radii[shell], count = shell, distance, max(count, shell + 1)
        sizes[shell] += 1
        means[shell] += (weights[site] - means[shell]) / sizes[shell]
    if nearest == np.inf:
        return np.nan, np.nan, _ONE_PLACE
    shells = radii[:count], sizes[:count], means[:count], np.empty(count)
    best, least = 0, np.inf
    for index, rate in enumerate(rates):
        misfit = _misfit(rate / nearest, shells)[0]
        if misfit < least:
            best, least = index, misfit
    if best == 0:
        return np.nan, np.nan, _FLAT
    low, high = rates[best - 1] / nearest, rates[min(best + 1, len(rates) - 1)] / nearest
    if best == len(rates) - 1 or not _misfit(low, shells)[1] < 0 < _misfit(high, shells)[1]:
        return np.nan, np.nan, _STEEP
    while high - low > 1e-12 * low:
        rate = (low + high) / 2
        misfit, slope = _misfit(rate, shells)
        low, high = (rate, high) if slope < 0 else (low, rate)
    spread = 0.0
    for site, weight in enumerate(weights):
        misfit += (weight - means[shell_of[site]]) ** 2
        spread += (weight - 1 / len(weights)) ** 2
    return 1 / rate, 1 - misfit / spread, _FITTED


@kernel
def _misfit(rate: float, shells: tuple[np.ndarray, ...]) -> tuple[float, float]:
    """The sum of squares between shells, and half of its derivative by the rate."""
    radii, sizes, means, shape = shells
    total = moment = misfit = slope = 0.0
    for shell, radius in enumerate(radii):
        shape[shell] = np.exp(-rate * radius)
        total += sizes[shell] * shape[shell]
        moment += sizes[shell] * shape[shell] * radius
    for shell, radius in enumerate(radii):
        fitted = shape[shell] / total
        misfit += sizes[shell] * (fitted - means[shell]) ** 2
        slope += sizes[shell] * (fitted - means[shell]) * fitted * (moment / total - radius)
    return misfit, slope
