"""Pauli and Majorana strings, and the operators made of them."""

from liouv.algebra.fermions import annihilate, create, fermion_operator, majorana, number
from liouv.algebra.operator import Operator

__all__ = ["Operator", "annihilate", "create", "fermion_operator", "majorana", "number"]
