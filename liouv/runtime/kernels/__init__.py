"""Compiling kernels with Numba, and keeping their machine code on disk."""

__all__: list[str] = []
