"""Periodic circuits of Pauli rotations."""

from liouv.circuits.circuit import Circuit

__all__ = ["Circuit"]
