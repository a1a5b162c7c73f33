"""No command replaces a file that is not its own earlier output, unless it is forced to."""

from pathlib import Path

import pytest

import liouv
from liouv.study.report import page

MODEL = "heisenberg --shape 5 --strength 8 --max-basis 9"
SWEEP = "sweep heisenberg --shape 5 --strengths 8 --max-basis 9 --workers 1"


def assert_refused(command, line, name):
    before = Path(name).read_bytes()
    printed = command(line, status=2)
    assert "--force" in printed.err and name in printed.err and not printed.out
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    "search", ["find", "lbits --sites 1", "slow", "certify", "autocorrelation --times 1"]
)
def test_a_search_replaces_only_its_own_result(command, search):
    line = f"{search} {MODEL} --out a.h5"
    Path("a.h5").write_text("mine")
    assert_refused(command, line, "a.h5")
    command(line + " --force")
    command(line + " --json")
    assert_refused(command, line + " --seed 1", "a.h5")


def test_a_plot_and_a_changed_input(command):
    Path("h.txt").write_text("1 Z0\n0.5 X0 X1\n")
    line = "find h.txt --site 0 --plot a.svg"
    command(line)
    command(line + " --out a.h5")
    Path("h.txt").write_text("1 Z0\n0.7 X0 X1\n")
    assert_refused(command, line, "a.svg")


def test_a_result_grows_in_place(command):
    command(f"find {MODEL} --out a.h5")
    command("find --resume a.h5 --max-basis 20 --out a.h5")
    command(f"find {MODEL} --max-basis 30 --checkpoint a.h5 --out a.h5")
    assert liouv.load("a.h5").basis_size > 20
    line = "find --resume a.h5 --max-basis 40 --checkpoint b.h5 --out a.h5"
    command(line)
    command(line)
    command(f"find {MODEL} --site 1 --checkpoint c.h5")  # it would take the place of --resume
    assert_refused(command, "find --resume a.h5 --site 1 --checkpoint c.h5 --out a.h5", "a.h5")


def test_a_file_that_appears_during_the_search_is_kept(command, monkeypatch, tmp_path):
    def rival(table, record):
        Path("a.h5").write_text("another job's")

    monkeypatch.setattr("liouv.cli.printing.ProgressTable.__call__", rival)
    errors = command(f"find {MODEL} --out a.h5", status=1).err
    (ours,) = tmp_path.glob("a-*.h5")
    assert ours.name in errors and liouv.load(ours).basis_size <= 9
    assert Path("a.h5").read_text() == "another job's"


def test_tables_and_reports_follow_their_own_study(command, monkeypatch):
    monkeypatch.setattr(page, "plates", lambda: [])
    command(f"{SWEEP} --samples 1 --out study")
    command(f"{SWEEP} --samples 1 --seed 1 --out other")
    lines = {"export {} --out a.csv": "a.csv", "report {} --out pages": "pages/report.html"}
    for line in lines:
        command(line.format("study"))
    command("sweep study --samples 2 --workers 1")
    for line, name in lines.items():
        command(line.format("study"))
        assert_refused(command, line.format("other"), name)
        Path(name).write_text(Path(name).read_text() + "my note")
        assert_refused(command, line.format("study"), name)
        command(line.format("study") + " --force")
    assert_refused(command, "export study --table expansions --out a.csv", "a.csv")
