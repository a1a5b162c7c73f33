"""Giving freed memory back to the system."""

import ctypes
import os

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if os.name == "posix" else None
_WORTHWHILE_BYTES = 2**22  # a page that is given back costs a fault when it is used again


def make_room(size: int) -> None:
    """Call before allocating about `size` bytes in a few large arrays.

    MPI's network libraries tell glibc never to return memory. A large array fits none of the gaps
    that many small ones have left, so without this the process would hold both.
    """
    if _trim is not None and size >= _WORTHWHILE_BYTES:
        _trim(0)
