"""How a command ends: its exit status, and one line that says why."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from liouv.runtime.process.interrupts import Terminated, advising_on_sigterm

FAILURE = 1  # the exit status after a solver, a write or a search has failed


class Interrupted(KeyboardInterrupt):
    """Ctrl-C; the message says how to continue."""


@contextmanager
def interruptible(advice: Callable[[], str]) -> Iterator[None]:
    """After Ctrl-C or SIGTERM in the block, the command ends with `advice` on how to continue."""
    try:
        with advising_on_sigterm(advice):
            yield
    except Terminated:
        raise
    except KeyboardInterrupt:
        raise Interrupted(advice()) from None


def print_error(error: BaseException) -> None:
    print(f"liouv: error: {' '.join(_explained(error).split())}", file=sys.stderr)


def _explained(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        names = " and ".join(str(name) for name in (error.filename, error.filename2) if name)
        return f"cannot use {names}: {error.strerror}" if names else error.strerror
    return str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
