"""Disordered Hamiltonians and circuits. docs/models.md gives their formulas and arguments."""

from liouv.models.catalogue import Model
from liouv.models.circuit_models import cz_circuit, heisenberg_brickwork, kicked_ising, time_crystal
from liouv.models.fermion_models import anderson_hubbard, kitaev, t_v
from liouv.models.hamiltonian import Hamiltonian
from liouv.models.spin_models import hard_core_bosons, heisenberg, ising, power_law, xxz, xyz

__all__ = [
    "Hamiltonian",
    "Model",
    "anderson_hubbard",
    "cz_circuit",
    "hard_core_bosons",
    "heisenberg",
    "heisenberg_brickwork",
    "ising",
    "kicked_ising",
    "kitaev",
    "power_law",
    "t_v",
    "time_crystal",
    "xxz",
    "xyz",
]
