"""Reporting a fallback that would otherwise be met, and reported, thousands of times."""

import warnings

from liouv.errors import FallbackWarning

_reported: set[str] = set()


def report_once(kind: str, message: str) -> None:
    """Warn, unless this process has already warned of this `kind`."""
    if kind not in _reported:
        _reported.add(kind)
        warnings.warn(message, FallbackWarning, stacklevel=2)
