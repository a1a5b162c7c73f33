"""Saddles. Newton's steps keep every symmetry of H and the start, and so can end on one."""

import numpy as np

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.transport import norm
from liouv.runtime.ranks.selection import largest_rows
from liouv.search.objective.descent import BinaryObjective

_NUDGE = 0.1  # of τ's norm; chosen
_ALWAYS_UP_TO = 160  # strings, in which the test costs next to nothing
_LEADING = 24  # coefficients whose sizes are compared
# Screening and pruning blur a symmetry's ties to the first share of their size. Chance makes one
# or two as close as that, but none as close as the second.
_ROUGH_TIE, _CLOSE_TIE, _TIES_BY_CHANCE = 1e-3, 1e-5, 2
_FLAT = 1e-4  # of √(βZ), the most curvature that τ² - I can add: any less counts as none
_ACCURACY = 1e-6  # of a solve that is only meant to meet a downward curvature


def nudged(basis: Basis, coefficients: np.ndarray, attempt: int = 0) -> np.ndarray:
    """A point near the normalised τ, without its symmetries; the same on any ranks. Collective."""
    return coefficients / norm(coefficients, basis.team) + _NUDGE * _noise(basis, attempt)


def is_saddle(objective: BinaryObjective, coefficients: np.ndarray, value: float) -> bool:
    """Whether conjugate gradients, from a random vector, meet a downward curvature. Collective.

    `objective` must be evaluated at the `coefficients`.
    """
    in_frame = objective.terms.generator.is_approximate
    if not _may_be_symmetric(objective.basis, coefficients, by_block=in_frame):
        return False
    preconditioner = objective.preconditioner()
    flat = _FLAT * (objective.constraint.weight * value) ** 0.5 + 1e-12 * objective.diagonal()

    def product(vector: np.ndarray) -> np.ndarray:
        return objective.hessian_product(vector, True) + flat * vector

    with (
        objective.backend.phase("solve"),
        objective.backend.curvature_test(preconditioner) as solve,
    ):
        return solve(product, _noise(objective.basis, 0), _ACCURACY).direction is None


def _may_be_symmetric(basis: Basis, coefficients: np.ndarray, by_block: bool) -> bool:
    """A symmetry makes some coefficients vanish, or equal in size."""
    sizes, team = basis.magnitudes(coefficients), basis.team
    if by_block and len(sizes):  # in a frame, a lone ladder string often fills a block with ties
        sizes = np.maximum.reduceat(sizes, np.unique(basis.blocks, return_index=True)[1])
    leading = np.sort(team.concatenate(sizes[largest_rows(sizes, _LEADING, team)]))
    rough, close = (np.diff(leading) <= tie * leading[1:] for tie in (_ROUGH_TIE, _CLOSE_TIE))
    has_ties = bool(close.any() or rough.sum() > _TIES_BY_CHANCE)
    return basis.size <= _ALWAYS_UP_TO or has_ties or team.any(not sizes.all())


def _noise(basis: Basis, attempt: int) -> np.ndarray:
    noise = np.sin((1 + attempt) * (basis.keys >> np.uint64(40)).astype(float))
    return noise / norm(noise, basis.team)
