"""Keeping the environment and the signal handlers, as C sees them, across a library's start.

`os.environ` and `signal.getsignal` are Python's own copies, and show nothing that C code does.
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
_Action = ctypes.c_void_p * 64  # room for any system's struct sigaction; the handler comes first


@contextmanager
def undisturbed(hiding: Iterable[str] = ()) -> Iterator[None]:
    """Undo what the block does to both. C code in the block does not see the variables `hiding`."""
    with keeping_handlers(SIGNALS), _keeping_environment():
        for name in hiding:
            os.unsetenv(name)
        yield


@contextmanager
def keeping_handlers(numbers: Iterable[int]) -> Iterator[None]:
    """Put back the C handlers of these signals, with their flags."""
    before = {number: _action(number) for number in numbers} if _libc else {}
    try:
        yield
    finally:
        for number, action in before.items():
            _libc.sigaction(number, action, None)


def c_environment() -> dict[bytes, bytes]:
    """The variables that a child process inherits."""
    if _libc is None:
        return {}
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(_libc, "environ")
    lines = itertools.takewhile(lambda line: line is not None, entries or ())  # type: ignore
    return {name: value for name, _, value in (line.partition(b"=") for line in lines) if name}


def _action(number: int) -> Any:
    action = _Action()
    _libc.sigaction(number, None, action)
    return action


@contextmanager
def _keeping_environment() -> Iterator[None]:
    in_python, in_c = dict(os.environ), c_environment()
    try:
        yield
    finally:
        for name in os.environ.keys() - in_python.keys():
            del os.environ[name]
        os.environ.update(in_python.items() - os.environ.items())
        now = c_environment()
        for key in now.keys() - in_c.keys():
            os.unsetenv(key)
        for key, value in in_c.items() - now.items():
            os.putenv(key, value)
