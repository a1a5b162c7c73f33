"""Files of every format version open whole and continue. Those of `v1` are release 3ecb54d's."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import liouv
from liouv.errors import FileWarning, SearchWarning
from liouv.models import Model

DATA = Path(__file__).parents[1] / "data"
PAPER = {"method": "paper", "commutator_strings": 6, "binarity_strings": 6, "expansions": 3}


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_results_open_and_grow(version):
    result = liouv.load(DATA / version / "result.h5")
    figures = liouv.evaluate(result.hamiltonian, result.operator)
    assert figures[:2] == pytest.approx((result.commutator_norm, result.binarity))
    assert result.lattice.name == "hypercubic 6 periodic" and len(result.history) == 2
    assert result.alpha == 1 and len(result.routes) == {"v1": 0, "v2": 2}[version]
    grown = liouv.find_lbit(result.hamiltonian, resume=result, max_basis=40)
    assert grown.basis_size > 35 and grown.objective < result.objective


def test_results_of_format_3_open_and_continue():
    mode, bounds, decay = (
        liouv.load(DATA / "v3" / f"{name}.h5") for name in ("circuit", "certificate", "dynamics")
    )
    tau = mode.operator
    assert (mode.hamiltonian.evolve(tau) + tau).norm() ** 2 == pytest.approx(mode.commutator_norm)
    grown = liouv.find_lbit(mode.hamiltonian, resume=mode, max_basis=40)
    assert grown.quasienergy == "pi" and grown.objective < mode.objective
    closer = liouv.certify(bounds.hamiltonian, time=2, resume=bounds, max_basis=60)
    assert bounds.lower < closer.lower < closer.upper < bounds.upper
    exact = liouv.autocorrelation(decay.hamiltonian, decay.times, decay.site, others=decay.others)
    assert decay.correlations == pytest.approx(exact.correlations)


def test_results_of_format_4_open():
    framed, quench = (liouv.load(DATA / "v4" / f"{name}.h5") for name in ("frame", "imbalance"))
    bare = liouv.evaluate(framed.hamiltonian, framed.frame.to_bare(framed.dressed, cut=1e-9))
    assert bare.commutator_norm == pytest.approx(framed.commutator_norm, rel=0.1)
    exact = liouv.imbalance(
        quench.hamiltonian, quench.times, [1, -1] * 3, quench.site, noise={"dephasing": 0.1}
    )
    assert quench.values == pytest.approx(exact.values, abs=0.02)


def test_what_was_begun_with_earlier_defaults_keeps_them(tmp_path):
    """The figures are those that release 96f9a07 reaches without the interruption."""
    H = liouv.models.heisenberg(11, 5, seed=2) + liouv.Operator({f"Z{k}": 100 for k in range(11)})
    path = shutil.copy(DATA / "v3" / "checkpoint.h5", tmp_path)
    found = liouv.find_lbit(H, 5, max_basis=300, checkpoint=path)
    assert (found.alpha, found.objective) == (1, pytest.approx(0.0060164, rel=0.01))
    folder, model = tmp_path / "study", Model("heisenberg", 9, coupling=3)
    shutil.copytree(DATA / "v3" / "scaled_study", folder)
    old, new = (
        liouv.sweep(model, [4], 2, out, max_basis=60, progress=False).table()
        for out in (folder, tmp_path / "new")
    )
    assert set(old["alpha"]) == {1} and old["objective"][1] == pytest.approx(0.91973, rel=0.01)
    assert new["alpha"].tolist() == pytest.approx([1 / 9] * 2)


def test_other_results_and_operators_open():
    assert liouv.load(DATA / "v1" / "lbits.h5").overlaps.diagonal() == pytest.approx([1, 1])
    assert liouv.load(DATA / "v1" / "slow.h5").commutator_norms[0] < 1e-12
    paths = list((DATA / "v1").glob("operator.*"))
    terms = [liouv.read_operator(path).to_dict() for path in paths]
    assert terms == [{"X0 Y3": 0.25, "Z1": -1.5 + 2j, "I": 3}] * 5


@pytest.mark.parametrize(
    "name, model, options",
    [
        ("v1/study", Model("heisenberg", 6), {"max_basis": 12}),
        ("v1/paper_study", Model("heisenberg", 12), PAPER | {"seed": 1}),
        ("v2/study", Model("heisenberg", 6), {"max_basis": 12, "restarts": 1}),
        ("v3/study", Model("heisenberg", 6), {"max_basis": 12}),
        ("v4/study", Model("heisenberg", 6), {"max_basis": 12}),
    ],
)
def test_studies_open_and_continue(command, name, model, options):
    old = liouv.load_study(shutil.copytree(DATA / name, "study"))
    before, stored = old.table(), "paper" not in name
    strengths = list(old.asked())
    assert before["sample"].tolist() == [0, 1] * len(strengths) and set(before["alpha"]) == {1}
    assert sum(old.weights()[4].weights) == pytest.approx(1)
    assert len(old.routes()) == 4 * ("restarts" in options)
    if stored:
        seen = liouv.observe(old.operator(4, 1), model.lattice)
        assert before["overlap"][1] == pytest.approx(seen.overlap)
    liouv.sweep(model, strengths, 3, "study", store_operators=stored, progress=False, **options)
    assert f"{len(strengths)} searches to run" in command("sweep study --samples 4 --workers 1").err
    study = liouv.load_study("study")
    after = study.table()
    assert len(after) == 4 * len(strengths) and study.version == 4
    pd.testing.assert_frame_equal(after.query("sample < 2").reset_index(drop=True), before)
    assert not stored or len(study.operator(4, 3)) == after["basis_size"][3]
    with pytest.raises(ValueError, match="restarts is"):
        liouv.sweep(model, strengths, 3, "study", **options | {"restarts": 4})


def test_an_older_study_keeps_its_measures_routes_and_failures(tmp_path):
    folder = shutil.copytree(DATA / "v3/measured_study", tmp_path / "s")
    old = liouv.load_study(folder)
    with pytest.warns(SearchWarning, match="1 searches failed"):
        table = old.table()
    assert table["size"].tolist() == table["basis_size"].tolist() and len(old.routes()) == 4
    assert table["twice"].tolist() == (2 * table["objective"]).tolist()
    assert "ZeroDivisionError" in old.failed()[4, 2]
    measure = {"size": lambda one: len(one.operator), "twice": lambda one: 2 * one.objective}
    how = {"retry_failed": True, "progress": False}
    with pytest.raises(ValueError, match="another measure named 'size'"):
        liouv.sweep(folder, measure=measure | {"size": lambda one: 0}, **how)
    after = liouv.sweep(folder, measure=measure, **how).table()
    pd.testing.assert_frame_equal(after[:2], table)
    assert len(after) == 3 and after["twice"].notna().all()


@pytest.mark.parametrize("name", ["v1/study", "v2/study", "v3/study"])
def test_reading_an_older_study_writes_nothing_and_continuing_only_adds(name, tmp_path):
    def files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def contents():
        study = liouv.load_study(folder)
        assert study.whole(with_operators=True) >= {(4, 0), (4, 1)}
        return study.table()[:2].to_csv(), study.weights(), study.operator(4, 1), study.runs()[0]

    folder = shutil.copytree(DATA / name, tmp_path / "s")
    before, seen = files(), contents()
    assert files() == before
    liouv.sweep(folder, samples=3, progress=False)
    after = files()
    assert {path.name for path in before if after[path] != before[path]} == {"study.json"}
    # A kill leaves either header, and any beginning of the new files.
    header = folder / "study.json"
    for share in (1, 0.5, 0):
        for path in after.keys() - before.keys():
            path.write_bytes(after[path][: int(share * len(after[path]))])
        for content in (before[header], after[header]):
            header.write_bytes(content)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* (has lost|are damaged)")  # of the new search
                assert contents() == seen
    # The header still describes every file of records.
    liouv.sweep(folder, samples=3, progress=False)
    layout = np.dtype([tuple(field) for field in json.loads(header.read_text())["record"]])
    records = np.concatenate([np.fromfile(path, layout) for path in folder.glob("parts/*.records")])
    overlaps = records[records["returned"]]["overlap"]
    assert sorted(overlaps) == sorted(liouv.load_study(folder).table()["overlap"])


@pytest.mark.parametrize("name, kind", [("v1", "operators"), ("v2", "routes"), ("v3", "columns")])
def test_damage_in_an_older_study_costs_one_search(name, kind, tmp_path):
    folder = shutil.copytree(DATA / name / "study", tmp_path / "s")
    (path,) = folder.glob(f"parts/*.{kind}.jsonl")
    path.write_bytes(path.read_bytes().replace(b":", b";", 1))
    with pytest.warns(FileWarning, match="damaged"):
        assert liouv.load_study(folder).whole(with_operators=True) == {(4, 1)}
        liouv.sweep(folder, progress=False)
    assert "1 searches to run" in (folder / "sweep.log").read_text()
    with warnings.catch_warnings():
        warnings.simplefilter("error", FileWarning)
        assert liouv.load_study(folder).whole(with_operators=True) == {(4, 0), (4, 1)}


def test_an_older_study_of_the_paper_s_rule_keeps_that_rule(tmp_path):
    before = liouv.load_study(shutil.copytree(DATA / "v1/paper_study", tmp_path / "s")).expansions()
    next(tmp_path.glob("s/parts/*.records")).unlink()
    model = Model("heisenberg", 12)
    again = liouv.sweep(model, [4, 8], 2, tmp_path / "s", seed=1, **PAPER).expansions()
    assert again["basis_size"].tolist() == before["basis_size"].tolist()


@pytest.mark.parametrize("name", ["v1/study", "v2/study"])
def test_what_was_begun_before_quick_growth_goes_on_carefully(name, tmp_path):
    old = liouv.load_study(shutil.copytree(DATA / name, tmp_path / "s"))
    strength = next(iter(old.asked()))
    assert old.result(strength, 0).parameters["growth"] == "careful"
    with pytest.raises(ValueError, match="growth is 'careful' there and 'quick' here"):
        liouv.sweep(old, samples=3, out=old.path, growth="quick")
    H, path = liouv.models.heisenberg(12, 6, seed=5), tmp_path / "checkpoint.h5"
    shutil.copy(DATA / "v1" / "checkpoint.h5", path)
    ours = liouv.find_lbit(H, max_basis=200, checkpoint=path).parameters
    assert (ours["growth"], ours["tolerance"]) == ("careful", 1e-6)
    assert liouv.find_lbit(H, max_basis=50).parameters["growth"] == "quick"


@pytest.mark.parametrize(
    "name, options, objective",
    [("checkpoint", {"max_basis": 200}, 0.017167), ("paper_checkpoint", PAPER, 0.298573)],
)
def test_old_checkpoints_end_where_their_release_would_have(name, options, objective, tmp_path):
    for divided in (False, True):  # the second is read in pieces, as by several ranks
        path, seen = shutil.copy(DATA / "v1" / f"{name}.h5", tmp_path), []
        how = {"checkpoint": path, "callback": seen.append, "divided": divided} | options
        result = liouv.find_lbit(liouv.models.heisenberg(12, 6, seed=5), **how)
        assert (seen[0].index, liouv.load(path).stop_reason) == (1, "complete")
        assert result.objective == pytest.approx(objective, 0.01)


def test_a_spreadsheet_may_respell_the_version(tmp_path):
    def read(version):
        (tmp_path / "h.csv").write_text(f"term,coefficient,liouv_format\nZ0,2,{version}\n")
        return liouv.read_operator(tmp_path / "h.csv").to_dict()

    assert read("1.0") == read("1E+00") == {"Z0": 2}
    for version, cause in {"2.0": "upgrade", "n/a": "must be a version"}.items():
        with pytest.raises(ValueError, match=cause):
            read(version)


def test_a_bad_coupling_is_named_with_its_line(command, tmp_path):
    (tmp_path / "j.csv").write_text("source,target,coupling\n0,1,0.8\n1,2,#DIV/0!\n2,0,1\n")
    error = command("find xxz --shape 3 --strength 1 --coupling j.csv", status=2).err
    assert error == "liouv: error: j.csv, line 3: '#DIV/0!' is not a finite number\n"
