"""The searches that the paper only proposes, each in a file or folder of its own."""

from collections.abc import Callable

from liouv.results import Result
from liouv.search.kinds.lbit import find_lbit
from liouv.search.kinds.many.couplings import effective_hamiltonian
from liouv.search.kinds.many.search import find_lbits
from liouv.search.kinds.slow.search import slow_operators
from liouv.search.kinds.unitaries import find_unitary
from liouv.search.kinds.zero_modes.search import find_zero_mode

FINDERS: dict[str, Callable[..., Result]] = {
    "lbit": find_lbit,
    "zero-mode": find_zero_mode,
    "unitary": find_unitary,
}

__all__ = [
    "effective_hamiltonian",
    "find_lbit",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "slow_operators",
]
