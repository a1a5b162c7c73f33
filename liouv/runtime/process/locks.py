"""A lock between processes, for work that is only repeated or checked again without it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def turn_at(path: Path, patience: float) -> Iterator[None]:
    """Hold the file's lock, unless that takes over `patience` seconds or there are no locks.

    NFS, Lustre and Cray's DVS may refuse `flock`, each with an error of its own.
    """
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path, timeout=patience))
        yield
