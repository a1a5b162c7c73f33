"""Saddles. Newton's steps keep every symmetry of H and the start, and so can end on one."""

import numpy as np

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.transport import norm

_NUDGE = 0.1  # of τ's norm; chosen


def nudged(basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    """A point near the normalised τ, without its symmetries; the same on any ranks. Collective."""
    noise, team = np.sin((basis.keys >> np.uint64(40)).astype(float)), basis.team
    return coefficients * (1 / norm(coefficients, team)) + _NUDGE / norm(noise, team) * noise
