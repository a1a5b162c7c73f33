"""The README, the manual and the examples run as they are written."""

import itertools
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from liouv.study.report import figures, page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.S)
SMALL_SWEEP = ["--samples", "1", "--max-basis", "30", "--workers", "1"]


@pytest.fixture(autouse=True)
def short_reports(monkeypatch):
    monkeypatch.setattr(page, "plates", lambda: itertools.islice(figures.plates(), 1))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_s_code_runs_and_its_links_lead_somewhere(path, command, tmp_path):
    text, names = path.read_text(), {}
    for file, language, code in BLOCK.findall(text):
        if file:
            (tmp_path / file).write_text(code)
        elif language == "python":
            exec(compile(code, path.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^\./run (?:mpiexec -n \d+ )?liouv (.*)", code, re.M):
                words = shlex.split(line, comments=True)
                assert command("", *words, *SMALL_SWEEP * (words[0] == "sweep")).out
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists(), target


def test_the_index_and_the_readme_link_every_page():
    index, readme = (ROOT / "docs" / "index.md").read_text(), PAGES[0].read_text()
    names = [path.name for path in PAGES[1:]]
    assert [name for name in names if f"]({name})" not in index] == ["index.md"]
    assert [name for name in names if f"](docs/{name})" not in readme] == []


EXAMPLES = {
    "find_one": ([], "Z220"),
    "petsc_options": ([], "jacobi: Z"),
    "large_search": (["300"], "complete"),
    "lattices": ([], ""),
    "ising": ([], "Z20"),
    "ising_phases": (["2"], "and should at 1"),
    "time_crystal": (["1"], "ceiling"),
    "kicked_edge_modes": (["2"], "mode exists, found"),
    "cz_circuit": (["1"], "heavy_hex"),
    "fermions": ([], "A112 B112"),
    "zero_mode": ([], "interaction 0.3: found True"),
    "unitary": ([], "found              yes"),
    "many_lbits": ([], "leave out"),
    "excited_state": ([], "l-bits: at λ = 12"),
    "slow_operators": ([], "6 slow operators"),
    "conserved_charges": (["4"], "support 4: 4 conserved charges"),
    "autocorrelation": ([], "C(t) > 0"),
    "reproduce": (["--size", "smoke", "--only", "chain", "--workers", "1"], "| chain"),
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(path, monkeypatch, tmp_path, capsys):
    words, expected = EXAMPLES[path.stem]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), *words])
    runpy.run_path(str(path), run_name="__main__")
    assert expected in capsys.readouterr().out and (expected or list(tmp_path.glob("*.png")))


def test_the_example_sweep_file(command):
    line = "--strengths 8 --part 0/10"
    assert "1 finished" in command(f"sweep {ROOT}/examples/sweep.toml {line}", *SMALL_SWEEP).out


def test_the_solver_harness_makes_a_row_of_a_failure(processes, tmp_path):
    (tmp_path / "h.txt").write_text("0.3 X0 X1\n1 Z0\n2 Z1")
    words = [
        "--hamiltonians",
        "h.txt:0",
        "--sizes",
        "9",
        "--repeats",
        "1",
        "--setups",
        "scipy",
        "--options",
    ]
    done = processes.run(ROOT / "bench" / "solvers.py", *words, "bad=-pc_type nonsense")
    assert "nonsense" in done.stdout
    assert len((tmp_path / "solver_comparison" / "runs.csv").read_text().splitlines()) == 3
    assert (tmp_path / "solver_comparison" / "comparison.png").exists()
