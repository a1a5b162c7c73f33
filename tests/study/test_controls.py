"""Controls, comparisons, and sweeps of any kind with any measure."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dense import matrix
from matplotlib.figure import Figure

import liouv
from liouv import Operator, models, plots, statistics
from liouv.errors import BasisTooLargeError, FallbackWarning, SearchWarning
from liouv.models import Model
from liouv.models.twins import free_twin
from liouv.search.driver import budgets
from liouv.search.driver.loop import Growth
from liouv.study import job
from liouv.study.report import page

CHAIN = Model("heisenberg", 21)
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep(model=CHAIN, strengths=(4, 8), samples=2, out="study", **keywords):
    return liouv.sweep(
        model, strengths, samples, out, **{"max_basis": 30, "progress": False} | keywords
    )


def report(*studies, plates=()):
    with pytest.MonkeyPatch.context() as patch:
        chosen = [plate for plate in page.plates() if plate.name in plates]
        patch.setattr(page, "plates", lambda: chosen)
        patch.setattr(Figure, "savefig", lambda *_, **__: None)  # test_report.py saves some
        patch.setattr(Figure, "draw_without_rendering", lambda _: None)
        return liouv.write_report(studies).read_text()


def test_the_twin_of_an_open_chain_is_its_jordan_wigner_image_without_interaction():
    twist = Operator({"X1 Y2": 0.3, "Y1 X2": -0.3})
    shared = {"seed": 1, "periodic": False, "bond_disorder": 0.5}
    twin = free_twin(models.heisenberg(4, 3, **shared) + twist)
    free = matrix(models.xxz(4, 3, delta=0, **shared) + twist, 4)
    # Spin up is the full site, while the dense matrices put the empty site first.
    assert np.allclose(np.abs(matrix(twin, 4)), np.abs(free[::-1, ::-1]))
    one_particle = np.ix_([8, 4, 2, 1], [8, 4, 2, 1])
    assert np.allclose(matrix(twin, 4)[one_particle], free[::-1, ::-1][one_particle])


@pytest.mark.parametrize(
    "name, parameters, twin",
    [
        ("heisenberg", {}, {"coupling": -0.5}),
        ("bosons", {}, {"disorder": "gaussian"}),
        ("xxz", {"delta": 3, "tilt": 0.2}, {"coupling": -0.5, "tilt": 0.2}),
        ("t-v", {"interaction": 2}, {}),
    ],
)
def test_the_twin_has_the_model_s_hopping_and_fields(name, parameters, twin):
    ours = free_twin(Model(name, (3, 4), **parameters)(5, 1))
    assert ours == models.t_v((3, 4), 5, seed=1, interaction=0, **twin) and len(ours.lattice) == 12


@pytest.mark.parametrize(
    "model", [Model("ising", 9), Model("xyz", 9, jx=2), lambda w, rng: {"X0": w, "Y0 Z1": 1}]
)
def test_a_model_with_no_twin_says_so_and_writes_nothing(model):
    with pytest.raises(ValueError, match="no natural free twin"):
        sweep(model, control="free")
    assert not Path("study").exists()


def test_a_control_is_searched_as_the_study_is(command):
    study = sweep(control="free", start="Z3", reference="start", certify=True)
    twin = models.t_v(21, fields=study.hamiltonian(8, 1).fields, coupling=-0.5, interaction=0)
    direct, row = liouv.find_lbit(twin, 3, max_basis=30, alpha=1), study.control.table().iloc[-1]
    assert row["objective"] == pytest.approx(direct.objective) and row["ceiling"] < 1
    assert row["overlap"] == pytest.approx(direct.operator.inner(direct.start) ** 2)
    assert "control: 6 finished" in command("sweep study --samples 3 --workers 1").out
    assert liouv.load_study("study").control.hamiltonian(8, 1) == twin
    with pytest.raises(ValueError, match="different study"):
        sweep(control=Model("xxz", 21, delta=0), start="Z3", reference="start")
    with pytest.raises(ValueError, match="X or Y"):
        sweep(out="other", control="free", start="X3 X4")
    other = sweep(out="other", control=lambda w, rng: models.xxz(21, w, seed=rng, delta=0))
    assert other.control.result(4, 0).objective == other.control.table()["objective"][0]


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_control_is_added_without_repeating_the_study(version, command):
    before = liouv.load_study(shutil.copytree(DATA / version / "study", "study")).table()
    shutil.rmtree("study/control", ignore_errors=True)
    assert "  0 searches to run" in command("sweep study --control free --workers 1").err
    study = liouv.load_study("study")
    pd.testing.assert_frame_equal(study.table(), before)
    assert len(study.control.table()) == len(before) and study.version == 4


def made_up(two_peaks, samples=400):
    rng = np.random.default_rng(1)
    strength, sample = (item.ravel() for item in np.mgrid[1:10:2, :samples])
    high = rng.random(len(sample)) < strength / 10
    overlap = rng.normal(np.where(high, 0.85, 0.4), 0.05) if two_peaks else rng.beta(strength, 3)
    return pd.DataFrame({"strength": strength, "sample": sample, "overlap": overlap})


def test_no_printed_verdict_lets_the_shape_pass_for_a_many_body_transition():
    two, one = made_up(True), made_up(False)
    few, both = two.query("sample < 5"), statistics.transition_region(two, resamples=0, control=one)
    alone = replace(both, control=None)
    tested = {id(two): alone, id(one): both.control, id(few): statistics.transition_region(few)}
    for text in (str(alone), repr(alone), alone._repr_html_()):
        assert "free fermions show two peaks too" in text and "--control free" in text
    for table, control, words in [
        (two, two, "the control shows the same signature"),
        (two, one, "does not show the same"),
        (one, two, "only the control"),
        (one, one, "neither"),
        (two, few, "is open"),
    ]:
        found = replace(tested[id(table)], control=tested[id(control)])
        for said in (words, "exact l-bits of free fermions show two", 'searched l-bits get "one'):
            assert said in str(found) and said in repr(found)
        assert (found.found, found.control.found) == (table is two, control is two)


@pytest.mark.parametrize(
    "change", [lambda x: 40 - 30 * x, lambda x: 10.0 ** (-12 * x), lambda x: x / 50]
)
def test_the_test_takes_any_quantity(change):
    two, one = (
        table.assign(mine=change(table.pop("overlap"))) for table in map(made_up, (True, False))
    )
    found = statistics.transition_region(two, quantity="mine", resamples=0)
    assert found.found and 3 < found.lower <= found.upper < 7
    assert min(change(0.5), change(0.75)) < found.valleys[5] < max(change(0.5), change(0.75))
    assert not statistics.transition_region(one, quantity="mine", resamples=0).found


def test_compare_has_the_errors_of_paired_and_of_independent_means():
    rng = np.random.default_rng(2)
    a = pd.DataFrame({"strength": 1.0, "sample": range(900), "x": rng.normal(size=900)})
    b = a.assign(x=a.x + rng.normal(0.5, 0.1, 900))[:400]
    paired = statistics.compare(a[:400], b, "x").iloc[0]
    assert paired["difference"] == pytest.approx((a.x - b.x).mean()) and paired["count"] == 400
    assert paired["error"] == pytest.approx(0.1 / 20, rel=0.2) and paired["paired"]
    apart = statistics.compare(a, b, "x", paired=False).iloc[0]
    assert apart["error"] == pytest.approx(math.hypot(1 / 30, 1 / 20), rel=0.2)
    with pytest.raises(ValueError, match="no strength in common"):
        statistics.compare(a, a.assign(strength=2), "x")


@pytest.mark.parametrize("first, last", [(0, 200), (200, 600), (397, 797), (20, 430)])
def test_compare_uses_every_sample_when_only_some_are_pairs(first, last):
    rng = np.random.default_rng(first)
    shared = pd.DataFrame({"strength": 1.0, "sample": range(800), "x": rng.normal(size=800)})
    a, b = shared[:400], shared.assign(x=shared.x + rng.normal(0.5, 0.1, 800))[first:last]
    row = statistics.compare(a, b, "x").iloc[0]
    assert (row["a"], row["b"]) == pytest.approx((a.x.mean(), b.x.mean()))
    pairs = min(last, 400) - first
    variance = 1 / len(a) + 1.01 / len(b) - 2 * pairs / (len(a) * len(b))
    assert row["error"] == pytest.approx(math.sqrt(variance), rel=0.2)
    assert row["count"] == min(len(a), len(b))


def test_reports_draw_the_control_and_name_what_differs():
    plain, other = sweep(), sweep(Model("xxz", 21, delta=0.5), out="xxz", seed=3)
    assert "liouv sweep study --control free" in report(plain)
    text = report(
        sweep(control="free", certify=True, measure={"$a$": lambda r: 1}), plates=["length"]
    )
    assert "control&#x27;s mean is drawn" in text and "free twin of heisenberg" in text
    assert "replaced by its free twin" in text and "unset" not in text
    assert "paired by sample" in text and "l-bits above their ceiling" in text and "is open" in text
    assert {"ceiling.png", "columns_0_0.png"} <= {
        path.name for path in Path("study/report").iterdir()
    }
    text = report(plain, other)
    assert "delta is the default in study, and 0.5 in xxz" in text and "not paired" in text


KINDS = {
    "certificate": ({"time": 5}, "upper", lambda found: found.upper, "bounds"),
    "slow": (
        {"count": 2},
        "commutator_norm_1",
        lambda found: found.commutator_norms[1],
        "columns_0_0",
    ),
    "lbits": (
        {"sites": [9, 10]},
        "coupling_1",
        lambda found: abs(liouv.effective_hamiltonian(found).pairs[0, 1]),
        "couplings",
    ),
}


@pytest.mark.parametrize("find", KINDS)
def test_every_kind_is_swept_continued_and_reported(find, command):
    keywords, column, figure, plate = KINDS[find]
    sweep(strengths=[8], samples=1, find=find, control="free", **keywords)
    command("sweep study --samples 2 --workers 1")
    study = liouv.load_study("study")
    table, direct = study.table(), liouv.search.calls.registry.KINDS[find].find
    assert table[column].iloc[-1] == pytest.approx(
        figure(direct(study.hamiltonian(8, 1), max_basis=30, **keywords))
    )
    assert figure(study.result(8, 0)) == pytest.approx(table[column][0]) and len(table) == 2
    assert len(study.expansions()) > 2 or find == "lbits"
    assert f'id="{plate}"' in report(study) and column in command("export study --out -").out
    with pytest.raises(ValueError, match="different study"):
        sweep(find=find, **keywords, max_basis=40)
    with pytest.raises(ValueError, match="one operator"):
        sweep(find=find, out="other", certify=True, **keywords)


def test_other_kinds_on_the_command_line(command):
    line = "sweep heisenberg --shape 21 --strengths 4 --samples 1 --max-basis 30 --workers 1"
    command(f"{line} --find certificate --time 2 --reference X10 --store-results --out c")
    stored = liouv.load_study("c").result(4, 0)
    assert (stored.time, [*stored.reference.to_dict()]) == (2, ["X10"])
    assert stored.seconds == liouv.load_study("c").result(4, 0).seconds
    assert "needs --find certificate" in command(f"{line} --time 2 --out d", status=2).err
    assert "--alpha needs" in command(f"{line} --find slow --alpha 2 --out d", status=2).err
    assert "did you mean 'free'" in command(f"{line} --control fre --out d", status=2).err
    command(f"{line} --control t-v --reference start --out d")
    assert liouv.load_study("d").control.physics["model"] == "t-v"


def test_a_ceiling_joins_each_row_also_later():
    before = sweep().table()
    study = sweep(certify=True)
    pd.testing.assert_frame_equal(study.table()[before.columns], before)
    assert study.table()["ceiling"][3] == pytest.approx(
        liouv.certify(study.result(8, 1), max_basis=30).upper
    )
    table = sweep(samples=3).table()
    assert (table["above_ceiling"] == (table["overlap"] > table["ceiling"])).all()
    assert table["ceiling"].notna().all()


def test_measures_become_columns_and_fail_alone():
    def picky(result):
        return 1 / int(result.hamiltonian != bad)

    bad = sweep(out="first").hamiltonian(4, 1)
    with pytest.warns(SearchWarning, match="measure 'picky' raised ZeroDivisionError"):
        study = sweep(measure={"picky": picky, "size": lambda result: len(result.operator)})
    assert study.counts() == {"finished": 3, "failed": 1, "missing": 0}
    mended = {"picky": lambda result: True, "size": lambda result: result.basis_size}
    table = sweep(measure=mended, retry_failed=True).table()
    assert (table["size"] == table["basis_size"]).all() and table["picky"].tolist() == [1] * 4
    with pytest.raises(ValueError, match="another measure named 'size'"):
        sweep(samples=3, measure=mended | {"size": lambda result: result.objective})
    table = sweep(measure={"later": lambda result: None}).table()
    assert table["later"].isna().all() and table["size"].notna().all()
    with pytest.raises(ValueError, match="measure 'later', which 2 searches of this sweep would"):
        sweep(samples=3, measure=mended)
    table = sweep(samples=3, measure=mended | {"later": None}).table()
    assert len(table) == 6 and table["size"].notna().all()
    for measure, error in [({"overlap": len}, ValueError), ({"a": 3}, TypeError), (len, TypeError)]:
        with pytest.raises(error, match="measure"):
            sweep(out="other", measure=measure)
    with pytest.warns(SearchWarning, match="one real number"):
        sweep(out="other", measure={"a": lambda result: [1, 2]})


@pytest.mark.parametrize(
    "before, after",
    [
        (lambda norm, top: norm * 1e-24, lambda norm, top: norm * 2e-24),
        (lambda norm, top: norm == top, lambda norm, top: 0),
        (lambda norm, top: None if norm == top else 1, lambda norm, top: 1),
        (lambda norm, top: 1, lambda norm, top: 1 / 0),
    ],
)
def test_a_measure_is_known_by_its_values(before, after):
    def measure(result):
        return now(result.commutator_norm, top)

    how = {"max_basis": 5, "measure": {"mine": measure}}
    top, now = sweep(out="first", samples=4, max_basis=5).table()["commutator_norm"].max(), before
    sweep(samples=4, **how)
    now = after
    with pytest.raises(ValueError, match="holds another measure"):
        sweep(samples=5, **how)
    assert liouv.load_study("study").counts() == {"finished": 8, "failed": 0, "missing": 0}


def test_measures_are_checked_under_a_budget_and_may_be_timings():
    how = {"max_basis": 5, "time_budget": 100}
    sweep(measure={"a": lambda result: result.binarity}, **how)
    assert len(list(Path("study/results").iterdir())) == 2
    sweep(samples=3, measure={"a": lambda result: result.binarity}, **how)
    with pytest.raises(ValueError, match="another measure named 'a'"):
        sweep(samples=4, measure={"a": lambda result: result.objective}, **how)
    how = {"out": "timed", "max_basis": 5, "measure": {"clock": lambda result: result.seconds}}
    sweep(**how)
    with pytest.warns(FallbackWarning, match="'clock' .* cannot be checked"):
        assert len(sweep(samples=3, **how).table()) == 6


def test_no_name_becomes_a_formula():
    for name in ("=1", " +1", "\t=2", "a\r=3", " ", 4):
        with pytest.raises(ValueError, match="cannot be the name of a column"):
            sweep(measure={name: len})
    sweep(max_basis=5, measure={"a;=1": lambda result: 1}).to_csv("a.csv")
    assert "a;'=1" in pd.read_csv("a.csv")


def inclusion(chance):
    def model(strength, rng):
        fields = strength * rng.uniform(-1, 1, 21)
        return models.heisenberg(21, fields=fields * (0.05 if rng.random() < chance else 1))

    return model


def test_every_search_is_tied_to_its_own_hamiltonian():
    study = sweep(inclusion(0), [8], 12, max_basis=5)
    assert study.hamiltonian(8, 0) == inclusion(0.2)(8, liouv.models.sample.sample_generator(0, 0))
    with pytest.raises(ValueError, match="has changed"):
        sweep(inclusion(0.2), [9], 1, max_basis=5)
    loaded = liouv.load_study("study")
    assert loaded.result(8, 3, model=inclusion(0)).objective == study.table()["objective"][3]
    for arguments, cause in [({}, "pass it as model"), ({"model": inclusion(1)}, "has changed")]:
        with pytest.raises(ValueError, match=cause):
            loaded.hamiltonian(8, 3, **arguments)
    with pytest.raises(ValueError, match="no sample 12"):
        study.result(8, 12)


def test_a_study_is_repeated_in_a_larger_basis(command, monkeypatch):
    small = sweep(store_operators=True, control="free")
    sizes, real = [], Growth.__iter__
    monkeypatch.setattr(
        Growth, "__iter__", lambda growth: sizes.append(growth._solver.size) or real(growth)
    )
    large = liouv.sweep(small, out="large", max_basis=120, progress=False)
    assert sum(size > 25 for size in sizes) == 8 and large.hamiltonian(4, 1) == small.hamiltonian(
        4, 1
    )
    for before, after in ((small, large), (small.control, large.control)):
        assert (after.table()["objective"] < before.table()["objective"]).all()
        assert after.expansions()["basis_size"].min() > 25
    assert large.result(4, 1).objective == pytest.approx(large.table()["objective"][1], rel=1e-3)
    shutil.rmtree("study")
    assert "6 finished" in command("sweep large --samples 3 --workers 1").out
    sweep(out="bare")
    command("sweep bare --max-basis 60 --out afresh --workers 1")
    assert liouv.load_study("afresh").table().equals(sweep(out="same", max_basis=60).table())
    with pytest.raises(ValueError, match="has changed"):
        sweep(out="other", max_basis=60, seed=5, resume="bare")


def test_joined_tables_are_refused_or_handled():
    first, second = sweep(), sweep(out="other", method="paper", expansions=3, max_basis=None)
    axes = Figure().add_subplot()
    for part in ("table", "expansions"):
        joined = pd.concat([getattr(first, part)(), getattr(second, part)()])
        for call in (
            lambda t: statistics.summarise(t, "overlap"),
            statistics.transition_region,
            statistics.basis_scaling,
            statistics.fluctuation_maxima,
            statistics.correlations,
            lambda t: plots.plot_added_amplitudes(axes, t),
            lambda t: plots.plot_by_basis(axes, t, "overlap"),
            lambda t: plots.plot_histograms(axes, t),
        ):
            with pytest.raises(ValueError, match="joins several studies"):
                call(joined)
    pooled = pd.concat([first.table(), second.table().eval("sample = sample + 2")])
    assert statistics.summarise(pooled, "overlap")["count"].tolist() == [4, 4]
    plots.plot_scatter(axes, pooled, "overlap", "range")


def test_a_moment_s_want_of_memory_fails_no_search(monkeypatch):
    monkeypatch.setattr(job, "PAUSES", (0, 0))
    rooms = iter([2e7, 2e7, 1e10, 2e7, 2e7, 2e7])
    monkeypatch.setattr(budgets, "available_bytes", lambda team: next(rooms, 1e10))
    with pytest.warns(SearchWarning, match="1 searches failed"):
        study = sweep(inclusion(0))
    assert "and 20 MB is available" in study.failures()["error"][0]
    assert sweep(inclusion(0)).counts()["finished"] == 4
    with pytest.raises(BasisTooLargeError) as hopeless:
        liouv.find_lbit(models.heisenberg(41, 4, seed=1), max_basis=10**9)
    assert not job.may_pass(hopeless.value)


def test_a_tilt_and_a_wavenumber():
    plain, tilted = (
        models.heisenberg((3, 5), 2, seed=1, tilt=tilt).fields for tilt in (0, (0.5, 2))
    )
    assert (tilted - plain).reshape(5, 3) == pytest.approx(
        np.add.outer(2 * np.arange(-2, 3), [-0.5, 0, 0.5])
    )
    assert np.diff(models.t_v(5, 0, tilt=3).fields) == pytest.approx(3)
    waves = Model("xxz", 12, disorder="quasiperiodic", wavenumber=0.25)(3, 1).fields
    assert waves[2:] == pytest.approx(-waves[:-2]) and np.hypot(*waves[:2]) == pytest.approx(3)
    for keywords in ({"wavenumber": 0.3}, {"tilt": (1, 2)}, {"tilt": math.nan}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            models.heisenberg(5, 1, seed=1, **keywords)
