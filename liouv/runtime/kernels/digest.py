"""A digest of everything that a kernel's machine code is made from."""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import builtin_registry

# Their code is known by its name, since their versions are part of a cached file's name.
_LIBRARIES = frozenset({"numpy", "numba", "llvmlite", "scipy", *sys.stdlib_module_names})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype, slice, range)


def digest(*values: Any) -> bytes:
    """A hash of `values` and of the helpers, intrinsics and constants that they use, at any depth.

    Comments, line numbers and the rest of a function's file do not count.
    """
    return hashlib.sha256("\n".join(_describe(values, (), {})).encode()).digest()


def _describe(value: Any, names: Iterable[str], seen: dict[int, int]) -> Iterator[str]:
    """`names` are those that the code in hand may look up in a module."""
    inside: Iterable[Any] = ()
    if isinstance(value, (*_PLAIN, Enum)):
        yield f"{type(value).__name__} {value!r}"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items {getattr(value, '_fields', '')}"
        inside = value
    elif isinstance(value, set | frozenset):
        inside = [sorted(value, key=repr)]
    elif isinstance(value, dict):
        inside = [sorted(value.items(), key=lambda item: repr(item[0]))]
    elif isinstance(value, types.Type):
        yield f"{value} {getattr(value, 'fields', '')}"
        inside = getattr(value, "types", ())
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_exceptiontable.hex()}"
        inside = value.co_consts, value.co_names, value.co_varnames
    elif isinstance(value, Dispatcher):
        inside = value.targetoptions, value.locals, value.py_func
    elif hasattr(type(value), "_register") and hasattr(value, "__wrapped__"):  # an intrinsic
        inside = [value.__wrapped__]
    elif isinstance(value, ModuleType):
        yield value.__name__
        key = hash((id(value), *names))
        if not _in_library(value.__name__) and key not in seen:
            seen[key] = len(seen)
            inside = [{name: vars(value)[name] for name in names if name in vars(value)}]
    elif isinstance(value, FunctionType) and not _in_library(value.__module__):
        yield from _describe_function(value, seen)
    else:
        yield getattr(value, "__name__", type(value).__name__)
        if isinstance(value, type) and issubclass(value, Enum):
            inside = list(value)
        elif isinstance(value, type) and issubclass(value, tuple):
            inside = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
    for item in inside:
        yield from _describe(item, names, seen)


def _describe_function(function: FunctionType, seen: dict[int, int]) -> Iterator[str]:
    if id(function) in seen:
        yield f"function {seen[id(function)]}"
        return
    seen[id(function)] = len(seen)
    names = sorted(set(_names(function.__code__)))
    parts = (
        f"{function.__module__}.{function.__qualname__}",
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in names if name in function.__globals__},
        _overloads(function),
    )
    yield from _describe(parts, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _overloads(function: FunctionType) -> list[Any]:
    """What `numba.extending.overload` compiles in the place of `function`."""
    return [
        getattr(template, "_overload_func", None)
        for original, kind in builtin_registry.globals
        if original is function
        for template in getattr(kind, "templates", ())
    ]


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
