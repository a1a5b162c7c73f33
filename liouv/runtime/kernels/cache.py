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
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from liouv.runtime.kernels.compiling import take_turn
from liouv.runtime.process.fallbacks import report_once

_DIGEST_BYTES = hashlib.sha256().digest_size
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.M)


class CodeFiles:
    """The files of one kernel. A newer kernel replaces its older self, but no other variant."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # Taken at import, since the files may be edited before the kernel is first called.
        self._sources = _digest_of_sources(sys.modules.get(function.__module__))
        if function.__closure__:  # whose values no file shows
            self._sources = None

    def read_or_take_turn(self, folder: str, variant: str) -> Any:
        """If this gives None, we compile the kernel, and other processes wait for it."""
        if (code := self.read(folder, variant)) is None:
            take_turn(self._path(folder, variant) if self._sources else None)
            return self.read(folder, variant)
        return code

    def read(self, folder: str, variant: str) -> Any:
        """What `write` pickled from the same sources, or None."""
        path = self._path(folder, variant)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        sources, checksum = content[:_DIGEST_BYTES], content[_DIGEST_BYTES : 2 * _DIGEST_BYTES]
        code = content[2 * _DIGEST_BYTES :]
        if checksum != hashlib.sha256(sources + code).digest():
            report_once("damaged", f"the compiled kernel {path} is damaged; compiling it again")
            return None
        if sources != self._sources:
            return None
        if numba.config.DEBUG_CACHE:  # type: ignore[attr-defined]
            print(f"[cache] data loaded from {path}")
        return pickle.loads(code)

    def write(self, folder: str, variant: str, code: bytes) -> None:
        if self._sources is None:
            return
        path = self._path(folder, variant)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        try:
            os.makedirs(folder, exist_ok=True)
            partial.write_bytes(
                self._sources + hashlib.sha256(self._sources + code).digest() + code
            )
            os.replace(partial, path)
        except OSError as error:
            self.report_unsaved(f"cannot write the compiled kernel {path} ({error.strerror})")
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()

    @staticmethod
    def report_unsaved(cause: str) -> None:
        advice = "set NUMBA_CACHE_DIR to a writable folder with room"
        report_once("unsaved", f"{cause}, so each run compiles again; {advice}")

    def _path(self, folder: str, variant: str) -> Path:
        digest = hashlib.sha256(f"{variant} {_VERSIONS}".encode()).hexdigest()
        return Path(folder, f"{self._name}-{digest[:16]}.nbc")


@cache
def _digest_of_sources(module: ModuleType | None) -> bytes | None:
    """Of a module's file, and of those of its package that it imports at any depth."""
    digests, waiting = {}, [module]
    while waiting:
        if (source := _source(current := waiting.pop())) is None or current is None:
            return None
        digests[current.__name__] = source[0]
        waiting += [sys.modules[name] for name in source[1] if name not in digests]
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).digest()


@cache
def _source(module: Any) -> tuple[bytes, list[str]] | None:
    """The digest of a module's file, and the modules of its package that it has imported."""
    try:
        text = module.__loader__.get_data(module.__file__)
    except (AttributeError, OSError):  # typed at a prompt
        return None
    names = []
    for parent, members, plain in _IMPORT.findall(text):
        found = [b"%s.%s" % (parent, member) for member in re.findall(rb"\w+", members)]
        names += [name.decode() for name in (parent, plain, *found)]
    package = module.__name__.partition(".")[0] + "."
    ours = [name for name in names if name.startswith(package) and name in sys.modules]
    return hashlib.sha256(text).digest(), ours
