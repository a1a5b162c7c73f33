"""The paper's correlation length: a least-squares fit of normalised exponentials to the weights."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from liouv.algebra.jit import kernel

FAILURES = (  # studies store the position in this list
    "no path joins some of the sites",
    "all weight is in one place",
    "the weights do not fall with distance",
    "the weights fall too steeply to resolve",
)
_DISCONNECTED, _ONE_PLACE, _FLAT, _STEEP = FAILURES
_RATES = np.geomspace(1e-4, 1e2, 49)  # per nearest distance


class Decay(NamedTuple):
    """`failure` says why `length` is NaN, and is otherwise empty."""

    length: float
    r_squared: float
    failure: str = ""


def fit_decay(distances: np.ndarray, weights: np.ndarray) -> Decay:
    """Fit exp(-distance / ξ), normalised over these sites, to `weights`."""
    if not np.isfinite(distances).all():
        return _failed(_DISCONNECTED)
    if not distances.any():
        return _failed(_ONE_PLACE)
    rates = _RATES / distances[distances > 0].min()
    misfits, slopes = _misfits(rates, distances, weights)
    best = int(np.argmin(misfits))
    if best == 0:
        return _failed(_FLAT)
    if best == len(rates) - 1 or not slopes[best - 1] < 0 < slopes[best + 1]:
        return _failed(_STEEP)

    def at(rate: float) -> np.ndarray:
        return _misfits(np.array([rate]), distances, weights)[:, 0]

    rate = brentq(lambda x: at(x)[1], rates[best - 1], rates[best + 1], xtol=1e-300, rtol=1e-10)
    spread = weights - 1 / len(weights)
    return Decay(1 / rate, float(1 - at(rate)[0] / (spread @ spread)))


def _failed(reason: str) -> Decay:
    return Decay(np.nan, np.nan, reason)


@kernel
def _misfits(rates: np.ndarray, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each rate the sum of squares, and half of its derivative."""
    found, shape = np.zeros((2, len(rates))), np.empty(len(distances))
    for index, rate in enumerate(rates):
        total = moment = 0.0
        for site, distance in enumerate(distances):
            shape[site] = np.exp(-rate * distance)
            total += shape[site]
            moment += shape[site] * distance
        for site, distance in enumerate(distances):
            fitted = shape[site] / total
            found[0, index] += (fitted - weights[site]) ** 2
            found[1, index] += (fitted - weights[site]) * fitted * (moment / total - distance)
    return found
