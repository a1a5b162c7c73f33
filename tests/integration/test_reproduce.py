"""examples/reproduce.py and its pieces, at a tiny scale."""

import ast
import functools
import importlib
import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import liouv
from liouv import statistics
from liouv.models.twins import free_twin

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "examples" / "reproduce.py"
sys.path.insert(0, str(SCRIPT.parent))

from paper_study import analysis, controls, free_fermions, pictures, plan, tables  # noqa: E402
from paper_study.archive import Archive  # noqa: E402

FULL = plan.parts("full")


def reproduce(monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", list(map(str, (SCRIPT, *words))))
    runpy.run_path(str(SCRIPT), run_name="__main__")


def test_the_manual_quotes_the_results_of_the_full_plan():
    archive = Archive(ROOT / "docs", FULL)
    assert list(archive.finished) == list(FULL)
    assert sum(len(FULL[name].strengths) * FULL[name].samples for name in plan.SYSTEMS) == 252_000
    page = (ROOT / "docs" / "reproduction.md").read_text()
    assert [table for table in tables.tables(archive) if table not in page] == []


def test_parts_that_share_a_folder_share_its_physics():
    physics = {}
    for part in (part for size in plan.SIZES for part in plan.parts(size).values()):
        assert len(set(part.strengths)) == len(part.strengths)
        for folder, options in part.sweeps.items():
            assert physics.setdefault(folder, (part.system, options)) == (part.system, options)


def test_every_picture_is_drawn(tmp_path, clear_legends):
    pictures.draw(Archive(ROOT / "docs", {n: p for n, p in FULL.items() if "cubic" in n}), tmp_path)
    drawn, shown = (
        {p.name for p in f.glob("*.png")} for f in (tmp_path, ROOT / "docs/reproduction")
    )
    assert drawn == shown


def test_only_public_names_are_imported():
    for path in (SCRIPT, *SCRIPT.parent.glob("paper_study/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("liouv"):
                assert node.module.count(".") <= 1, path
                public = importlib.import_module(node.module).__all__
                assert {item.name for item in node.names} <= set(public), path


def test_a_finished_part_needs_its_folder_no_more(processes, tmp_path, monkeypatch, capsys):
    (tmp_path / "docs").mkdir()
    table = shutil.copy(ROOT / "docs" / "reproduction.csv", tmp_path / "docs")
    before = pd.read_csv(table, dtype=str)
    words = ["--size", "smoke", "--out", "runs", "--results", "docs", "--only", "chain"]
    done = processes.run(SCRIPT, *words, ranks=2)
    assert done.stdout.count("| chain | 101 | 3–3.5 |") == 1
    after = pd.read_csv(table, dtype=str)
    kept = (frame.query("study != 'chain'").reset_index(drop=True) for frame in (before, after))
    pd.testing.assert_frame_equal(*kept)
    searched = liouv.load_study(tmp_path / "runs/chain_smoke").table()
    means = after.query("study == 'chain'")["overlap_mean"].astype(float)
    assert list(means) == pytest.approx(list(searched.groupby("strength")["overlap"].mean()), 1e-3)

    shutil.rmtree(tmp_path / "runs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pictures, "draw", lambda *_: None)
    reproduce(monkeypatch, *words)
    printed = capsys.readouterr()
    assert printed.out == done.stdout and not (tmp_path / "runs" / "chain_smoke").exists()
    assert "No search was run" in printed.err and "No search was run" not in done.stderr


@pytest.mark.parametrize(
    "content", ["quantity\nplan".encode("utf-16"), b"quantity,liouv_format\nplan,1"]
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content):
    (tmp_path / "reproduction").mkdir()
    (tmp_path / "reproduction" / "chain_figures.csv").write_bytes(content)
    with pytest.raises(ValueError, match="chain_figures.csv is no UTF-8 table"):
        Archive(tmp_path, FULL)


def test_a_column_that_a_reader_added_is_passed_over(tmp_path):
    (tmp_path / "reproduction").mkdir()
    (tmp_path / "reproduction" / "chain_figures.csv").write_text(
        "quantity,value,error,text,strength,against,liouv_format,remark\nxi,0.5,0.1,,,,1,quote\n"
    )
    assert Archive(tmp_path, FULL).figure("chain", "xi")[:3] == ("xi", 0.5, 0.1)


class Planted:
    """A study whose high peak fills around the strength `middle`, with ξ = `length`."""

    def __init__(self, part, middle, length):
        strength, sample = (item.ravel() for item in np.meshgrid(part.strengths, range(300)))
        u, v = np.random.default_rng(0).random((2, len(sample)))
        overlap = np.where(u < 0.5 + (strength - middle) / 3, 1 - 0.05 * v, 0.4 + 0.05 * v)
        self._table = pd.DataFrame({"strength": strength, "sample": sample}).assign(
            **dict.fromkeys(["commutator_norm", "binarity", "range"], 0.1 + v),
            **{"norm": 1.0, "converged": True, "drifted": False, "boundary_weight": 0.0},
            **{"basis_size": 400, "expansion": 1, "stop_reason": "complete"},
            overlap=overlap,
            correlation_length=length + v,
            objective=(0.1 + v) / length,
        )

    def table(self):
        return self._table

    def expansions(self):
        early = self._table.assign(expansion=0, basis_size=100)
        return pd.concat([early.assign(commutator_norm=2 * early["commutator_norm"]), self._table])


def test_the_files_give_back_what_was_planted(tmp_path, monkeypatch):
    few = functools.partial(statistics.detectable_depth, trials=4)
    monkeypatch.setattr(statistics, "detectable_depth", few)
    monkeypatch.setattr(analysis, "_RESAMPLES", 8)
    archive = Archive(tmp_path, FULL)
    part = replace(FULL["chain_20000"], samples=200, strengths=plan.SYSTEMS["chain"].five)
    after, before = Planted(part, 3.9, 2), Planted(part, 3.3, 1)
    archive.add(part, analysis.signature(part, after, before))

    def figure(quantity, near=None):
        return archive.figure(part.name, quantity, near, against="chain")

    assert figure("xi_change").value == figure("xi_change", 3).value == pytest.approx(1)
    assert figure("log10_z_change").value == pytest.approx(np.log10(0.5), rel=1e-5)
    assert figure("share_with_z_20%_lower").value == 1
    for name, planted in (("onset_change", 0.6), ("share_near_1_change", -0.17)):
        assert abs(figure(name).value - planted) < 4 * figure(name).error < abs(2 * planted)
    assert archive.figure(part.name, "commutator_norm_power", 3.2)[1::3] == (-0.5, 3)
    assert "| chain_20000 | -0.301 |" in tables.tables(archive)[0].replace("−", "-")

    counts = archive.histograms(part.name, part.name)
    rebuilt = pd.concat(
        pd.DataFrame({"strength": strength, "overlap": np.repeat(row.index + 0.005, row)})
        for strength, row in counts.iterrows()
    ).reset_index(names="sample")
    found = statistics.transition_region(rebuilt, resamples=0)
    assert found.found and (counts.sum(axis=1) == 200).all()
    stored = pd.read_csv(archive.table_path)["p_value"].tolist()
    assert found.p_values.tolist() == pytest.approx(stored, rel=1e-3, abs=0)

    assert Archive(tmp_path, {part.name: part}).finished and not Archive(tmp_path, FULL).finished


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.7548, 0.008, "0.755(8)"), (-6.19, 0.14, "−6.19(14)"), (512, 31, "512(31)"), (2, 0, "2")],
)
def test_an_error_is_given_in_the_last_digits(value, error, text):
    assert tables.figure_text(analysis.Figure("", value, error)) == text


@pytest.mark.parametrize(("model", "shape"), [("heisenberg", (2, 3)), ("bosons", 5)])
def test_a_twin_s_memory_equals_that_of_its_many_body_matrix(model, shape):
    twin, times = free_twin(liouv.models.Model(model, shape)(3, 1)), [0, 0.7, 100]
    energies, states = np.linalg.eigh(twin.to_sparse().toarray())
    spin = (2 * liouv.number(1) - 1).to_sparse(len(twin.sites)).toarray()
    weights = abs(states.conj().T @ spin @ states) ** 2 / len(states)
    gaps = np.subtract.outer(energies, energies)
    plateau, values = free_fermions.memory(twin, 1, times)
    assert plateau == pytest.approx(weights[abs(gaps) < 1e-9].sum())
    assert values == pytest.approx([(weights * np.cos(gaps * time)).sum() for time in times])


@pytest.mark.parametrize("name", ["heisenberg", "bosons"])
def test_a_search_finds_the_exact_orbital_of_a_twin(name):
    model = liouv.models.Model(name, 5)
    table = free_fermions.overlaps([free_twin(model(1, 3))], 2, [5, 8])
    found = [liouv.certify(liouv.find_lbit(free_twin(model(w, 3)), site=2)) for w in (5, 8)]
    assert table["overlap"].between(0.2, 0.97).all()
    assert list(table["overlap"]) == pytest.approx([item.overlap for item in found], abs=1e-4)


def test_a_trend_is_named_only_where_the_samples_show_it():
    first = pd.Series(np.random.default_rng(0).exponential(0.01, 50))
    lost, one_resonance = 0 * first + 0.3, first / 10 + 0.5 * (first.index == 7)
    assert controls.trend(first, 0.6 * first, lost) == "goes on falling"
    assert controls.trend(first, first / 10, lost) == "settles"
    assert controls.trend(first / 1e4, first / 1e4, lost) == "settles"
    assert controls.trend(first / 1e4, first / 1e4, lost / 1e4) == "goes on falling"
    assert controls.trend(first, one_resonance, lost) == "undecided"


def test_a_difference_within_the_error_of_the_basis_is_undecided():
    overlap = pd.Series(np.linspace(0.5, 0.9, 40))
    for shift, error, verdict in (
        (-0.1, 0.05, "below"),
        (0.1, 0.05, "above"),
        (0.1, 0.2, "undecided"),
    ):
        rows = pd.DataFrame({"overlap": overlap, "C_100": overlap + shift, "C_error_100": error})
        assert {item.quantity: item.text for item in controls._decay(rows)}[
            "last_minus_overlap"
        ] == verdict


def test_the_controls_of_the_chain(tmp_path, monkeypatch, capsys):
    parts = {n: p for n, p in plan.parts("smoke").items() if n == f"chain_{p.question}"}
    monkeypatch.setattr(pictures, "draw", lambda *_: None)
    reproduce(monkeypatch, "--size", "smoke", "--workers", 1, "--out", tmp_path, "--only", *parts)
    archive = Archive(tmp_path, parts)
    assert archive.finished == parts and capsys.readouterr().out.count("| chain |") == 5

    def value(question, quantity, against=""):
        return archive.figure(f"chain_{question}", quantity, 3.25, against).value

    study = liouv.load_study(tmp_path / "chain_twin_smoke")
    for side, searched in ("", study), ("twin", study.control):
        made = [searched.hamiltonian(3.25, sample) for sample in (0, 1)]
        lbits = (liouv.find_lbit(H, growth="careful", max_basis=276, rounds=1) for H in made)
        found = [liouv.certify(lbit, max_basis=276) for lbit in lbits]
        assert value("ceilings", "share_above", side) == np.mean([c.above_ceiling for c in found])
        overlap = np.mean([item.overlap for item in found])
        for question in ("trends", "ceilings", "dynamics"):
            assert value(question, "overlap", side) == pytest.approx(overlap, rel=1e-3)
        options = list(parts["chain_lifetime"].sweeps.values())[-1]
        basis, time = options["max_basis"], options["time"]
        proved = [liouv.certify(H, time=time, max_basis=basis).lifetime for H in made]
        assert value("lifetime", f"lifetime_{basis}", side) == pytest.approx(np.mean(proved), 1e-3)
    # The free chain's ceiling reaches its exact plateau, and the interacting chain's falls on.
    assert abs(value("settling", "above_plateau", "twin")) < 1e-6
    assert value("settling", f"fall_to_{parts['chain_settling'].bases[-1]}") > 1e-3
    twins = [liouv.autocorrelation(H, [1], max_basis=300).values for H in made]
    assert value("dynamics", "C_1", "twin") == pytest.approx(np.mean(twins), 1e-4)
