"""Objectives as sums of terms: their value, gradient and Hessian, and their minimum in a basis."""

__all__: list[str] = []
