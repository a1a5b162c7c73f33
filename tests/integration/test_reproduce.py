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

from paper_study import (  # noqa: E402
    analysis,
    controls,
    display,
    free_fermions,
    headline,
    pictures,
    plan,
)
from paper_study.archive import Archive  # noqa: E402


def test_the_full_plan():
    parts = plan.parts("full")
    assert set(pd.read_csv(ROOT / "docs" / "reproduction.csv")["study"]) <= {
        *parts,
        *(f"{name}_nine" for name in plan.SYSTEMS),
    }
    assert sum(parts[name].searches for name in plan.SYSTEMS) >= 250_000
    owners = {own.folder: own for part in parts.values() for own in part.baselines}
    owners |= {part.folder: part for part in reversed(parts.values())}
    for part in parts.values():
        assert len(set(part.strengths)) == len(part.strengths)
        for sharing in (*part.baselines, part):
            owner = owners[sharing.folder]
            assert (sharing.seed, sharing.options) == (owner.seed, owner.options)
            assert set(sharing.strengths) <= set(owner.strengths)
            assert sharing.samples <= owner.samples
        if part.follows:
            lower, upper = part.system.region
            assert all(lower < strength < upper for strength in part.strengths)
            assert [other.seed for other in parts.values()].count(part.seed) == 1


def test_the_manual_quotes_the_committed_tables():
    archive = Archive(ROOT / "docs")
    assert headline.table(archive) in (ROOT / "docs" / "reproduction.md").read_text()
    seconds = np.nansum([archive.figure(n, "core_seconds").value for n in archive.finished_parts()])
    total = f"{seconds / 3600:.0f} core-hours in all"
    assert total in (ROOT / "docs" / "running_the_study.md").read_text()


def test_a_larger_size_may_use_the_folders_of_a_smaller_one():
    physics = {}
    for size in plan.SIZES:
        for part in plan.parts(size).values():
            ours = part.system, part.seed, part.options
            assert physics.setdefault(part.folder, ours) == ours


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
    words = [SCRIPT, "--size", "smoke", "--out", "runs", "--results", "docs", "--only", "chain"]
    done = processes.run(*words, "square_new", ranks=2, status=1)
    assert done.stderr.count("square_new: waits for square") == 1
    assert done.stdout.count("| chain | 3 to 3.5 |") == 1
    after = pd.read_csv(table, dtype=str)
    assert list(after) == list(dict.fromkeys([*before, "p_value"]))
    kept = (frame.query("study != 'chain'")[list(before)] for frame in (before, after))
    pd.testing.assert_frame_equal(*(frame.reset_index(drop=True) for frame in kept))
    means = liouv.load_study(tmp_path / "runs/chain").table().groupby("strength")["overlap"].mean()
    archive = Archive(tmp_path / "docs")
    assert archive.rows("chain")["overlap_mean"].tolist() == pytest.approx(list(means), rel=1e-3)
    assert archive.figure("chain", "wall_seconds").value > 0
    assert archive.figure("chain", "core_seconds").value > 0

    shutil.rmtree(tmp_path / "runs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", list(map(str, words)))
    runpy.run_path(str(SCRIPT), run_name="__main__")
    printed = capsys.readouterr()
    assert printed.out == done.stdout and not (tmp_path / "runs" / "chain").exists()
    assert "No search was run" in printed.err and "No search was run" not in done.stderr
    assert (tmp_path / "runs" / "summary.csv").read_text() == Path(table).read_text()


@pytest.mark.parametrize(
    "content", ["quantity\nplan".encode("utf-16"), b"quantity,liouv_format\nplan,1"]
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content):
    (tmp_path / "reproduction").mkdir()
    (tmp_path / "reproduction" / "chain_figures.csv").write_bytes(content)
    with pytest.raises(ValueError, match="chain_figures.csv is no UTF-8 table"):
        Archive(tmp_path).state(plan.parts("full")["chain"])


def test_a_column_that_a_reader_added_is_passed_over(tmp_path):
    (tmp_path / "reproduction").mkdir()
    (tmp_path / "reproduction" / "chain_figures.csv").write_text(
        "quantity,value,error,text,strength,against,liouv_format,remark\nxi,0.5,0.1,,,,1,quote\n"
    )
    assert Archive(tmp_path).figure("chain", "xi")[:3] == ("xi", 0.5, 0.1)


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
    parts, archive = plan.parts("full"), Archive(tmp_path)
    part = replace(parts["chain_20000"], samples=200, strengths=plan.SYSTEMS["chain"].five)
    after, before = Planted(part, 3.9, 2), Planted(part, 3.3, 1)
    archive.add(part, analysis.results_of(part, after, [before], {}))

    def figure(quantity, near=None):
        return archive.figure(part.name, quantity, near, against="chain")

    assert figure("xi_change").value == figure("xi_change", 3).value == pytest.approx(1)
    assert figure("log10_z_change").value == pytest.approx(np.log10(0.5), rel=1e-5)
    assert figure("share_with_z_20%_lower").value == 1
    for name, planted in (("onset_change", 0.6), ("share_near_1_change", -0.17)):
        assert abs(figure(name).value - planted) < 4 * figure(name).error < abs(2 * planted)
    assert archive.figure(part.name, "commutator_norm_power", 3.2)[1::3] == (-0.5, 3)
    assert "| chain_20000 | chain | -0." in display.tables(archive)

    counts = archive.histograms(part.name)
    rebuilt = pd.concat(
        pd.DataFrame({"strength": strength, "overlap": np.repeat(row.index + 0.005, row)})
        for strength, row in counts.iterrows()
    ).reset_index(names="sample")
    found = statistics.transition_region(rebuilt)
    assert found.found and (counts.sum(axis=1) == 200).all()
    stored = archive.rows(part.name)["p_value"].tolist()
    assert found.p_values.tolist() == pytest.approx(stored, rel=1e-3, abs=0)

    assert archive.state(part) == "finished" and archive.state(parts["chain_20000"]) == "to do"
    main = replace(part, name="chain", baselines=())
    new = replace(parts["chain_new"], follows=main)
    for middle, state in ((3.5, "not needed"), (99, "to do")):
        archive.add(main, analysis.results_of(main, Planted(main, middle, 1), [], {}))
        assert archive.state(new) == state
    pictures.draw(archive, tmp_path)
    assert (tmp_path / "overlaps.png").stat().st_size > 10_000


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


def test_the_free_chain_gets_the_verdict_transition():
    model = liouv.models.Model("heisenberg", 15)
    table = free_fermions.overlaps((free_twin(model(1, k)) for k in range(4000)), 7, [2, 3, 4, 6])
    assert statistics.transition_region(table, resamples=0).found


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


def test_the_controls_of_the_chain(tmp_path, monkeypatch, capsys, clear_legends):
    names = [f"chain_{question}" for question in controls.ANALYSES]
    words = [SCRIPT, "--size", "smoke", "--workers", 1, "--out", tmp_path, "--only", *names]
    monkeypatch.setattr(sys, "argv", list(map(str, words)))
    with monkeypatch.context() as patch:
        patch.setattr(pictures, "draw", lambda *_: None)  # once is enough
        runpy.run_path(str(SCRIPT), run_name="__main__")
    archive, printed = Archive(tmp_path), capsys.readouterr().out
    pictures.draw(archive, tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 5 and all(
        f"| {name} |" in printed for name in names
    )

    def value(question, quantity, against=""):
        return archive.figure(f"chain_{question}", quantity, 3.25, against).value

    hamiltonians = [
        liouv.load_study(tmp_path / "chain_twin_smoke").hamiltonian(3.25, k) for k in (0, 1)
    ]
    for against, made in ("", hamiltonians), ("twin", map(free_twin, hamiltonians)):
        found = [liouv.certify(liouv.find_lbit(H, growth="careful", rounds=1)) for H in made]
        overlap = np.mean([item.overlap for item in found])
        assert value("ceilings", "share_above", against) == np.mean(
            [c.above_ceiling for c in found]
        )
        for question in ("ceilings", "dynamics"):
            assert value(question, "overlap", against) == pytest.approx(overlap, rel=1e-3)
        rows = archive.rows("chain_twin" if against else "chain_nine").set_index("strength")
        assert rows["overlap_mean"][3.25] == pytest.approx(overlap, rel=1e-3)
    # The free chain's ceiling reaches its exact plateau, and the interacting chain's falls on.
    assert abs(value("settling", "above_plateau", "twin")) < 1e-6
    assert value("settling", "fall_to_6400") > 1e-3
    twins = [liouv.autocorrelation(free_twin(H), [1], max_basis=300) for H in hamiltonians]
    assert value("dynamics", "C_1", "twin") == pytest.approx(
        np.mean([c.values for c in twins]), 1e-4
    )
