"""The lowest eigenvector of C_H as Newton's first guess."""

from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.solvers.eigen import lowest_vector
from liouv.search.objective.descent import BinaryObjective
from liouv.search.objective.overlaps import projections

_LARGEST_BASIS = 300  # in a larger one the eigenvector turns into total Sᶻ, or another l-bit
_LEAST_OVERLAP = 0.5  # with the seed; only one vector of an orthonormal set can have more


@dataclass
class EigenStart:
    """Tried once, in the first basis that is larger than the `seed`. `outcome` says how it went."""

    seed: Combination | None
    outcome: str = "seed"

    def better_guess(self, objective: BinaryObjective, guess: np.ndarray) -> np.ndarray:
        """The eigenvector if it stays on the seed and lowers Z; else `guess`. Collective."""
        if self.seed is None or objective.basis.size <= len(self.seed):
            return guess
        with objective.backend.phase("start"):
            guess, self.outcome = _tried(objective, self.seed, guess)
        self.seed = None
        return guess


def _tried(
    objective: BinaryObjective, seed: Combination, guess: np.ndarray
) -> tuple[np.ndarray, str]:
    if objective.basis.size > _LARGEST_BASIS:
        return guess, "seed: the basis is too large for the eigenvector to help"
    initial = projections([seed], objective.basis)
    vectors = lowest_vector(objective.image.commutant, initial, objective.backend.eigensolver)
    if not len(vectors):
        return guess, "seed: the eigensolver did not converge"
    if (overlap := objective.team.sum(float(vectors[0] @ initial[0]))) ** 2 < _LEAST_OVERLAP:
        return guess, "seed: the eigenvector left it"
    if objective.evaluate(vectors[0]) >= objective.evaluate(guess):
        return guess, "seed: the eigenvector did not lower Z"
    return np.sign(overlap) * vectors[0], "eigenvector"
