"""Approximate binary l-bits of disordered Hamiltonians.

Names load on first use, so importing liouv starts neither PETSc nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from liouv.algebra import Operator

_HOMES = {"Operator": "liouv.algebra"}
__all__ = ["Operator"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'liouv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
