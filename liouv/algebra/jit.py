"""How Numba kernels are compiled and cached, and the machine instructions that Numba lacks."""

import warnings
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from liouv.errors import FallbackWarning


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the machine code on disk."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        warnings.warn(
            "no folder for compiled kernels is writable, so each run compiles them again; "
            "set NUMBA_CACHE_DIR to a writable folder",
            FallbackWarning,
            stacklevel=1,
        )
        return numba.njit(nogil=True, error_model="numpy")(function)


def inline(function: Callable[..., Any]) -> Any:
    """A small function that only kernels call."""
    return numba.njit(inline="always", error_model="numpy")(function)


def _emit_popcount(_typing_context, word):  # type: ignore[no-untyped-def]
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


def _emit_prefetch(_typing_context, array, index):  # type: ignore[no-untyped-def]
    def emit(context, builder, _signature, arguments):  # type: ignore[no-untyped-def]
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # read, keep close, data
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, *flags])

    return numba.void(array, numba.int64), emit


popcount: Any = intrinsic(_emit_popcount)
prefetch: Any = intrinsic(_emit_prefetch)  # prefetch(array, index) starts loading that element
