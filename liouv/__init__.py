"""Approximate binary l-bits of disordered Hamiltonians.

Names load on first use, and PETSc starts with the first search that needs it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from liouv.algebra import Operator

_HOMES = {
    "Operator": "liouv.algebra",
    "find_lbit": "liouv.search",
    "load": "liouv.results",
    "find_zero_mode": "liouv.search",
    "find_unitary": "liouv.search",
    "sweep": "liouv.study",
    "load_study": "liouv.study",
    "read_operator": "liouv.io",
    "write_operator": "liouv.io",
    "observe": "liouv.observables",
}
__all__ = ["Operator"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'liouv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
