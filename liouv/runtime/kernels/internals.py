"""All that liouv takes from Numba's internals, each with a slower way for when it is gone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from liouv.runtime.kernels.cache import CodeFiles
from liouv.runtime.kernels.compiling import off_the_clock, take_turn
from liouv.runtime.process.fallbacks import report_once

_UNCACHED = "each run compiles its kernels again"
_INT32 = ir.IntType(32)


@contextmanager
def _or_else(consequence: str) -> Iterator[None]:
    """If Numba has changed under the block, say so and go on without it."""
    try:
        yield
    except (
        ImportError,
        AttributeError,
        TypeError,
        LookupError,
        ValueError,
        AssertionError,
    ) as error:
        report_once(
            consequence,
            f"Numba {numba.__version__} lacks something that liouv uses ({error!r}), so "
            f"{consequence}; the results are the same",
        )


def without_reference_counts() -> dict[str, bool]:
    """The option that spares a kernel from counting references to its arrays."""
    with _or_else("some kernels are slower"):
        import_module("numba.core.cpu").CPUTargetOptions._nrt  # noqa: B018
        return {"_nrt": False}
    return {}


def without_c_wrapper() -> dict[str, bool]:
    """The option that leaves out an entry point for C, which nothing calls."""
    with _or_else("compiling takes longer"):
        import_module("numba.core.cpu").CPUTargetOptions.no_cfunc_wrapper  # noqa: B018
        return {"no_cfunc_wrapper": True}
    return {}


def keep_on_disk(dispatcher: Any) -> None:
    """Put `CodeFiles` in the place of Numba's own cache."""
    with _or_else(_UNCACHED):
        cache, files = dispatcher._cache, _NumbaCache(dispatcher.py_func)
        for name in ("load_overload", "save_overload"):
            getattr(cache, name)  # or ours would never be called
            setattr(cache, name, getattr(files, name))
        dispatcher.compile = off_the_clock(dispatcher.compile)


class _NumbaCache:
    """Turns machine code into bytes and back. It touches no file until the kernel is called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._files = function, CodeFiles(function)

    def load_overload(self, *arguments: Any, **_more: Any) -> Any:
        with _or_else(_UNCACHED):
            signature, context = arguments
            if (store := self._store()) is not None:
                _prepare_to_load(context)
                variant = _variant(signature, context.codegen())
                payload = self._files.read_or_take_turn(store.locator.get_cache_path(), variant)
                return None if payload is None else store.rebuild(context, payload)
        take_turn(None)
        return None

    def save_overload(self, *arguments: Any, **_more: Any) -> None:
        with _or_else(_UNCACHED):
            signature, compiled = arguments
            if (store := self._store()) is not None and store.check_cachable(compiled):
                code = import_module("numba.core.serialize").dumps(store.reduce(compiled))
                variant = _variant(signature, compiled.codegen)
                self._files.write(store.locator.get_cache_path(), variant, code)

    def _store(self) -> Any:
        """It also knows Numba's choice of a folder."""
        try:
            return import_module("numba.core.caching").CompileResultCacheImpl(self._function)
        except RuntimeError:
            self._files.report_unsaved("no folder for compiled kernels is writable")
            return None


def _prepare_to_load(context: Any) -> None:
    """Machine code needs only Numba's run-time, not the tables of all that it can compile."""
    with _or_else("starting takes longer"):
        import_module("numba.core.runtime").rtsys.initialize(context)
        return
    context.refresh()


def _variant(signature: Any, codegen: Any) -> str:
    """What, besides its sources, a kernel's machine code depends on."""
    config: Any = numba.config
    return repr((list(map(str, signature)), codegen.magic_tuple(), config.BOUNDSCHECK))


def _emit_popcount(_typing_context, word):  # type: ignore[no-untyped-def]
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


def _emit_prefetch(_typing_context, array, index):  # type: ignore[no-untyped-def]
    def emit(context, builder, _signature, arguments):  # type: ignore[no-untyped-def]
        with _or_else("large searches are slower"):
            data = context.make_array(array)(context, builder, arguments[0]).data
            address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
            flags = [_INT32(flag) for flag in (0, 3, 1)]  # read, keep close, data
            shape = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
            function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
            builder.call(function, [address, *flags])

    return numba.void(array, numba.int64), emit


def _emit_allow_interrupt(_typing_context):  # type: ignore[no-untyped-def]
    def emit(context, builder, _signature, _arguments):  # type: ignore[no-untyped-def]
        with _or_else("Ctrl-C waits for the end of a kernel"):
            # All is looked up first, lest half of the code be emitted.
            python, leave = context.get_python_api(builder), context.call_conv.return_exc
            take_gil, release_gil = python.gil_ensure, python.gil_release
            name, module = "PyErr_CheckSignals", builder.module
            run_handlers = module.globals.get(name) or ir.Function(
                module, ir.FunctionType(_INT32, []), name
            )
            state = take_gil()
            failed = builder.call(run_handlers, [])
            release_gil(state)
            with builder.if_then(builder.icmp_signed("!=", failed, _INT32(0)), likely=False):
                leave(builder)

    return numba.void(), emit


# allow_interrupt() lets Ctrl-C end a long kernel. It takes the GIL, so call it about once a
# millisecond. Arrays that the kernel itself has allocated are then never freed.
allow_interrupt: Any = intrinsic(_emit_allow_interrupt)
popcount: Any = intrinsic(_emit_popcount)
prefetch: Any = intrinsic(_emit_prefetch)  # prefetch(array, index) starts loading that element
