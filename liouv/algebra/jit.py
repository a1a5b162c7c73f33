"""The one place that says how Numba kernels are compiled and cached."""

import warnings
from collections.abc import Callable
from typing import Any

import numba

from liouv.errors import FallbackWarning


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the machine code on disk."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        warnings.warn(
            "no folder for compiled kernels is writable, so each run compiles them again; "
            "set NUMBA_CACHE_DIR to a writable folder",
            FallbackWarning,
            stacklevel=1,
        )
        return numba.njit(nogil=True, error_model="numpy")(function)


def inline(function: Callable[..., Any]) -> Any:
    """A small function that only kernels call."""
    return numba.njit(inline="always", error_model="numpy")(function)
