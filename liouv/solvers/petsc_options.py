"""PETSc options for the length of one call, under liouv's own prefix."""

import ctypes
from collections.abc import Mapping
from typing import Any

from liouv.ranks.petsc_runtime import runtime

PREFIX = "liouv_"
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations")


class ScopedOptions:
    """Puts options into PETSc's database, and leaves it as it was on `close`.

    From weakest to strongest: defaults, start-up options, those with the prefix, the call's own.
    """

    def __init__(self, per_call: Mapping[str, Any]) -> None:
        PETSc, startup = runtime().PETSc, runtime().options
        self._database = PETSc.Options()
        self._before = self._database.getAll()
        self._changed: set[str] = set()
        self._per_call = {_bare(name): _as_text(value) for name, value in per_call.items()}
        prefixed = {
            _bare(name): value or ""
            for name, value in (startup | self._before).items()
            if name.startswith(PREFIX)
        }
        unprefixed = {name: text for name, text in startup.items() if not name.startswith(PREFIX)}
        self.given = unprefixed | prefixed | self._per_call
        # PETSc itself prints the log of a start-up -log_view, at exit.
        self.wants_log = "log_view" in self.given and "log_view" not in self._before
        for name, value in self.given.items():
            self._set(name, value)

    def set_defaults(self, **defaults: str) -> None:
        for name, value in defaults.items():
            if name not in self.given:
                self._set(name, value)

    def unused(self) -> list[str]:
        """The given options that nothing has read."""
        return [
            f"-{name}"
            for name in self.given
            if not _was_read(PREFIX + name)
            and name != "log_view"
            and not (name in self._before and (_was_read(name) or name.startswith(_READ_AT_EXIT)))
        ]

    def close(self) -> None:
        for name in self._changed:
            if name in self._before:
                self._database.setValue(name, self._before[name] or None)
            else:
                self._database.delValue(name)

    def _set(self, name: str, value: str) -> None:
        self._changed.add(PREFIX + name)
        self._database.setValue(PREFIX + name, value or None)


def _bare(name: str) -> str:
    return name.lstrip("-").removeprefix(PREFIX)


def _as_text(value: Any) -> str:
    if value is None or value is True:
        return ""
    return "false" if value is False else str(value)


def _was_read(name: str) -> bool:
    PETSc = runtime().PETSc
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int(0)  # older petsc4py does not wrap this call
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
