"""The public searches: each checks its input, lists its terms and hands them to the driver."""

from collections.abc import Callable

from liouv.results import Result
from liouv.search.couplings import effective_hamiltonian
from liouv.search.finders import find_lbit, find_unitary, find_zero_mode
from liouv.search.many import find_lbits
from liouv.search.matrices import Matrices, evaluate
from liouv.search.slow import slow_operators

FINDERS: dict[str, Callable[..., Result]] = {
    "lbit": find_lbit,
    "zero-mode": find_zero_mode,
    "unitary": find_unitary,
}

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
