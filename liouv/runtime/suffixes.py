"""The former place of this name."""

from liouv.runtime.atomic import check_suffix

__all__ = ["check_suffix"]
