"""One BLAS thread while any search runs, and the program's own number again after the last."""

import os
import threading
from collections import Counter
from functools import cache
from typing import Any

from liouv.runtime.process.state import undisturbed

with undisturbed():  # it sets a variable on import
    from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
_searches: Counter[Any] = Counter()
_threads_before: dict[Any, int] = {}


class OneThread:
    """Searches in threads need not end in the order in which they began, so they are counted."""

    def __init__(self, solver: str) -> None:
        self._libraries = _libraries(solver)

    def take(self) -> None:
        with _lock:
            for library in self._libraries:
                key = _setting(library)
                if not _searches[key]:
                    _threads_before[key] = library.num_threads
                _searches[key] += 1
                _set_threads(library, 1)

    def release(self) -> None:
        with _lock:
            for library in reversed(self._libraries):
                key = _setting(library)
                _searches[key] -= 1
                if not _searches[key]:
                    del _searches[key]
                    _set_threads(library, _threads_before.pop(key))


def _setting(library: Any) -> tuple[str, int | None]:
    """OpenMP and MKL keep a number for each thread, and the others one for the process."""
    kinds = {library.internal_api, getattr(library, "threading_layer", None)}
    return library.filepath, threading.get_ident() if kinds & {"openmp", "mkl"} else None


def _set_threads(library: Any, count: int) -> None:
    """Newer versions of threadpoolctl obey only one thread, until they are told to forget it."""
    if forget := getattr(library, "clear_controlling_thread", None):
        forget(force=True)
    library.set_num_threads(count)
    if forget:
        forget()


@cache
def _libraries(_solver: str) -> list[Any]:
    """Listed once for each solver, since each loads libraries of its own."""
    return ThreadpoolController().lib_controllers


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)
