"""SIGTERM, with which a scheduler ends a job."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from liouv.runtime.process.launch import launched_rank
from liouv.runtime.process.state import keeping_handlers


class Terminated(KeyboardInterrupt):
    """The user has been told how to continue. What cleans up after Ctrl-C does so after this."""


@contextmanager
def advising_on_sigterm(advice: Callable[[], str]) -> Iterator[None]:
    """Raise `Terminated` for the signal, unless the program handles it in a way of its own.

    The advice comes before any clean-up, since mpiexec may kill its ranks a moment later. If the
    signal would have ended the program, it still does.
    """
    before, has_come = signal.getsignal(signal.SIGTERM), False
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or before not in (signal.SIG_DFL, signal.default_int_handler):
        yield
        return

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
