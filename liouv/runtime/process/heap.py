"""Giving freed memory back to the system, which MPI's network libraries tell glibc never to do."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if os.name == "posix" else None
_WORTHWHILE_BYTES = 2**22  # a page that is given back costs a fault when it is used again
_KEPT_BYTES = 2**25  # small searches in a row use the same pages


def give_back() -> None:
    if _trim is not None:
        _trim(0)


def make_room(size: int) -> None:
    """Call before allocating `size` bytes in large arrays, which fit none of the heap's gaps."""
    if size >= _WORTHWHILE_BYTES:
        give_back()


@contextmanager
def giving_back() -> Iterator[None]:
    """Return what the block has freed, lest it count as used for whatever comes next."""
    process = psutil.Process()
    before = process.memory_info().rss
    try:
        yield
    finally:
        if process.memory_info().rss - before > _KEPT_BYTES:
            give_back()
