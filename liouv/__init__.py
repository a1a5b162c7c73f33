"""Approximate binary l-bits of disordered Hamiltonians.

Names load on first use, and PETSc starts with the first search that needs it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from liouv import errors, io, lattice, models, plots, statistics
    from liouv.algebra import Operator, annihilate, create, fermion_operator, majorana, number
    from liouv.extensions import (
        effective_hamiltonian,
        find_lbits,
        find_unitary,
        find_zero_mode,
        slow_operators,
    )
    from liouv.io import read_operator, write_operator
    from liouv.observables import autocorrelation_bound, observe, observe_history
    from liouv.report import write_report
    from liouv.results import (
        DividedOperator,
        Expansion,
        LbitSet,
        Result,
        Route,
        SlowOperators,
        load,
    )
    from liouv.search import Matrices, evaluate, find_lbit
    from liouv.study import Study, load_study, sweep

__all__ = [
    "DividedOperator",
    "Expansion",
    "LbitSet",
    "Matrices",
    "Operator",
    "Result",
    "Route",
    "SlowOperators",
    "Study",
    "annihilate",
    "autocorrelation_bound",
    "create",
    "effective_hamiltonian",
    "errors",
    "evaluate",
    "fermion_operator",
    "find_lbit",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "io",
    "lattice",
    "load",
    "load_study",
    "majorana",
    "models",
    "number",
    "observe",
    "observe_history",
    "plots",
    "read_operator",
    "slow_operators",
    "statistics",
    "sweep",
    "write_operator",
    "write_report",
]
_SUBPACKAGES = ("errors", "io", "lattice", "models", "plots", "statistics")
# Lightest first, so that a name loads no layer above its own.
_HOMES = ("algebra", "results", "io", "observables", "search", "extensions", "study", "report")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"liouv.{name}")
    if name in __all__:
        for home in _HOMES:
            if name in (module := import_module(f"liouv.{home}")).__all__:
                return getattr(module, name)
    raise AttributeError(f"module 'liouv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
