"""How Numba kernels are compiled, and the machine instructions that Numba lacks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from liouv.runtime.kernels.cache import KernelCache
from liouv.runtime.process.interrupts import guarded

# Left unsaid, fastmath would be inherited from whichever kernel first called this one.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": False}
_dispatch: Any = CPUDispatcher.__call__


class _Kernel(CPUDispatcher):
    """A dispatcher that lets a signal handler's exception through, also outside a search."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return _dispatch(self, *arguments, **keywords)
        except SystemError as error:
            # Numba runs Python code to return an array, and does not expect that to raise.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if cause is None:
                raise
        raise cause

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        with guarded():
            return super()._compile_for_args(*arguments, **keywords)  # type: ignore[misc]


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk until its sources change.

    `options` are those of `numba.njit`, as in ``@kernel(fastmath={"reassoc", "contract"})``.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if isinstance(dispatcher, CPUDispatcher):  # not under NUMBA_DISABLE_JIT
        dispatcher.__class__ = _Kernel
        dispatcher._cache = KernelCache(dispatcher)  # type: ignore[attr-defined]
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


def _emit_allow_interrupt(_typing_context):  # type: ignore[no-untyped-def]
    def emit(context, builder, _signature, _arguments):  # type: ignore[no-untyped-def]
        python = context.get_python_api(builder)
        shape = ir.FunctionType(cgutils.int32_t, [])
        run_handlers = cgutils.get_or_insert_function(builder.module, shape, "PyErr_CheckSignals")
        state = python.gil_ensure()
        failed = builder.call(run_handlers, [])
        python.gil_release(state)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, failed)):
            context.call_conv.return_exc(builder)

    return numba.void(), emit


# allow_interrupt() lets Ctrl-C end a long kernel. It takes the GIL, so call it about once a
# millisecond. Arrays that the kernel itself has allocated are then never freed.
allow_interrupt: Any = intrinsic(_emit_allow_interrupt)
popcount: Any = intrinsic(_emit_popcount)
prefetch: Any = intrinsic(_emit_prefetch)  # prefetch(array, index) starts loading that element
