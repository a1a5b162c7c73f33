"""SIGTERM, with which a scheduler ends a job, in a program that does not handle it."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from liouv.runtime.process.state import keeping_handlers


class _Terminated(KeyboardInterrupt):
    """Whatever cleans up after Ctrl-C does so after this."""


@contextmanager
def ending_on_sigterm(advice: str) -> Iterator[None]:
    """The signal still ends the program, but after the block has cleaned up and given `advice`."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def stop(*_where: Any) -> None:
        raise _Terminated("SIGTERM")

    with keeping_handlers([signal.SIGTERM]):
        try:
            signal.signal(signal.SIGTERM, stop)
            yield
        except _Terminated:
            if advice:
                print(f"liouv: terminated; {advice}", file=sys.stderr, flush=True)
            raise SystemExit(128 + signal.SIGTERM) from None
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
