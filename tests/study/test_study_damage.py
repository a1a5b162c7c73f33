"""Damage to a study costs no more than the searches it touches, and the same sweep repairs it."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


def damage_line(folder, kind, damage):
    """The first of its kind."""
    for path in sorted(folder.glob("parts/*.side.jsonl")):
        lines = path.read_bytes().splitlines(keepends=True)
        for number, line in enumerate(lines):
            if json.loads(line)["kind"] == kind:
                lines[number] = damage(line)
                path.write_bytes(b"".join(lines))
                return
    raise AssertionError(f"there is no line of the kind {kind}")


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
@pytest.mark.parametrize("kind", ["terms", "operator", "search", "run", "request"])
@pytest.mark.parametrize(
    "damage", [flipped, lambda line: line[:-30] + b"\n", lambda line: line[:-1] + b"\0"]
)
def test_one_damaged_line_costs_at_most_its_search(intact, folder, kind, damage):
    damage_line(folder, kind, damage)
    assert liouv.load_study(folder).counts() == intact.counts()
    sweep(folder)
    assert searches_run(folder) <= 1
    assert_whole(folder, intact)


def test_a_damaged_operator_is_never_returned(intact, folder):
    damage_line(folder, "terms", flipped)
    assert liouv.load_study(folder).operator(8, 1) == intact.operator(8, 1)
    with pytest.raises(ValueError, match="sample 0 at strength 4.0 in .* is damaged"):
        liouv.load_study(folder).operator(4, 0)
    with pytest.warns(FileWarning, match="1 operators in .* are damaged"):
        sweep(folder)
    assert searches_run(folder) == 1
    assert_whole(folder, intact)


@given(st.data())
def test_any_cut_or_changed_stretch_spares_the_other_searches(intact, data):
    (path,) = intact.path.glob("parts/*.records")
    name = path.with_suffix(".side.jsonl").name
    whole = (intact.path / "parts" / name).read_bytes()
    begin = data.draw(st.integers(0, len(whole) - 1))
    end = begin + data.draw(st.sampled_from([1, 30, 900, len(whole)]))
    filling = data.draw(st.sampled_from([b"", b"\n", bytes(end - begin)]))
    touched, at = set(), 0
    for line in whole.splitlines(keepends=True):
        content = json.loads(line)
        if at <= end and at + len(line) > begin:
            touched.add((content.get("strength"), content.get("sample")))
        at += len(line)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)
        folder = shutil.copytree(intact.path, Path(scratch, "study"))
        (folder / "parts" / name).write_bytes(whole[:begin] + filling + whole[end:])
        study = liouv.load_study(folder)
        kept = study.whole(with_operators=True)
        assert kept >= set(KEYS) - touched
        assert all(study.operator(*key) == intact.operator(*key) for key in kept)


def test_a_sweep_leaves_a_stranger_s_files_alone(tmp_path):
    (tmp_path / "inputs.h5").write_text("mine")
    with pytest.raises(ValueError, match="could replace .*inputs.h5"):
        sweep(tmp_path)
    assert (tmp_path / "inputs.h5").read_text() == "mine"


def test_a_lost_or_later_header_is_refused(folder):
    header = folder / "study.json"
    header.write_text(header.read_text().replace('"format_version": 4', '"format_version": 9'))
    with pytest.raises(ValueError, match="version 9 .* upgrade liouv"):
        liouv.load_study(folder)
    header.unlink()
    with pytest.raises(ValueError, match="has lost its study.json"):
        sweep(folder)
