"""PETSc options for the length of one call, under liouv's own prefix."""

import os
from collections.abc import Mapping
from typing import Any

from liouv.runtime.ranks.petsc_library import option_value, option_values, was_read
from liouv.runtime.ranks.petsc_runtime import runtime

PREFIX = "liouv_"
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations")
_open: list["ScopedOptions"] = []  # nested calls of the thread that holds the lock; the last shows


class ScopedOptions:
    """One call's options. From `take` to `release`, PETSc's database has no others with the prefix.

    From weakest to strongest: defaults, start-up options, those with the prefix, the call's own.
    The caller holds `petsc_runtime.petsc_lock`.
    """

    prefix = PREFIX
    _hosts: dict[str, str]  # the program's own options with the prefix

    def __init__(self, per_call: Mapping[str, Any]) -> None:
        self._database, startup = runtime().PETSc.Options(), runtime().options
        self._hosts = _open[-1]._hosts if _open else option_values(PREFIX)
        self.per_call = {_bare(name): _as_text(value) for name, value in per_call.items()}
        unprefixed = {name: text for name, text in startup.items() if not name.startswith(PREFIX)}
        prefixed = {
            _bare(name): text
            for name, text in (startup | self._hosts).items()
            if name.startswith(PREFIX)
        }
        self.given = unprefixed | prefixed | self.per_call
        self._values = dict(self.given)
        self._read: set[str] = set()

    def set_defaults(self, **defaults: str) -> None:
        for name, value in defaults.items():
            if name not in self.given:
                self.set(name, value)

    def set(self, name: str, value: str) -> None:
        """Choose what PETSc reads for `name`, whatever was given."""
        self._values[name] = value
        if _open and _open[-1] is self:
            self._database.setValue(PREFIX + name, value or None)

    def global_value(self, name: str) -> str | None:
        """The unprefixed option `name` of PETSc's database: "" for a flag, None if it is absent."""
        return option_value(name.lstrip("-"))

    def unused(self) -> list[str]:
        """The given options that nothing has read."""
        self._note_read()
        startup = runtime().options
        return [
            f"-{name}"
            for name in self.given
            if name not in self._read
            and name != "log_view"
            and not (name in startup and (was_read(name) or name.startswith(_READ_AT_EXIT)))
        ]

    def take(self) -> None:
        if _open:
            _open[-1]._hide()
        _open.append(self)
        self._show()

    def release(self) -> None:
        if self in _open:  # not so in a forked child
            _open.pop()._hide()
            if _open:
                _open[-1]._show()

    def _show(self) -> None:
        self._hosts = option_values(PREFIX)
        for name in self._hosts:
            self._database.delValue(name)
        for name, value in self._values.items():
            self._database.setValue(PREFIX + name, value or None)

    def _hide(self) -> None:
        self._note_read()
        for name in self._values:
            self._database.delValue(PREFIX + name)
        for name, value in self._hosts.items():
            self._database.setValue(name, value or None)
            self._database.hasName(name)  # we report it if it is unused, so PETSc need not

    def _note_read(self) -> None:
        self._read.update(name for name in self.given if was_read(PREFIX + name))


def _bare(name: str) -> str:
    bare = name.lower().lstrip("-").removeprefix(PREFIX)
    if not bare or len(bare.split()) > 1 or bare != bare.strip():
        raise ValueError(
            f"{name!r} is not the name of a PETSc option; give them as {{'pc_type': 'sor'}}"
        )
    return bare


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if value is None or value is True:
        return ""
    return "false" if value is False else str(value)


def _leave_to_parent() -> None:
    if _open:
        _open[-1]._hide()
        _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
