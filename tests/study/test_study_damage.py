"""Damage to a study costs no more than the searches it touches, and the same sweep repairs it."""

import os
import shutil
import warnings

import pandas as pd
import pytest

import liouv
from liouv.errors import FileWarning
from liouv.models import Model

KEYS = [(strength, sample) for strength in (4, 8) for sample in range(2)]


def sweep(out, samples=2):
    how = {"max_basis": 20, "restarts": 1, "store_operators": True, "progress": False}
    return liouv.sweep(Model("heisenberg", 11), [4, 8], samples, out, **how)


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("intact"))


@pytest.fixture
def folder(intact, tmp_path):
    return shutil.copytree(intact.path, tmp_path / "study")


def flipped(data):
    return data[:40] + bytes([data[40] ^ 1]) + data[41:]


def searches_run(folder):
    lines = (folder / "sweep.log").read_text().splitlines()
    return [int(line.split()[2]) for line in lines if "searches to run" in line][-1]


def assert_whole(folder, intact):
    with warnings.catch_warnings():
        warnings.simplefilter("error", FileWarning)
        study = liouv.load_study(folder)
        pd.testing.assert_frame_equal(study.table(), intact.table())
        pd.testing.assert_frame_equal(study.routes(), intact.routes())
        assert study.weights() == intact.weights() and study.counts() == intact.counts()
        assert [study.operator(*key) for key in KEYS] == [intact.operator(*key) for key in KEYS]


@pytest.mark.filterwarnings("ignore::liouv.errors.FileWarning")
@pytest.mark.parametrize("kind", ["operators", "weights", "routes", "runs", "requests"])
@pytest.mark.parametrize(
    "damage", [flipped, lambda data: data[:-30], lambda data: data.replace(b"\n", b"\0", 1)]
)
def test_one_damaged_line_costs_at_most_its_search(intact, folder, kind, damage):
    (path,) = folder.glob(f"parts/*.{kind}.jsonl")
    path.write_bytes(damage(path.read_bytes()))
    assert liouv.load_study(folder).counts() == intact.counts()
    sweep(folder)
    assert searches_run(folder) <= 1
    assert_whole(folder, intact)


def test_damage_that_leaves_no_trace_on_the_file_is_never_returned(intact, folder):
    (path,) = folder.glob("parts/*.operators.jsonl")
    before = path.stat()
    path.write_bytes(flipped(path.read_bytes()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    sweep(folder)
    assert searches_run(folder) == 0  # so the operators were not read
    assert liouv.load_study(folder).operator(8, 1) == intact.operator(8, 1)
    with pytest.raises(ValueError, match="sample 0 at strength 4.0 in .* is damaged"):
        liouv.load_study(folder).operator(4, 0)
    with pytest.warns(FileWarning, match="line 1 is damaged"):
        sweep(folder)
    assert searches_run(folder) == 1
    assert_whole(folder, intact)


@pytest.mark.parametrize("damage", [flipped, lambda data: b""])
def test_a_damaged_index_costs_nothing(intact, folder, damage):
    (path,) = folder.glob("parts/*.index")
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert_whole(folder, intact)
    sweep(folder)
    assert searches_run(folder) == 0 and path.read_bytes() == whole


def test_a_lost_or_later_header_is_refused(folder):
    header = folder / "study.json"
    header.write_text(header.read_text().replace('"format_version": 3', '"format_version": 9'))
    with pytest.raises(ValueError, match="version 9 .* upgrade liouv"):
        liouv.load_study(folder)
    header.unlink()
    with pytest.raises(ValueError, match="has lost its study.json"):
        sweep(folder)
