"""How kernels are compiled. This file uses only what Numba documents."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import numba
from numba.extending import typeof_impl

from liouv.runtime.kernels.internals import (
    keep_on_disk,
    without_c_wrapper,
    without_reference_counts,
)
from liouv.runtime.process.interrupts import guarded

# Left unsaid, fastmath would be inherited from whichever kernel first called this one.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": False}


class Kernel:
    """A compiled function that lets a signal handler's exception through, also outside a search."""

    def __init__(self, function: Callable[..., Any], dispatcher: Any) -> None:
        update_wrapper(self, function)
        self.dispatcher, self._run = dispatcher, self._run_first

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._run(*arguments)
        except SystemError as error:
            # Numba runs Python code to return an array, and does not expect that to raise.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if cause is None:
                raise
        raise cause

    def _run_first(self, *arguments: Any) -> Any:
        """This call starts the compiler, which an interrupt must not leave half loaded."""
        with guarded():
            result = self.dispatcher(*arguments)
        self._run = self.dispatcher
        return result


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
        options |= without_reference_counts()
    options |= without_c_wrapper()
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    keep_on_disk(dispatcher)
    return Kernel(function, dispatcher)


def inline(function: Callable[..., Any]) -> Any:
    """A small function that only kernels call."""
    return numba.njit(inline="always", error_model="numpy")(function)
