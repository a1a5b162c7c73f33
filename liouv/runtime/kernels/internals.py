"""The former place of these names."""

from liouv.runtime.kernels.jit import inline, popcount, prefetch

__all__ = ["allow_interrupt", "popcount", "prefetch"]


@inline
def allow_interrupt() -> None:
    """Does nothing, since a search is interrupted between its kernels."""
