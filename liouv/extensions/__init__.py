"""The searches that the paper only proposes, each in a file or folder of its own."""

from collections.abc import Callable

from liouv.extensions.many.couplings import effective_hamiltonian
from liouv.extensions.many.search import find_lbits
from liouv.extensions.slow.search import slow_operators
from liouv.extensions.unitaries import find_unitary
from liouv.extensions.zero_modes.search import find_zero_mode
from liouv.results import Result
from liouv.search import find_lbit

FINDERS: dict[str, Callable[..., Result]] = {
    "lbit": find_lbit,
    "zero-mode": find_zero_mode,
    "unitary": find_unitary,
}

__all__ = [
    "effective_hamiltonian",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "slow_operators",
]
