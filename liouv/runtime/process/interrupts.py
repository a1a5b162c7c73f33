"""Making Ctrl-C, and any other signal handler's exception, arrive promptly and as itself.

Python runs a handler wherever it next runs Python code. Inside Numba or a PETSc callback the
exception is then turned into another or dropped, and inside an import, the compiler or a clean-up
it leaves things half done. Under a guard, the exception is noted, held back in such places, and
raised again and again until it has left the guarded block.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FrameType
from typing import Any, TypeVar

from numba.core import event

from liouv.runtime.process.state import SIGNALS, keeping_handlers

Function = TypeVar("Function", bound=Callable[..., Any])
_REMINDER_SECONDS = 0.005  # too short for a person to notice
_COMPILER_PASS = "numba:run_pass"
_COMPILER = ("numba", "llvmlite")
_IMPORTS = ("importlib", "_frozen_importlib", "_frozen_importlib_external")
_uninterruptible: set[CodeType] = set()
_guard: "_Guard | None" = None


def uninterruptible(function: Function) -> Function:
    """Mark a short function or generator that, under a guard, always runs to its end or `yield`."""
    _uninterruptible.add(function.__code__)
    return function


def pending() -> BaseException | None:
    """The exception of a signal that has arrived. Calling any Python function runs handlers."""
    guard = _guard
    return guard.error if guard is not None and _on_main_thread() else None


def check() -> None:
    if error := pending():
        raise error


@contextmanager
@uninterruptible
def guarded(*, deferring: bool = False) -> Iterator[None]:
    """If a signal handler raises during the block, the block ends with that exception.

    While `deferring`, only `check` raises it: ranks must stop where the others can be told.
    Guards nest. Python handles signals on its main thread, so on any other this does nothing.
    """
    if not _on_main_thread():
        yield
        return
    outermost = _guard is None
    guard = _guard or _Guard()
    callers, guard.callers = guard.callers, set(_stack(sys._getframe()))
    was_deferring = guard.deferring
    try:
        guard.deferring |= deferring
        if outermost:
            guard.install()
        yield
    except BaseException as error:
        if guard.error is None or guard.error is error or was_deferring:
            raise
    finally:
        guard.callers, guard.deferring = callers, was_deferring
        if outermost:
            guard.remove()
    if guard.error is not None and not was_deferring:
        raise guard.error


@contextmanager
@uninterruptible
def unguarded() -> Iterator[None]:
    """Give the program its own handlers back, for a call of its code, which may catch Ctrl-C."""
    guard = _guard
    if guard is None or not _on_main_thread():
        yield
        return
    try:
        guard.remove()
        if guard.error is not None:
            raise guard.error
        yield
    finally:
        guard.install()


class _LeaveCompiler(BaseException):
    """Stands in for the handler's exception, which Numba might take for a failure to compile."""


class _Guard(event.Listener):
    """Stands between Python and the program's handlers. The handlers that C sees do not change."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.callers: set[FrameType] = set()
        self.deferring = False
        self._handlers: dict[int, Any] = {}
        self._reminding = self._is_reminder = False
        self._lock = threading.Lock()

    @uninterruptible
    def install(self) -> None:
        global _guard
        _guard = self
        for number in SIGNALS:
            if callable(handler := signal.getsignal(number)) and handler is not self:
                self._handlers[number] = handler
                _set_handler(number, self)

    @uninterruptible
    def remove(self) -> None:
        global _guard
        with self._lock:
            was_reminding, self._reminding = self._reminding, False
        if was_reminding:
            with suppress(ValueError):
                event.unregister(_COMPILER_PASS, self)
        try:
            self._put_back(list(self._handlers))
        finally:
            _guard = None

    def _put_back(self, numbers: list[int]) -> None:
        """A handler that is back may raise at once, and the others must still follow."""
        if numbers:
            try:
                if self._is_handling(numbers[0]):
                    _set_handler(numbers[0], self._handlers[numbers[0]])
            finally:
                self._put_back(numbers[1:])

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _guard is not self:  # the program saved this handler, and has set it again
            self._handlers[number](number, frame)
            return
        if self._is_reminder:
            self._is_reminder = False
            if self._is_on_its_way():
                return
        else:
            try:
                self._handlers[number](number, frame)
                return
            except BaseException as error:
                self.error = error
        if self.deferring:
            return
        if not self._is_removing(frame):
            self._start_reminding(number)
        if self.error is not None and not self._is_delicate(frame):
            raise self.error

    def on_start(self, _event: Any) -> None:
        """Between two passes, the compiler can be left as safely as after a typing error."""
        if self.deferring or not _on_main_thread():
            return
        if not self._is_inside(_IMPORTS, sys._getframe()):
            raise _LeaveCompiler

    def on_end(self, _event: Any) -> None:
        pass

    def _is_handling(self, number: int) -> bool:
        return signal.getsignal(number) is self

    def _is_on_its_way(self) -> bool:
        """Whether the code in hand is cleaning up after the exception, or after what it became."""
        handled = sys.exception()
        while handled is not None and handled is not self.error:
            handled = handled.__context__
        return handled is not None

    def _is_removing(self, frame: FrameType | None) -> bool:
        return any(caller.f_code is _Guard.remove.__code__ for caller in _stack(frame))

    def _is_delicate(self, frame: FrameType | None) -> bool:
        if frame is not None and _package(frame) in ("contextlib", "weakref", __name__):
            return True
        for caller in _stack(frame):
            if caller.f_code in _uninterruptible or caller.f_code.co_name == "__del__":
                return True
            if caller in self.callers:
                break
        return self._is_inside(_COMPILER + _IMPORTS, frame)

    def _is_inside(self, packages: tuple[str, ...], frame: FrameType | None) -> bool:
        for caller in _stack(frame):
            if caller in self.callers:
                break
            if _package(caller) in packages:
                return True
        return False

    def _start_reminding(self, number: int) -> None:
        if not self._reminding:
            self._reminding = True
            with suppress(ValueError):  # without this event, the exception waits for the compiler
                event.register(_COMPILER_PASS, self)
            _thread.start_new_thread(self._remind, (number,))  # `threading` may hold its own lock

    def _remind(self, number: int) -> None:
        while True:
            time.sleep(_REMINDER_SECONDS)
            with self._lock:
                if not self._reminding or not self._is_handling(number):
                    return
                self._is_reminder = True
                _thread.interrupt_main(number)  # type: ignore[arg-type]


def _set_handler(number: int, handler: Any) -> None:
    with keeping_handlers([number]):
        signal.signal(number, handler)


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _package(frame: FrameType) -> str:
    module = str(frame.f_globals.get("__name__"))
    return module if module == __name__ else module.partition(".")[0]


def _leave_to_parent() -> None:
    if _guard is not None:
        _guard._lock = threading.Lock()
        _guard.remove()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
