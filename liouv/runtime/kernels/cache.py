"""Compiled kernels on disk.

Numba's own cache misses a change in a helper from another file, and raises on a full disk or a
damaged file. It also writes an index and its data apart, so that a failed write, or two ranks
writing at once, can leave the index pointing at the wrong code. Here each signature has one
file: the digest of the kernel's sources, a checksum, and the machine code.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching
from numba.core.serialize import dumps

from liouv.errors import FallbackWarning
from liouv.runtime.kernels.digest import digest

_DIGEST_BYTES = 32
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_config: Any = numba.config
_reported: set[str] = set()


class KernelCache(caching.NullCache):
    """The cache of one dispatcher. It touches no file until the kernel is first called."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @property
    def cache_path(self) -> str | None:
        return self._store and self._store.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._store is None:
            return None
        context.refresh()
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        sources, checksum = content[:_DIGEST_BYTES], content[_DIGEST_BYTES : 2 * _DIGEST_BYTES]
        code = content[2 * _DIGEST_BYTES :]
        if checksum != hashlib.sha256(sources + code).digest():
            _report_once("damaged", f"the compiled kernel {path} is damaged; compiling it again")
            return None
        if sources != digest(self._dispatcher, signature):
            return None
        try:
            payload = pickle.loads(code)
        except (ImportError, AttributeError):  # the class of an argument has moved
            return None
        if _config.DEBUG_CACHE:
            print(f"[cache] data loaded from {path}")
        return self._store.rebuild(context, payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._store is None or not self._store.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        sources, code = digest(self._dispatcher, signature), dumps(self._store.reduce(compiled))
        partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        try:
            self._store.locator.ensure_cache_path()
            partial.write_bytes(sources + hashlib.sha256(sources + code).digest() + code)
            os.replace(partial, path)
        except OSError as error:
            _report_unsaved(f"cannot write the compiled kernel {path} ({error.strerror})")
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()

    @cached_property
    def _store(self) -> Any:
        """Numba's choice of a folder, and its way to turn machine code into data and back."""
        try:
            return caching.CompileResultCacheImpl(self._dispatcher.py_func)
        except RuntimeError:
            _report_unsaved("no folder for compiled kernels is writable")
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        """A newer kernel replaces its older self, but not that of another machine or closure."""
        function = self._dispatcher.py_func
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        variant = digest(signature, codegen.magic_tuple(), _VERSIONS, _config.BOUNDSCHECK, closure)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        return Path(self._store.locator.get_cache_path(), f"{name}-{variant.hex()[:16]}.nbc")


def _report_unsaved(cause: str) -> None:
    _report_once(
        "unsaved",
        f"{cause}, so each run compiles again; set NUMBA_CACHE_DIR to a writable folder with room",
    )


def _report_once(kind: str, message: str) -> None:
    if kind not in _reported:
        _reported.add(kind)
        warnings.warn(message, FallbackWarning, stacklevel=1)
