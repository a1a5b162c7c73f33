import importlib
import sys
import warnings

import numpy as np
import pytest
from numba.core import config

from liouv.errors import FallbackWarning
from liouv.runtime.kernels import cache as kernel_cache
from liouv.runtime.kernels.digest import digest

SOURCES = {
    "deep": """
import numba, numpy as np
from numba.extending import intrinsic, overload
from liouv.runtime.kernels.jit import inline

SCALE = 2
TABLE = np.array([10, 20])
UNUSED = 1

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
from deep import scaled

OFFSET = 0

@inline
def helper(x):
    return scaled(x) + 1
""",
    "top": """
import middle
from liouv.runtime.kernels.jit import kernel

@kernel(fastmath={"reassoc", "contract"})
def total(x):
    return middle.helper(x) + middle.OFFSET

@kernel
def apart(x):
    return x + 1
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the three modules afresh, as a new run would, with one piece of text replaced."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "_reported", set())

    def load(old="", new=""):
        assert old in "".join(SOURCES.values())
        for name, text in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("top")

    yield load
    for name in SOURCES:
        sys.modules.pop(name, None)


def was_loaded(kernel):
    return bool(kernel.stats.cache_hits) and not kernel.stats.cache_misses


def test_a_changed_helper_recompiles_only_the_kernels_that_use_it(load):
    top = load()
    assert (top.total(1), top.apart(1)) == (5323, 2) and not was_loaded(top.total)
    top = load("UNUSED = 1", "# a comment\nUNUSED = 2")
    assert top.total(1) == 5323 and was_loaded(top.total)
    top = load("SCALE = 2", "SCALE = 3")
    assert (top.total(1), top.apart(1)) == (5324, 2) and was_loaded(top.apart)


@pytest.mark.parametrize(
    "old, new",
    [
        ("scaled(x) + 1", "scaled(x) - 1"),
        ("[10, 20]", "[10, 21]"),
        ("300", "301"),
        ("5000", "5001"),
        ("extra=0", "extra=1"),
        ("OFFSET = 0", "OFFSET = 0.0"),
        ('"reassoc", ', ""),
    ],
)
def test_every_source_of_a_kernel_counts(load, old, new):
    before, again, after = (
        (digest(top.total), digest(top.apart))
        for top in (load(*change) for change in [(), (), (old, new)])
    )
    assert before == again and before[0] != after[0] and before[1] == after[1]


def test_a_damaged_file_is_reported_once_and_replaced(load, tmp_path):
    top = load()
    top.apart(1), top.apart(1.0)
    first, second = tmp_path.glob("__pycache__/*.nbc")
    first.write_bytes(b"")
    content = np.fromfile(second, np.uint8)
    content[len(content) // 4] ^= 1
    content.tofile(second)
    top = load()
    with pytest.warns(FallbackWarning, match=r"top\.apart.* is damaged") as caught:
        assert (top.apart(1), top.apart(1.5)) == (2, 2.5)
    assert len(caught) == 1
    top = load()
    assert (top.apart(1), top.apart(1.5)) == (2, 2.5) and was_loaded(top.apart)


def test_a_failed_write_is_reported_once_and_leaves_no_stale_code(load, tmp_path):
    resource = pytest.importorskip("resource")
    load().apart(1)
    files = set(tmp_path.glob("__pycache__/*"))
    top = load("x + 1", "x + 2")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            values = top.apart(1), top.apart(1.5)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert values == (3, 3.5) and set(tmp_path.glob("__pycache__/*")) == files
    (warning,) = caught
    assert "top.apart" in str(warning.message) and "File too large" in str(warning.message)
    assert load("x + 1", "x + 2").apart(1) == 3
