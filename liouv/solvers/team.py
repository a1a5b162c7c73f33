"""Keeps the import path of `team_of` that a released example uses."""

from liouv.ranks.world import team_of

__all__ = ["team_of"]
