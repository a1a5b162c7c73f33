import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import liouv
from liouv.study.report import page as report_page
from liouv.study.report.figures import draw, plates
from liouv.study.report.summary import MEANINGS, Subject, details, headline


def test_a_report_of_two_unlike_studies(command, tmp_path, monkeypatch, clear_legends):
    def model(strength, rng):
        if strength == 5:
            raise ValueError("<script>alert(1)</script>")
        return {"Z0": strength, "X0 X1": rng.random(), "Z1": 1}

    quiet = {"progress": False, "max_basis": 60}
    liouv.sweep(liouv.models.Model("heisenberg", (5, 5, 5)), [8, 20, 60], 2, "<b>$x_", **quiet)
    liouv.sweep(model, [0, 5], 1, "tiny", site=0, **quiet)
    # Laying out and saving are the slow part, so only one plate goes that far.
    first, *others = plates()
    subjects = [Subject(liouv.load_study(name), name) for name in ("<b>$x_", "tiny")]
    captions = ""
    for plate in {plate.title.partition(":")[0]: plate for plate in others}.values():
        captions += plate.caption_for(draw(plate, subjects))
    monkeypatch.setattr(report_page, "plates", lambda: [first])
    printed = command("report <b>$x_ tiny --out both")
    assert "figure weights" in printed.err and "3/3" in printed.err
    assert printed.out.strip().endswith("report.html")
    page = (tmp_path / "both" / "report.html").read_text()
    assert page.index("Summary") < page.index("<img") and "too few samples to tell" in page
    for absent in ("is shaded", "is dashed", "is fitted", "are fitted", "cubic fit"):
        assert absent not in page + captions
    assert "1 finished, 1 failed" in page and "&lt;script&gt;" in page
    assert "<script" not in page and "<b>" not in page
    names = re.findall(r'<h2 id="(\w+)"', page)
    assert len(names) == page.count('src="data:image/png') == page.count("src=") == 1
    for name in names:
        assert (tmp_path / "both" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / "both" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_there_is_no_report_of_nothing(tmp_path):
    with pytest.raises(FileNotFoundError, match="not a study"):
        liouv.write_report(tmp_path)
    liouv.sweep(lambda strength, rng: {}, [1], 1, tmp_path, progress=False)
    with pytest.raises(
        ValueError, match="no finished search: ValueError: the Hamiltonian is empty"
    ):
        liouv.write_report(tmp_path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    model, folder = liouv.models.Model("heisenberg", (41,)), tmp_path_factory.mktemp("study")
    return liouv.sweep(model, [20, 60, 200], 2, folder, max_basis=20, progress=False)


def planted(study, samples, overlap):
    """The study's subject, with its first search repeated under other overlaps."""
    subject, rng = Subject(study, "planted"), np.random.default_rng(0)
    strength, sample = (item.ravel() for item in np.mgrid[1:10, :samples])
    rows = subject.table.iloc[np.zeros(len(sample), int)].reset_index(drop=True)
    subject.table = rows.assign(strength=strength, sample=sample, overlap=overlap(strength, rng))
    return subject


def two_peaks(strength, rng):
    return rng.normal(np.where(rng.random(len(strength)) < strength / 10, 0.85, 0.4), 0.05)


def fixed_peaks(strength, rng):
    return two_peaks(np.full(len(strength), 5), rng)


def one_peak(strength, rng):
    return rng.beta(3, 5.5 - strength / 2)


def side_peak(strength, rng):
    aside = rng.random(len(strength)) < 0.05
    return np.where(aside, 0.25, rng.normal(0.55 + strength / 30, 0.05))


@pytest.mark.parametrize(
    "samples, overlap, said",
    [
        (400, two_peaks, r"[\d.]+ ± .* \(weight passes between two peaks, p <"),
        (400, one_peak, "no transition: the overlaps fit one peak"),
        (400, side_peak, "no transition: there is a side peak at overlap 0.25"),
        (40, one_peak, "too few samples to tell"),
        (400, fixed_peaks, "no transition: there are two peaks"),
    ],
)
def test_the_report_s_verdicts_and_the_captions_that_follow_them(study, samples, overlap, said):
    subject, found = planted(study, samples, overlap), overlap is two_peaks
    rows = headline(subject)
    assert re.match(said, rows["transition region"])
    assert (rows["side peak"] == "none seen") == (overlap is not side_peak)
    assert (rows["ξ in the middle of the region"] != "–") == found
    plate = next(item for item in plates() if item.name == "overlap")
    assert ("dashed" in plate.caption_for(draw(plate, [subject]))) == found


def test_a_region_of_the_histograms_alone_is_not_called_a_transition(study):
    subjects = (planted(study, samples, one_peak) for samples in range(300, 330))
    subject = next(item for item in subjects if not item.transition.histogram_reason)
    rows = headline(subject)
    assert rows["transition region"].startswith("no transition")
    assert " to " in rows["the paper's histogram rule"]


def test_each_doubt_is_counted_by_itself(study):
    subject = Subject(study, "doubts")
    clean = subject.table
    doubts = {
        "not converged": ("converged", False),
        "stopped by a budget": ("stop_reason", "memory"),
        "drifted": ("drifted", True),
        "norm far from 1": ("norm", 0.5),
        "reaching a boundary": ("boundary_weight", 1e-9),
        "no fit of ξ": ("correlation_length", np.nan),
        "binarity estimated": ("binarity_error", 1e-9),
    }
    assert {headline(subject)[name] for name in doubts} == {"0"}
    for doubt, (column, value) in doubts.items():
        subject.table = clean.assign(**{column: clean[column].where(clean.index > 1, value)})
        rows = headline(subject)
        assert doubt in MEANINGS
        assert {name: rows[name] for name in doubts if rows[name] != "0"} == {doubt: "2"}
    subject.table = clean.assign(verdict=["found", "undecided", "undecided", *["not found"] * 3])
    assert [headline(subject)[name] for name in ("found", "undecided")] == ["1", "2"]
    assert "found" not in headline(Subject(study, ""))
    assert not any("Failed" in title for title in details(subject))


def test_a_caption_names_the_lines_that_are_drawn(study):
    subject, plate = Subject(study, ""), next(item for item in plates() if item.name == "length")
    caption = plate.caption_for(draw(plate, [subject]))
    assert "dotted" in caption and "dashed" in caption and "shaded" not in caption
    subject.table, subject.dimension = subject.table.query("strength < 100"), None
    assert plate.caption_for(draw(plate, [subject])) == plate.caption


def test_what_a_tiny_study_cannot_give_is_not_given(study):
    subject = Subject(study, "")
    subject.table = subject.table.query("strength < 100")
    rows = headline(subject)
    assert rows["test for two peaks at any strength"] == "too few samples"
    assert rows["the paper's histogram rule"].startswith("no region")
    assert [text for name, text in rows.items() if name.startswith(("onset", "slope"))] == ["–"] * 2
    assert np.isnan(liouv.statistics.mean_at(subject.table, "overlap", 100)).all()
    assert liouv.statistics.basis_scaling(subject.expansions)["exponent"].isna().all()


def test_whole_sites_get_whole_ticks(study):
    axes = Figure().add_subplot()
    liouv.plots.plot_weights(axes, study.weights()[200])
    assert not np.any(axes.get_xticks() % 1)


def test_a_folder_or_a_suffix_that_cannot_be_written_is_named(study, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(OSError, match="taken: it is a file"):
        liouv.write_report(study, tmp_path / "taken")
    result = liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=10)
    with pytest.raises(ValueError, match=r"\.h5 is not a picture format"):
        liouv.plots.result_figure(result).savefig(tmp_path / "lbit.h5")
