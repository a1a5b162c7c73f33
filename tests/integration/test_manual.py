"""The README, the manual and the examples run as they are written."""

import itertools
import math
import re
import runpy
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import liouv
from liouv.study.report import figures, page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.S)
NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")
EFFORT = {"seconds", "Newton", "Krylov"}
DRAWN = runpy.run_path(str(ROOT / "docs" / "redraw.py"))["drawing_examples"]()
SMALL_SWEEP = ["--samples", "1", "--max-basis", "30", "--workers", "1"]


@pytest.fixture(autouse=True)
def short_reports(monkeypatch):
    monkeypatch.setattr(page, "plates", lambda: itertools.islice(figures.plates(), 1))


def pieces(output):
    """Its words and numbers, without the rows and columns that tell the effort."""
    heading, found = [], []
    for words in map(str.split, output.splitlines()):
        heading = words if EFFORT & set(words[1:]) else heading * bool(words)
        for name, word in itertools.zip_longest(heading or words[:1] * len(words), words):
            found += NUMBER.split(word) if word and (name not in EFFORT or name == word) else []
    return found


def agree(shown, printed):
    """Numbers may differ by 0.2%, or by 1 in the last decimal, as on another processor."""

    def same(a, b):
        if a == b or not (NUMBER.fullmatch(a) and NUMBER.fullmatch(b) and "." in a + b):
            return a == b
        digits, _, exponent = a.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        return math.isclose(float(a), float(b), rel_tol=2e-3, abs_tol=max(1.01 * unit, 1e-13))

    ours, theirs = pieces(shown), pieces(printed)
    return len(ours) == len(theirs) and all(map(same, ours, theirs))


def test_output_that_has_changed_is_noticed():
    shown = (
        "strings  Z  seconds\n35  1.235e-01  0.007\n\nseconds 0.4\nnorm 0.9956\nstopped complete"
    )
    for old, new in ("0.007", "0.9"), ("0.4", "12.0"), ("1.235", "1.236"), ("  ", " "):
        assert agree(shown, shown.replace(old, new))
    for old, new in ("35 ", "36 "), ("e-01", "e-02"), ("0.9956", "0.99"), ("complete", "exact"):
        assert not agree(shown, shown.replace(old, new))
    assert not agree(shown, shown + "\nwarning") and not agree("", shown)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_s_code_prints_what_it_shows(path, command, tmp_path, capsys, request):
    names, printed, rewrites = {}, "", request.config.getoption("--rewrite-output")

    def run(block):
        nonlocal printed
        file, language, code = block.groups()
        if file:
            (tmp_path / file).write_text(code)
        elif language == "python":
            exec(compile(code, path.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in re.findall(r"^\./run (?:mpiexec -n \d+ )?liouv (.*)", code, re.M):
                words = shlex.split(line, comments=True)
                assert (printed := command("", *words, *SMALL_SWEEP * (words[0] == "sweep")).out)
        # Without PETSc another solver runs, which chooses slightly other strings.
        elif language == "output" and find_spec("petsc4py") and not agree(code, printed):
            assert rewrites, f"{path.name} shows\n{code}but the code prints\n{printed}"
            return f"```output\n{printed}```"
        return block[0]

    if (text := BLOCK.sub(run, path.read_text())) != path.read_text():
        path.write_text(text)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_s_links_lead_somewhere_and_its_pictures_have_captions(path):
    text = path.read_text()
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists(), target
    assert not re.findall(r"^!\[.*\n(?!\n\*\w)", text, re.M)


def test_one_command_draws_every_picture_and_some_page_links_every_example():
    text = "".join(path.read_text() for path in PAGES)
    shown = set(re.findall(r"figures/(\w+)\.png", text))
    assert set(DRAWN) == shown == {path.stem for path in ROOT.glob("docs/figures/*")}
    linked = set(re.findall(r"\(\.\./examples/([^/)]*)\)", text))
    assert linked == {path.name for path in ROOT.glob("examples/*.*")}


def test_the_tutorial_quotes_the_study():
    text = (ROOT / "docs" / "tutorial.md").read_text()
    rows = re.findall(r"^\| (?:W|typical commutator norm) \|(.*)\|$", text, re.M)
    strengths, quoted = ([*map(float, row.split("|"))] for row in rows)
    study = pd.read_csv(ROOT / "docs" / "reproduction.csv", index_col=["study", "strength"])
    typical = study["commutator_norm_log_average"]["square"][strengths]
    assert quoted == pytest.approx(list(typical), rel=0.05)


def test_the_index_and_the_readme_link_every_page():
    index, readme = (ROOT / "docs" / "index.md").read_text(), PAGES[0].read_text()
    names = [path.name for path in PAGES[1:]]
    assert [name for name in names if f"]({name})" not in index] == ["index.md"]
    assert [name for name in names if f"](docs/{name})" not in readme] == []


EXAMPLES = {
    "find_one": ([], "Z220"),
    "petsc_options": ([], "jacobi: Z"),
    "large_search": (["300"], "complete"),
    "frame": (["512"], "frame: Z"),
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
    "hubbard_imbalance": (["2"], "free twin"),
    "noisy_circuit": (["200"], "damping 0.005: C(100)"),
    "reproduce": (["--size", "smoke", "--only", "chain", "--workers", "1"], "| chain"),
}


def in_a_small_basis(search):
    return lambda *given, **options: search(*given, **options | {"max_basis": 30})


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(path, monkeypatch, tmp_path, capsys, clear_legends):
    words, expected = EXAMPLES[path.stem]
    monkeypatch.setattr(liouv, "sweep", in_a_small_basis(liouv.sweep))
    monkeypatch.setattr(liouv, "find_lbits", in_a_small_basis(liouv.find_lbits))
    if path not in DRAWN.values():  # rendering takes longer than most of the searches
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), *words])
    runpy.run_path(str(path), run_name="__main__")
    assert expected in capsys.readouterr().out and (expected or list(tmp_path.glob("*.png")))


def test_the_example_sweep_file(command):
    line = "--strengths 8 --part 0/10"
    assert "1 finished" in command(f"sweep {ROOT}/examples/sweep.toml {line}", *SMALL_SWEEP).out
