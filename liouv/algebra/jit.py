"""How Numba kernels are compiled, and the machine instructions that Numba lacks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from liouv.algebra.kernel_cache import KernelCache

# Left unsaid, fastmath would be inherited from whichever kernel first called this one.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": False}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk until its sources change.

    `options` are those of `numba.njit`, as in ``@kernel(fastmath={"reassoc", "contract"})``.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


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
