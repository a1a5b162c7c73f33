"""The former place of this name."""

from liouv.runtime.atomic import turn_at

__all__ = ["turn_at"]
