"""Ctrl-C, SIGTERM and other signals end a search at the next place where that is safe.

Python runs a signal's handler wherever it next runs Python code. Inside Numba, PETSc or HDF5 the
handler's exception would be dropped or do harm. So a guard only notes it, and `check` raises it:
before a kernel, a matrix product or a sum over the ranks, and in the monitor of PETSc's solvers.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from liouv.runtime.process.launch import launched_rank
from liouv.runtime.process.state import SIGNALS, keeping_handlers

_INSISTING_SECONDS = 1.0  # a signal that follows so long after the first is raised at once


class _Guard:
    """Stands between Python and the program's handlers."""

    def __init__(self, deferring: bool) -> None:
        self.deferring = deferring
        self.has_ended = False
        self.error: BaseException | None = None
        self._noted_at = 0.0
        self._handlers: dict[int, Any] = {}

    def install(self) -> None:
        _thread.guard = self
        for number in SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler) and handler is not self:
                self._handlers[number] = handler
                _set_handler(number, self)

    def remove(self) -> None:
        with ExitStack() as undoing:  # a handler that is back may raise, and the rest must follow
            undoing.callback(setattr, _thread, "guard", None)
            for number, handler in self._handlers.items():
                if signal.getsignal(number) is self:  # or the handler has put another in its place
                    undoing.callback(_set_handler, number, handler)

    def __call__(self, number: int, frame: Any) -> None:
        try:
            self._handlers[number](number, frame)
        except BaseException as error:
            if _thread.guard is not self:
                raise
            if self.error is None:
                self.error, self._noted_at = error, time.monotonic()
            elif time.monotonic() - self._noted_at > _INSISTING_SECONDS:
                raise


class _Thread(threading.local):
    guard: _Guard | None = None


_thread = _Thread()


def pending() -> BaseException | None:
    """The exception of a signal that has arrived."""
    return None if _thread.guard is None else _thread.guard.error


def check() -> None:
    if (error := pending()) is not None:
        raise error


def check_alone() -> None:
    """As `check`, at a place where other ranks could not be told."""
    guard = _thread.guard
    if guard is not None and guard.error is not None and not guard.deferring:
        raise guard.error


@contextmanager
def guarded(*, deferring: bool = False) -> Iterator[None]:
    """If a signal's handler raises during the block, the block ends with that exception.

    Several ranks are `deferring`: they stop only where they next communicate. A guard inside
    another does nothing, and nor does one outside the main thread, where no handler runs.
    """
    if _thread.guard is not None or threading.current_thread() is not threading.main_thread():
        yield
        return
    guard = _Guard(deferring)
    try:
        guard.install()
        yield
    finally:
        guard.has_ended = True
        guard.remove()
        if guard.error is not None:
            raise guard.error


@contextmanager
def unguarded() -> Iterator[None]:
    """Give the program its own handlers back, for a call of its code, which may catch Ctrl-C."""
    if (guard := _thread.guard) is None:
        yield
        return
    try:
        guard.remove()
        if guard.error is not None:
            raise guard.error
        yield
    finally:
        if not guard.has_ended:  # an interrupt can put this off until the garbage is collected
            guard.install()


class Terminated(KeyboardInterrupt):
    """SIGTERM has come, and the user has been told how to continue."""


@contextmanager
def advising_on_sigterm(advice: Callable[[], str]) -> Iterator[None]:
    """Raise `Terminated` for the signal, unless the program handles it in a way of its own.

    The advice comes before any clean-up, since mpiexec may kill its ranks a moment later. If the
    signal would have ended the program, it still does.
    """
    before = signal.getsignal(signal.SIGTERM)
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or before not in (signal.SIG_DFL, signal.default_int_handler):
        yield
        return
    has_come = False

    def stop(*_where: Any) -> None:
        nonlocal has_come
        if has_come:  # from the scheduler, and again from mpiexec
            return
        has_come = True
        if not launched_rank():
            with suppress(OSError):
                os.write(2, f"liouv: terminated; {advice()}\n".encode(errors="replace"))
        raise Terminated("SIGTERM")

    with keeping_handlers([signal.SIGTERM]):
        try:
            signal.signal(signal.SIGTERM, stop)
            yield
        except Terminated:
            if before == signal.SIG_DFL:
                raise SystemExit(128 + signal.SIGTERM) from None
            raise
        finally:
            signal.signal(signal.SIGTERM, before)


def _set_handler(number: int, handler: Any) -> None:
    with keeping_handlers([number]):
        signal.signal(number, handler)
