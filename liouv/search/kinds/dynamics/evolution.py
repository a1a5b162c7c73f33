"""Growing the basis, evolving in it, and judging the error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liouv.search.kinds.dynamics.chebyshev import Series
from liouv.search.kinds.dynamics.space import Space

# These were chosen on other samples than those of bench/dynamics.py.
_HORIZON = 30.0  # over the couplings: strings are chosen for times up to this
TRIAL = 1.5  # times the size that is kept
_GROWTH = 2.0
_ROUNDS, _WIDE_CHOICE = (
    2,
    10.0,
)  # for each size, unless there are so many candidates for each string
_FIRST_SIZE = 200
_SAFETY = 1.5  # times the largest difference so far from a basis of half the size
_ROUNDING = 1e-13  # of a value, for each thousand products
_GRID = 64  # further times at which the two bases are compared


@dataclass(frozen=True)
class Progress:
    """What `autocorrelation` tells its callback after each step."""

    step: str
    basis_size: int
    products: int
    seconds: float

    HEADER = "step          strings  products  seconds"

    def __str__(self) -> str:
        return f"{self.step:<10} {self.basis_size:10d} {self.products:9d} {self.seconds:8.3f}"


class Curves(NamedTuple):
    """A row of `values` and `errors` for A and each other operator, on a `grid` of times."""

    series: Series
    grid: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    basis_size: int


def curves_of(
    space: Space, times: np.ndarray, max_basis: int, asks_to_stop: Callable[[], bool]
) -> Curves:
    """Grows the basis, in sizes that are counted down from the last, and evolves in it.

    The errors come from the basis of half the size, on the way. The heavier half of the last basis
    would do less well, since it keeps that basis's false resonances.
    """
    latest = float(np.abs(times).max())
    grid, horizon = np.append(times, np.linspace(0, latest, _GRID)), _HORIZON / space.coupling
    space.evolve(horizon := min(latest, horizon))
    coarse = None
    while True:
        least = max(space.basis.size * _GROWTH**0.5, min(_FIRST_SIZE, max_basis / _GROWTH**1.5))
        halvings = max(0, math.floor(math.log(max_basis / least, _GROWTH)))
        if not halvings and coarse is None:
            coarse = space.series(latest).at(grid)
        size, is_full = math.ceil(max_basis / _GROWTH**halvings), False
        # Where candidates are few, as on a chain, the best strings lie several steps away, and
        # are reached later.
        for _ in range(_ROUNDS):
            choice = space.expand(math.ceil(TRIAL * size) + 1)
            if space.is_closed:
                break
            space.evolve(horizon / 2 if choice > _WIDE_CHOICE else horizon)
            if space.basis.size > size:
                space.prune(size)
                is_full = True
            if choice > _WIDE_CHOICE:
                break
        if space.is_closed or asks_to_stop() or (is_full and not halvings):
            break
    series, size = space.series(latest), space.basis.size
    values = series.at(grid)
    errors = np.full(values.shape, _ROUNDING * (1 + len(series.moments) / 1000))
    if not space.is_closed:
        if coarse is None:  # the growth was stopped
            space.prune((size + space.least_size) // 2)
            coarse = space.series(latest).at(grid)
        order = np.argsort(np.abs(grid))
        errors[:, order] += _SAFETY * np.maximum.accumulate(abs(coarse - values)[:, order], axis=1)
    return Curves(series, grid, values, errors, size)
