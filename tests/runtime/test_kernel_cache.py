import ast
import importlib
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core import config

import liouv
from liouv.errors import FallbackWarning
from liouv.runtime.kernels import compiling
from liouv.runtime.process import fallbacks

SOURCES = {
    "deep": """
import numba, numpy as np
from numba.extending import intrinsic, overload
from liouv.runtime.kernels.jit import inline

SCALE = 2
TABLE = np.array([10, 20])

@intrinsic
def constant(_typing):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, 300)

def stub(x): ...

@overload(stub)
def _stub(x):
    return lambda x: 5000

@inline
def scaled(x, extra=0):
    return SCALE * x + TABLE[1] + constant() + stub(x) + extra
""",
    "middle": """
from liouv.runtime.kernels.jit import inline
from sample.deep import scaled

OFFSET = 0

@inline
def helper(x):
    return scaled(x) + 1
""",
    "top": """
from sample import middle
from liouv.runtime.kernels.jit import kernel

@kernel(fastmath={"reassoc", "contract"})
def total(x):
    return middle.helper(x) + middle.OFFSET

@kernel
def twice(x):
    return 2 * total(x)
""",
    "alone": """
from liouv.runtime.kernels.jit import kernel

@kernel
def apart(x):
    return x + 1
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the sample's modules afresh, as a new run would, with one piece of text replaced."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(fallbacks, "_reported", set())
    (tmp_path / "sample").mkdir()
    (tmp_path / "sample" / "__init__.py").touch()

    def forget():
        for name in ("sample", *(f"sample.{name}" for name in SOURCES)):
            sys.modules.pop(name, None)

    def load(old="", new=""):
        assert old in "".join(SOURCES.values())
        for name, text in SOURCES.items():
            (tmp_path / "sample" / f"{name}.py").write_text(text.replace(old, new))
        forget()
        importlib.invalidate_caches()
        top = importlib.import_module("sample.top")
        top.apart = importlib.import_module("sample.alone").apart
        return top

    yield load
    forget()


def was_loaded(kernel):
    return bool(kernel.dispatcher.stats.cache_hits) and not kernel.dispatcher.stats.cache_misses


@pytest.mark.parametrize(
    "old, new, value",
    [
        ("scaled(x) + 1", "scaled(x) - 1", 5321),
        ("[10, 20]", "[10, 21]", 5324),
        ("300", "301", 5324),
        ("5000", "5001", 5324),
        ("OFFSET = 0", "OFFSET = 0.5", 5323.5),
    ],
)
def test_a_changed_helper_recompiles_only_the_kernels_that_import_it(load, old, new, value):
    top = load()
    assert (top.twice(1), top.apart(1)) == (2 * 5323, 2) and not was_loaded(top.twice)
    top = load()
    assert top.twice(1) == 2 * 5323 and was_loaded(top.twice)
    top = load(old, new)
    assert (top.twice(1), top.apart(1)) == (2 * value, 2) and was_loaded(top.apart)


def test_a_file_that_is_edited_after_its_import_leaves_no_stale_code(load, tmp_path):
    top = load()
    (tmp_path / "sample" / "alone.py").write_text(SOURCES["alone"].replace("x + 1", "x + 2"))
    assert top.apart(1) == 2
    assert load("x + 1", "x + 2").apart(1) == 3


@pytest.mark.parametrize(
    "path, loss",
    [
        ("numba.core.caching.CompileResultCacheImpl", "each run compiles"),
        ("numba.core.caching.CompileResultCacheImpl.reduce", "each run compiles"),
        ("numba.core.cpu.CPUTargetOptions", "some kernels are slower"),
        ("numba.core.runtime.rtsys", "starting takes longer"),
        ("numba.core.base.BaseContext.get_python_api", "Ctrl-C waits"),
        ("llvmlite.ir.Module.declare_intrinsic", "large searches are slower"),
    ],
)
def test_a_numba_without_one_of_its_internals_only_costs_speed(load, monkeypatch, path, loss):
    load().apart(1)  # the compiler is loaded
    if path.endswith("reduce"):
        monkeypatch.setattr(path, None)
    elif path.endswith("intrinsic"):
        declare = ir.Module.declare_intrinsic
        monkeypatch.setattr(
            path,
            lambda self, name, *rest, **more: (
                {}[name] if "prefetch" in name else declare(self, name, *rest, **more)
            ),
        )
    elif path.endswith("python_api"):  # Numba itself goes on needing it
        api = numba.core.base.BaseContext.get_python_api
        monkeypatch.setattr(
            path,
            lambda *given: (
                None if "liouv" in sys._getframe(1).f_globals["__name__"] else api(*given)
            ),
        )
    elif path.endswith("Options"):
        monkeypatch.setattr(path, type("Options", (), {"no_cfunc_wrapper": None}))
    else:
        monkeypatch.delattr(path)
    tricky = """
from liouv.runtime.kernels.internals import allow_interrupt, prefetch
@kernel(allocates=False)
def apart(x):
    allow_interrupt()
    prefetch(x, 0)
    return x[0] + 1"""
    with pytest.warns(FallbackWarning, match=loss):
        assert load("\n@kernel\ndef apart(x):\n    return x + 1", tricky).apart(np.ones(1)) == 2


def test_every_kernel_says_what_it_computes():
    silent = [
        f"{path.name}: {node.name}"
        for path in Path(liouv.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef) and not ast.get_docstring(node)
        if any(ast.unparse(item).startswith(("kernel", "inline")) for item in node.decorator_list)
    ]
    assert silent == []


def test_a_damaged_file_is_reported_once_and_replaced(load, tmp_path):
    top = load()
    top.apart(1), top.apart(1.0)
    first, second = tmp_path.glob("sample/__pycache__/*.nbc")
    first.write_bytes(b"")
    content = np.fromfile(second, np.uint8)
    content[len(content) // 4] ^= 1
    content.tofile(second)
    top = load()
    with pytest.warns(FallbackWarning, match=r"alone\.apart.* is damaged") as caught:
        assert (top.apart(1), top.apart(1.5)) == (2, 2.5)
    assert len(caught) == 1
    top = load()
    assert (top.apart(1), top.apart(1.5)) == (2, 2.5) and was_loaded(top.apart)


def test_a_failed_write_is_reported_once_and_leaves_no_stale_code(load, tmp_path):
    resource = pytest.importorskip("resource")
    load().apart(1)
    files = set(tmp_path.glob("sample/__pycache__/*[!k]"))  # all but the locks
    top = load("x + 1", "x + 2")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            values = top.apart(1), top.apart(1.5)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert values == (3, 3.5) and set(tmp_path.glob("sample/__pycache__/*[!k]")) == files
    (warning,) = caught
    assert "alone.apart" in str(warning.message) and "File too large" in str(warning.message)
    assert load("x + 1", "x + 2").apart(1) == 3


def test_ranks_compile_once_with_one_notice_and_off_the_clock(processes, tmp_path):
    code = """
        import time
        from mpi4py import MPI
        from numba.extending import overload
        from liouv.runtime.kernels.compiling import clock
        from liouv.runtime.kernels.jit import kernel

        def stub(): ...

        @overload(stub)
        def slow_to_compile():
            time.sleep(1)
            return lambda: 7

        @kernel
        def seven():
            return stub()

        MPI.COMM_WORLD.Barrier()
        began = clock()
        figures = seven(), len(seven.dispatcher.stats.cache_misses), clock() - began < 0.9
        if figures := MPI.COMM_WORLD.gather(figures):
            print(sorted(figures))
    """
    settings = {"ranks": 2, "notice": True, "env": {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    cold = processes.script(code, **settings)
    assert (cold.stdout, cold.stderr) == ("[(7, 0, True), (7, 1, True)]\n", compiling.NOTICE)
    warm = processes.run("script.py", **settings)
    assert (warm.stdout, warm.stderr) == ("[(7, 0, True), (7, 0, True)]\n", "")


@pytest.mark.petsc
def test_compile_shows_progress_and_says_what_it_leaves(command, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: None)
    assert "compiling 2 of 2: the search" in command("compile --main").err
    with warnings.catch_warnings():
        warnings.simplefilter("always", FallbackWarning)
        printed = command("compile").err
    assert "dynamics" in printed and "there is no mpiexec" in printed
