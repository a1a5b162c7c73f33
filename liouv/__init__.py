"""Approximate binary l-bits of disordered Hamiltonians.

Names load on first use, and PETSc starts with the first search that needs it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from liouv.version import __version__ as __version__

if TYPE_CHECKING:
    from liouv import errors, io, lattice, models, plots, statistics
    from liouv.algebra import Operator, annihilate, create, fermion_operator, majorana, number
    from liouv.circuits import Circuit
    from liouv.io import read_circuit, read_operator, write_operator
    from liouv.results import (
        Autocorrelation,
        Bounds,
        Certificate,
        DividedOperator,
        Expansion,
        Frame,
        Grown,
        Imbalance,
        LbitSet,
        Progress,
        Result,
        Route,
        SlowOperators,
        load,
    )
    from liouv.results.observables import autocorrelation_bound, observe, observe_history
    from liouv.search import (
        Anticommutes,
        Commutes,
        Matrices,
        Orthogonal,
        autocorrelation,
        certify,
        effective_hamiltonian,
        evaluate,
        exact_lbits,
        find_lbit,
        find_lbits,
        find_unitary,
        find_zero_mode,
        imbalance,
        slow_operators,
    )
    from liouv.study import Study, load_study, sweep
    from liouv.study.report import write_report

__all__ = [
    "Anticommutes",
    "Autocorrelation",
    "Bounds",
    "Certificate",
    "Circuit",
    "Commutes",
    "DividedOperator",
    "Expansion",
    "Frame",
    "Grown",
    "Imbalance",
    "LbitSet",
    "Matrices",
    "Operator",
    "Orthogonal",
    "Progress",
    "Result",
    "Route",
    "SlowOperators",
    "Study",
    "annihilate",
    "autocorrelation",
    "autocorrelation_bound",
    "certify",
    "create",
    "effective_hamiltonian",
    "errors",
    "evaluate",
    "exact_lbits",
    "fermion_operator",
    "find_lbit",
    "find_lbits",
    "find_unitary",
    "find_zero_mode",
    "imbalance",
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
    "read_circuit",
    "read_operator",
    "slow_operators",
    "statistics",
    "sweep",
    "write_operator",
    "write_report",
]
_SUBPACKAGES = ("errors", "io", "lattice", "models", "plots", "statistics")
# Lightest first, so that a name loads no layer above its own.
_MODULES = (
    "algebra",
    "circuits",
    "results",
    "io",
    "results.observables",
    "search",
    "study",
    "study.report",
)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"liouv.{name}")
    if name in __all__:
        for path in _MODULES:
            if name in (module := import_module(f"liouv.{path}")).__all__:
                return getattr(module, name)
    raise AttributeError(f"module 'liouv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
