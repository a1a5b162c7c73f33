"""How kernels are compiled, and the processor's instructions that Numba does not offer."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, typeof_impl

from liouv.runtime.kernels.compiling import keep_on_disk
from liouv.runtime.process.interrupts import check_alone

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,  # or it would be inherited from whichever kernel first called this one
    "no_cfunc_wrapper": True,  # nothing calls a kernel from C, and this compiles sooner
}


class Kernel:
    """A compiled function, before which a search may be interrupted."""

    def __init__(self, function: Callable[..., Any], dispatcher: Any) -> None:
        update_wrapper(self, function)
        self.dispatcher = dispatcher

    def __call__(self, *arguments: Any) -> Any:
        check_alone()
        try:
            return self.dispatcher(*arguments)
        except SystemError as error:
            # Numba runs Python code to return an array, and does not expect Ctrl-C there.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
        raise cause


@typeof_impl.register(Kernel)
def _type_in_another_kernel(value: Kernel, _context: Any) -> Any:
    return numba.typeof(value.dispatcher)


def kernel(
    function: Callable[..., Any] | None = None, /, *, allocates: bool = True, **options: Any
) -> Any:
    """Compile on first use, and keep the machine code on disk until its sources change.

    `options` are those of `numba.njit`, as in ``@kernel(fastmath={"reassoc", "contract"})``. A
    kernel that `allocates` nothing runs faster if it says so. Plain loops compile far sooner than
    NumPy's functions do: assigning one array to another alone takes two seconds.
    """
    if function is None:
        return partial(kernel, allocates=allocates, **options)
    if not allocates:
        options["_nrt"] = False  # no counting of references to arrays
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    keep_on_disk(dispatcher)
    return Kernel(function, dispatcher)


def inline(function: Callable[..., Any]) -> Any:
    """A small function that only kernels call."""
    return numba.njit(inline="always", error_model="numpy")(function)


def _popcount(_typing: Any, word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return word(word), emit


def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # read, keep close, data
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, *flags])

    return numba.void(array, numba.int64), emit


popcount: Any = intrinsic(_popcount)  # popcount(word) is the number of bits that are set
prefetch: Any = intrinsic(_prefetch)  # prefetch(array, index) starts loading that element
