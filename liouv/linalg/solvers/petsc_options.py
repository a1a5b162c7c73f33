"""PETSc options for the length of one call, under a prefix that no other call has."""

import itertools
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from liouv.runtime.process.launch import split_petsc_options
from liouv.runtime.ranks.petsc_library import option_values, was_read
from liouv.runtime.ranks.petsc_runtime import runtime

PREFIX = "liouv_"  # with which a program that uses PETSc itself gives options to liouv
_FOR_SOLVERS = ("ksp_", "pc_", "sub_", "eps_", "st_", "mat_", "curvature_", "log_view", PREFIX)
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations")
# PETSc reads these for every new matrix, before that can have our prefix.
_HIDDEN = ("mat_view", "mat_seqaij_type")
_PLAIN_TYPES = {"mat_type": ("aij", "seqaij", "mpiaij"), "mat_seqaij_type": ("seqaij",)}
_calls = itertools.count(1)


class ScopedOptions:
    """One call's options. The caller holds `petsc_runtime.petsc_lock`.

    From weakest to strongest: defaults, start-up options, those with `PREFIX`, the call's own.
    """

    def __init__(self, per_call: Mapping[str, Any]) -> None:
        self.prefix = f"liouv{next(_calls)}_"
        self._database, startup = runtime().PETSc.Options(), runtime().options
        self.per_call = {_bare(name): _as_text(value) for name, value in per_call.items()}
        self.given = {name: text for name, text in startup.items() if not name.startswith(PREFIX)}
        for name, text in (startup | option_values(PREFIX)).items():
            if name.startswith(PREFIX):
                self.given[_bare(name)] = text
                self._database.hasName(name)  # we report it if it is unused, so PETSc need not
        self.given |= self.per_call
        for name, plain in _PLAIN_TYPES.items():
            if self.given.get(name, plain[0]) not in plain:
                raise ValueError(
                    f"-{name} {self.given[name]} is not supported: liouv's matrices share their "
                    "arrays with its kernels, so they must be plain AIJ"
                )
        self._values = dict(self.given)
        self._read = {"log_view", *_PLAIN_TYPES}

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Inside, PETSc's database holds the options. Afterwards it is as it was."""
        hidden = option_values(_HIDDEN)
        were_read = [name for name in hidden if was_read(name)]
        for name in hidden:
            self._database.delValue(name)
        for name, text in self._values.items():
            self.set(name, text)
        try:
            yield
        finally:
            for name in self._values:
                if was_read(self.prefix + name):
                    self._read.add(name)
                self._database.delValue(self.prefix + name)
            for name, text in hidden.items():
                self._database.setValue(name, text or None)
            for name in were_read:
                self._database.hasName(name)

    def set(self, name: str, text: str) -> None:
        """Choose what PETSc reads for `name`, whatever was given. The options are in force."""
        self._values[name] = text
        self._database.setValue(self.prefix + name, text or None)

    def unused(self) -> list[str]:
        """The given options that nothing has read, once they are no longer in force."""
        startup = runtime().options
        by_petsc = {name for name in startup if was_read(name) or name.startswith(_READ_AT_EXIT)}
        return [name for name in self.given if name not in self._read | by_petsc]

    def left_to_program(self) -> list[str]:
        """The solver options without `PREFIX` that neither liouv nor the program has read."""
        names = dict.fromkeys([*launch_options(), *option_values(_FOR_SOLVERS)])
        return [name for name in names if _bare(name) not in self.given and not was_read(name)]


def launch_options() -> list[str]:
    """The names of the solver options in the variable PETSC_OPTIONS and on the command line."""
    options, _ = split_petsc_options([*os.environ.get("PETSC_OPTIONS", "").split(), *sys.argv[1:]])
    return [name for name in map(str.lower, options) if name.startswith(_FOR_SOLVERS)]


def _bare(name: str) -> str:
    bare = name.lower().lstrip("-").removeprefix(PREFIX)
    if bare.split() != [bare]:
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
