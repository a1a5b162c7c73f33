"""How a command ends: its exit status, and one line that says why."""

import sys

FAILURE, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141


class Interrupted(KeyboardInterrupt):
    """Ctrl-C; the message says how to continue."""


def print_error(error: BaseException) -> None:
    print(f"liouv: error: {' '.join(_explained(error).split())}", file=sys.stderr)


def _explained(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        names = " and ".join(str(name) for name in (error.filename, error.filename2) if name)
        return f"cannot use {names}: {error.strerror}" if names else error.strerror
    return str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
