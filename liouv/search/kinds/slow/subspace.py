"""Rayleigh-Ritz on ‖L v‖, which keeps the digits that vᵀ C v loses.

Vectors are the rows of an array, each rank holds its slice of them, and all here is collective.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from liouv.linalg.solvers.backend import Product
from liouv.linalg.transport import norm
from liouv.runtime.ranks.team import Team

_DEPENDENT = 1e-13  # of a vector: less of it beside the others is rounding
_DEGENERATE = 1e-10  # of a value: closer ones count as one level


def without(rows: np.ndarray, vector: np.ndarray, team: Team) -> np.ndarray:
    """`vector` less its part along the orthonormal `rows`."""
    return vector - team.sum(rows @ vector) @ rows if len(rows) else vector


def new_directions(known: np.ndarray, vectors: Iterable[np.ndarray], team: Team) -> np.ndarray:
    """Orthonormal rows for what `vectors` add to the orthonormal rows `known`."""
    rows = known
    for vector in vectors:
        length = norm(vector, team)
        vector = without(rows, without(rows, vector, team), team)
        if (left := norm(vector, team)) > _DEPENDENT * length:
            vector = without(rows, vector / left, team)
            rows = np.vstack([rows, vector / norm(vector, team)])
    return rows[len(known) :]


class Subspace:
    """Orthonormal `vectors`, orthogonal to `excluded`, and their ascending `values` ‖L v‖²."""

    def __init__(self, image: Product, excluded: np.ndarray, team: Team) -> None:
        self._image, self._excluded, self._team = image, excluded, team
        self.vectors, self.values = excluded[:0], np.zeros(0)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def spanned(self) -> np.ndarray:
        return np.vstack([self._excluded, self.vectors])

    def extend(self, vectors: Iterable[np.ndarray]) -> None:
        rows = np.vstack([self.vectors, new_directions(self.spanned, vectors, self._team)])
        if len(rows) == len(self):
            return
        ours: Any = np.linalg.qr(np.array([self._image(row) for row in rows]).T, mode="r")
        # Rows of zeros make up for an L that has fewer rows than there are vectors.
        factor = np.vstack([self._team.concatenate(ours), np.zeros((len(rows), len(rows)))])
        # Within a degenerate level, ranks with different LAPACKs would rotate differently.
        _, singular, rotation = self._team.broadcast(np.linalg.svd(factor, full_matrices=False))
        self.vectors, self.values = rotation[::-1] @ rows, singular[::-1] ** 2

    def orient(self, weights: np.ndarray) -> None:
        """Within each repeated value, let `weights` on the unknowns choose the vectors.

        Otherwise rounding would, and a basis would grow differently on other ranks or solvers.
        """
        steps = np.flatnonzero(np.diff(self.values) > _DEGENERATE * self.values[1:])
        for level in np.split(self.vectors, steps + 1):
            if len(level) > 1:
                weighted = self._team.sum(level * weights @ level.T)
                level[:] = self._team.broadcast(np.linalg.eigh(weighted)[1]).T @ level

    def keep(self, count: int) -> None:
        self.vectors, self.values = self.vectors[:count], self.values[:count]
