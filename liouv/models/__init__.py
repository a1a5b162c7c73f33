"""Disordered Hamiltonians. docs/models.md gives their formulas and shared arguments."""

from liouv.models.catalogue import Model
from liouv.models.fermion_models import anderson_hubbard, kitaev, t_v
from liouv.models.hamiltonian import Hamiltonian
from liouv.models.spin_models import hard_core_bosons, heisenberg, ising, power_law, xxz, xyz

__all__ = [
    "Hamiltonian",
    "Model",
    "anderson_hubbard",
    "hard_core_bosons",
    "heisenberg",
    "ising",
    "kitaev",
    "power_law",
    "t_v",
    "xxz",
    "xyz",
]
