"""The searches: their objectives, the loop that grows their bases, and each kind of them."""

from liouv.search.evaluation import evaluate
from liouv.search.kinds import (
    effective_hamiltonian,
    find_lbit,
    find_lbits,
    find_unitary,
    find_zero_mode,
    slow_operators,
)
from liouv.search.matrices import Matrices

__all__ = [
    "Matrices",
    "effective_hamiltonian",
    "evaluate",
    "find_lbit",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "slow_operators",
]
