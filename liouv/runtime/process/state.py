"""Keeping the environment and the signal handlers, as C sees them, across a library's start.

MPI's start sets variables that make a later mpiexec fail, and PETSc's takes over SIGPIPE and
SIGTERM. `os.environ` and `signal.getsignal` are Python's own copies, and show neither.
"""

import ctypes
import itertools
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

SIGNALS = sorted(map(int, signal.valid_signals()))
_libc: Any = ctypes.PyDLL(None) if os.name == "posix" else None


@contextmanager
def undisturbed(hiding: Iterable[str] = ()) -> Iterator[None]:
    """Undo what C code in the block does to both. It does not see the variables `hiding`."""
    before = c_environment()
    try:
        for name in hiding:
            os.unsetenv(name)
        with keeping_handlers(SIGNALS):
            yield
    finally:
        after = c_environment()
        for key in after.keys() - before.keys():
            os.unsetenv(key)
        for key, value in before.items() - after.items():
            os.putenv(key, value)


@contextmanager
def keeping_handlers(numbers: Iterable[int]) -> Iterator[None]:
    """Put back the C handlers of these signals, with their flags."""
    before = {number: c_action(number) for number in numbers} if _libc else {}
    try:
        yield
    finally:
        for number, action in before.items():
            _libc.sigaction(number, action, None)


def c_action(number: int) -> Any:
    action = (ctypes.c_void_p * 64)()  # room for any system's struct; the handler comes first
    _libc.sigaction(number, None, action)
    return action


def c_environment() -> dict[bytes, bytes]:
    """The variables that a child process inherits."""
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(_libc, "environ") if _libc else ()
    lines = itertools.takewhile(lambda line: line is not None, entries or ())
    return {name: value for name, _, value in (line.partition(b"=") for line in lines) if name}
