"""The paper's correlation length: a least-squares fit of normalised exponentials to the weights."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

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
    shapes = np.exp(-np.outer(rates, distances))
    misfits = ((shapes / shapes.sum(axis=1, keepdims=True) - weights) ** 2).sum(axis=1)

    def model(rate: float) -> np.ndarray:
        shape = np.exp(-rate * distances)
        return shape / shape.sum()

    def slope(rate: float) -> float:
        fitted = model(rate)
        return (fitted - weights) @ (fitted * (fitted @ distances - distances))

    best = int(np.argmin(misfits))
    if best == 0:
        return _failed(_FLAT)
    if best == len(rates) - 1 or not slope(rates[best - 1]) < 0 < slope(rates[best + 1]):
        return _failed(_STEEP)
    rate = brentq(slope, rates[best - 1], rates[best + 1], xtol=1e-300, rtol=1e-10)
    misfit, spread = model(rate) - weights, weights - 1 / len(weights)
    return Decay(1 / rate, float(1 - misfit @ misfit / (spread @ spread)))


def _failed(reason: str) -> Decay:
    return Decay(np.nan, np.nan, reason)
