import contextlib
import importlib
import sys
import warnings

import pytest
from numba.core import caching, config

from liouv.errors import FallbackWarning
from liouv.runtime.kernels import compiling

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
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    compiling._warn.cache_clear()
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


def test_two_processes_that_save_at_once_cannot_mix_up_their_code(load, monkeypatch):
    """Without locks, each may read Numba's index before the other has written it."""
    monkeypatch.setattr(compiling, "turn_at", lambda *_: contextlib.nullcontext())
    first, second = load(), load()
    save = caching.IndexDataCacheFile._save_data

    def overtaken(*arguments):
        monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", save)
        with monkeypatch.context() as patch:
            patch.setattr(caching.IndexDataCacheFile, "_load_index", lambda _: {})
            assert second.apart(1.5) == 2.5
        save(*arguments)

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", overtaken)
    assert first.apart(1) == 2 and second.apart.dispatcher.signatures
    top = load()
    assert (top.apart(1.5), top.apart(1)) == (2.5, 2) and was_loaded(top.apart)


def test_a_kernel_runs_where_no_folder_is_writable(load, monkeypatch):
    def refuse(*_, **_more):
        raise PermissionError

    monkeypatch.setattr(compiling.Path, "mkdir", refuse)
    with pytest.warns(FallbackWarning, match="no folder .* is writable"):
        assert load().apart(1) == 2


def test_a_damaged_file_is_reported_once_and_replaced(load, tmp_path):
    top = load()
    top.apart(1), top.apart(1.0)
    first, second = tmp_path.glob("cache/**/*.nbc")
    first.write_bytes(first.read_bytes()[:1000])
    next(second.parent.glob("*.nbi")).write_bytes(b"")
    top = load()
    with pytest.warns(FallbackWarning, match="is damaged") as caught:
        assert (top.apart(1), top.apart(1.5)) == (2, 2.5)
    assert len(caught) == 1
    top = load()
    assert (top.apart(1), top.apart(1.5)) == (2, 2.5) and was_loaded(top.apart)


def test_a_failed_write_is_reported_once_and_leaves_no_stale_code(load, tmp_path):
    resource = pytest.importorskip("resource")
    load().apart(1)
    top = load("x + 1", "x + 2")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            values = top.apart(1), top.apart(1.5)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert values == (3, 3.5)
    (warning,) = caught
    assert "File too large" in str(warning.message)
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
