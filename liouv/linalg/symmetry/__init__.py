"""Bases of symmetry orbits: one unknown for each set of strings that a group permutes."""

__all__: list[str] = []
