"""The searches: their objectives, the loop that grows their bases, and each kind of them."""

from liouv.search.calls.penalties import Anticommutes, Commutes, Orthogonal
from liouv.search.evaluation import evaluate
from liouv.search.kinds.certificates.search import certify
from liouv.search.kinds.dynamics.search import autocorrelation, imbalance
from liouv.search.kinds.lbit import find_lbit
from liouv.search.kinds.many.couplings import effective_hamiltonian
from liouv.search.kinds.many.exact import exact_lbits
from liouv.search.kinds.many.search import find_lbits
from liouv.search.kinds.slow.search import slow_operators
from liouv.search.kinds.unitaries import find_unitary
from liouv.search.kinds.zero_modes.search import find_zero_mode
from liouv.search.matrices import Matrices

__all__ = [
    "Anticommutes",
    "Commutes",
    "Matrices",
    "Orthogonal",
    "autocorrelation",
    "certify",
    "effective_hamiltonian",
    "evaluate",
    "exact_lbits",
    "find_lbit",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "imbalance",
    "slow_operators",
]
