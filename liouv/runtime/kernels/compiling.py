"""Numba's cache, with one folder for each compiled kernel, and a clock that leaves compiling out.

On its own, Numba misses a change in a helper from another file. It also numbers a function's
signatures as they come, so that two processes can leave its index pointing at the wrong code.
Neither can happen in a folder that is named by a digest of the sources and the signature.
"""

import hashlib
import inspect
import os
import pickle
import re
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from liouv.errors import FallbackWarning
from liouv.runtime.atomic import turn_at
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.process.launch import is_worker, launched_rank

NOTICE = "liouv: compiling kernels for their first use, which can take half a minute\n"
_PATIENCE = 120.0  # seconds to wait for another process, before compiling beside it
_config: Any = numba.config
announced = threading.Event()


class _Compiling(threading.local):
    seconds = 0.0


_compiling = _Compiling()


def clock() -> float:
    """Seconds, without those spent on compiling kernels or on loading them."""
    return time.perf_counter() - _compiling.seconds


def keep_on_disk(dispatcher: Any) -> None:
    """Let a Numba function load each signature from its folder, or else compile and save it."""
    function, compile_or_load = dispatcher.py_func, dispatcher.compile
    sources = _sources_of(function)  # now, since the files may be edited before the first call

    def compile_once(signature: Any) -> Any:
        if signature in dispatcher.signatures:
            return compile_or_load(signature)
        began = clock()
        with guarded(), global_compiler_lock:
            folder = None if sources is None else _folder_for(function, f"{sources} {signature}")
            if folder is None:
                _announce()
                code = compile_or_load(signature)
            else:
                code = _through_cache(dispatcher, folder, lambda: compile_or_load(signature))
        _compiling.seconds += clock() - began
        return code

    dispatcher.compile = compile_once


def _through_cache(dispatcher: Any, folder: Path, compile_or_load: Callable[[], Any]) -> Any:
    usual, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()  # what cache=True does
    finally:
        _config.CACHE_DIR = usual
    is_saved = any(folder.glob("*/*.nbc"))
    if not is_saved:
        _announce()
    # Processes that start together wait for the first, and then load what it has compiled.
    with nullcontext() if is_saved else turn_at(folder / "lock", _PATIENCE):
        try:
            return compile_or_load()
        except (pickle.UnpicklingError, EOFError):
            _warn(f"a compiled kernel in {folder.parent} is damaged; compiling it again")
            shutil.rmtree(folder, ignore_errors=True)
        except OSError as error:  # the kernel is compiled, and the call below only fetches it
            _warn_unsaved(f"cannot write compiled kernels to {folder.parent} ({error.strerror})")
        return compile_or_load()


def _folder_for(function: Callable[..., Any], variant: str) -> Path | None:
    """In the first of three places that is writable: NUMBA_CACHE_DIR, the package, the user's."""
    digest = hashlib.sha256(os.fsencode(f"{function.__code__.co_filename} {variant} {_target()}"))
    name = f"{function.__name__}-{digest.hexdigest()[:20]}"
    package = Path(__file__).parents[2] / "__pycache__"
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in filter(None, (_config.CACHE_DIR, package, own)):
        folder = Path(place, "liouv-kernels", name)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    _warn_unsaved("no folder for compiled kernels is writable")
    return None


@cache
def _target() -> str:
    """What, besides its sources and its signature, a kernel's machine code depends on."""
    processor = _config.CPU_NAME or binding.get_host_cpu_name()
    features = _config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot tell them on every system
            features = binding.get_host_cpu_features().flatten()
    versions = sys.implementation.cache_tag, numba.__version__
    return repr((versions, processor, features, _config.BOUNDSCHECK))


def _sources_of(function: Any) -> str | None:
    """Digests of a function's file, and of those of its package that it imports at any depth."""
    if function.__closure__ or not os.path.isfile(function.__code__.co_filename):
        return None  # no file shows all that it depends on
    digests: dict[str, str] = {}
    waiting = [sys.modules[function.__module__]]
    while waiting:
        module = waiting.pop()
        if module.__name__ not in digests:
            digests[module.__name__], imported = _read(module)
            waiting += imported
    return repr(sorted(digests.items()))


@cache
def _read(module: Any) -> tuple[str, list[Any]]:
    """The digest of a module's file, and the modules from which a kernel in it may take code."""
    source = Path(module.__file__).read_bytes()
    names = set(re.findall(r"^(?:from|import) ([\w.]+)", source.decode(), re.MULTILINE))
    if not hasattr(module, "__path__"):  # a package also holds what others have imported from it
        names |= {value.__name__ for value in vars(module).values() if inspect.ismodule(value)}
    package = module.__name__.partition(".")[0] + "."
    # The rest of liouv.runtime holds nothing that is compiled into other files' kernels.
    imported = [
        sys.modules[name]
        for name in names
        if name.startswith(package) and name in sys.modules
        if name == "liouv.runtime.kernels.jit" or not name.startswith("liouv.runtime.")
    ]
    return hashlib.sha256(source).hexdigest(), imported


def _announce() -> None:
    if not announced.is_set() and sys.stderr is not None and not (launched_rank() or is_worker()):
        with suppress(OSError, ValueError):
            print(end=NOTICE, file=sys.stderr, flush=True)
    announced.set()


def _warn_unsaved(cause: str) -> None:
    _warn(
        f"{cause}, so each run compiles again; set NUMBA_CACHE_DIR to a writable folder with room"
    )


@cache  # once, and not for every kernel
def _warn(message: str) -> None:
    warnings.warn(message, FallbackWarning, stacklevel=2)
