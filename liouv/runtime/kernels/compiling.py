"""What surrounds a compilation: a notice, a lock, and a clock that stands still."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from liouv.runtime.process.launch import is_worker, launched_rank
from liouv.runtime.process.locks import turn_at

NOTICE = "liouv: compiling kernels for their first use, which can take half a minute\n"
_PATIENCE = 120.0  # seconds to wait for another process, before compiling beside it


class _Compilations(threading.local):
    """Those that one thread has under way, each with its locks; and the time that all took."""

    def __init__(self) -> None:
        self.locks: list[ExitStack] = []
        self.seconds = 0.0


_compilations = _Compilations()
announced = threading.Event()


def clock() -> float:
    """Seconds, without those spent on compiling kernels or on loading them."""
    return time.perf_counter() - _compilations.seconds


def off_the_clock(compile_or_load: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        began, locks = time.perf_counter(), _compilations.locks
        locks.append(ExitStack())
        try:
            return compile_or_load(*arguments, **keywords)
        finally:
            locks.pop().close()
            if not locks:  # one kernel's compilation holds those of the kernels that it calls
                _compilations.seconds += time.perf_counter() - began

    return timed


def take_turn(path: Path | None) -> None:
    """Say that we compile, and wait until no other process is making the file at `path`."""
    if not announced.is_set():
        announced.set()
        if sys.stderr is not None and not (launched_rank() or is_worker()):
            with suppress(OSError, ValueError):
                print(end=NOTICE, file=sys.stderr, flush=True)
    if path is not None and _compilations.locks:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
        _compilations.locks[-1].enter_context(turn_at(path.with_suffix(".lock"), _PATIENCE))
