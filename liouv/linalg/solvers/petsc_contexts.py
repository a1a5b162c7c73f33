"""Python objects behind PETSc's shells, and parting the two before Python ends.

On several ranks, PETSc puts off destroying what the garbage collector has dropped. It may do so
only after Python has ended, and a shell that then calls Python is a segmentation fault.
"""

import atexit
import ctypes
from functools import partial
from typing import Any

from liouv.runtime.ranks import petsc_library
from liouv.runtime.ranks.petsc_runtime import why_unusable

_WITHOUT_PYTHON = {"Mat": ("MatSetType", b"shell"), "PC": ("PCSetType", b"none")}
_living: dict[int, str] = {}  # each shell's address and class; a reference would keep it alive


class ShellContext:
    """petsc4py calls `create` and `destroy` as one shell takes and drops its context."""

    def create(self, shell: Any) -> None:
        # Not a Python function: an interrupt in it would keep the freed shell in a traceback.
        self.destroy = partial(_living.pop, shell.handle)
        _living[shell.handle] = type(shell).__name__


@atexit.register
def _part_from_python() -> None:
    while _living and why_unusable() is None:
        address, kind = _living.popitem()
        function, new_type = _WITHOUT_PYTHON[kind]
        petsc_library.call(function, ctypes.c_void_p(address), new_type)
