"""The paper's search: its input, its options and its problem."""

from importlib import import_module
from typing import Any

from liouv.search.evaluation import evaluate
from liouv.search.lbit import find_lbit
from liouv.search.matrices import Matrices

__all__ = ["Matrices", "evaluate", "find_lbit"]
_MOVED = ("effective_hamiltonian", "find_lbits", "find_unitary", "find_zero_mode", "slow_operators")


def __getattr__(name: str) -> Any:
    """Programs may still import the extensions from here, where they first were."""
    if name in _MOVED:
        return getattr(import_module("liouv.extensions"), name)
    raise AttributeError(f"module 'liouv.search' has no attribute {name!r}")
