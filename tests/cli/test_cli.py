import json
import signal

import numpy as np
import pytest
from conftest import ENVIRONMENT

import liouv

FIND = "find heisenberg --shape 7x7 --strength 20 --seed 1 --max-basis 70"


def test_find_prints_saves_and_draws(command, tmp_path):
    expected = liouv.find_lbit(liouv.models.heisenberg((7, 7), 20, seed=1), max_basis=70)
    text = command(FIND + " --out a.h5 --plot a.png").out
    for part in ("strings", f"{expected.commutator_norm:.4e}", "correlation length", "Z24"):
        assert part in text
    assert liouv.load("a.h5").operator == expected.operator
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    found = json.loads(command(FIND + " --json").out, parse_constant=pytest.fail)
    assert (found["binarity"], len(found["history"])) == (expected.binarity, len(expected.history))
    assert found["terms"] == expected.operator.largest(10).to_dict()
    assert json.loads(command("find --resume a.h5 --max-basis 99 --json").out)["basis_size"] == 99


def test_hamiltonians_fields_and_graphs_from_files(command, tmp_path):
    ring = liouv.models.heisenberg(7, 5, seed=1)
    liouv.write_operator(ring, "h.csv")
    np.save("fields.npy", ring.fields)
    np.savetxt("edges.txt", ring.lattice.bonds)
    lines = ["--hamiltonian h.csv", "heisenberg --edges edges.txt --fields fields.npy"]
    expected = liouv.observe(liouv.find_lbit(ring, 2, max_basis=50))
    for line in lines:
        found = json.loads(command(f"find {line} --site 2 --max-basis 50 --json").out)
        assert (found["objective"], found["range"]) == pytest.approx(
            (expected.objective, expected.range)
        )


def test_the_other_searches(command):
    model = "xxz --lattice ladder --shape 3 --set delta=0.5 --strength 20"
    lbits = json.loads(command(f"lbits {model} --sites 0-2 --max-basis 40 --couplings --json").out)
    assert np.shape(lbits["overlaps"]) == (3, 3) and 0 < lbits["remainder"] < 1
    assert (
        "largest couplings" in command(f"lbits {model} --sites 1,4 --max-basis 9 --couplings").out
    )
    slow = json.loads(command(f"slow {model} --support 2 --count 2 --exclude H --json").out)
    assert slow["commutator_norms"][0] < 1e-12 < slow["commutator_norms"][1]
    assert "unitarity" in command(f"find {model} --find unitary --max-basis 30").out


@pytest.mark.parametrize(
    "line, cause",
    [
        ("fnd", "did you mean 'find'"),
        ("find heisenburg", "did you mean 'heisenberg'"),
        ("find heisenberg --strength 1", "--shape"),
        ("find heisenberg --shape 3y3 --strength 1", "3y3"),
        (FIND + " --method papr", "did you mean 'paper'"),
        (FIND + " --alpha -1", "alpha must be positive"),
        (FIND + " --strength nan", "finite"),
        (FIND + " --max-basis 0", "at least 1"),
        (FIND + " --site 49", "does not touch site 49"),
        (FIND + " --start Q1", "malformed"),
        (FIND + " --out nowhere/a.h5", "folder does not exist"),
        (FIND + " --plot a.doc", "cannot draw"),
        (FIND + " --bogus", "--bogus"),
        (FIND + " -ksp_type gmers", "gmers"),
        ("find --hamiltonian absent.txt --site 0", "absent.txt"),
        ("sweep heisenberg --shape 5 --strengths 1 --samples 1 --out s --site 9", "site 9"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, line, cause):
    errors = command(line, status=2).err
    assert errors.count("\n") == 1 and cause in errors


@pytest.mark.petsc
def test_ctrl_c_ends_without_a_traceback(processes):
    process = processes.start("-m", "liouv", *FIND.split(), "--max-basis", "300000")
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    (line,) = process.communicate(timeout=60)[1].splitlines()
    assert "interrupted" in line and "--checkpoint FILE" in line
    assert process.returncode == 130


@pytest.mark.petsc
def test_doctor(command, monkeypatch):
    monkeypatch.setattr("liouv.cli.doctor._SOLVERS", ["petsc"])
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    text = command("doctor").out
    assert "float64 scalars" in text and "same MPI        yes" in text
    assert "solver petsc    available" in text


@pytest.mark.parametrize("name", ["find", "lbits", "slow", "sweep", "export", "report"])
def test_help_ends_with_two_examples(command, name):
    heading, *examples = command(f"help {name}").out.splitlines()[-3:]
    assert heading == "examples:" and all(f" liouv {name} " in line for line in examples)


def test_the_short_help_names_the_fuller_one(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pytest.raises(SystemExit):
        command("find --help")
    short = capsys.readouterr().out
    assert "--max-basis" in short and "--truncation" not in short and "liouv help find" in short
    assert len(short.splitlines()) <= 60 and "--truncation" in command("help find").out


def test_find_on_ranks_never_gathers_tau(processes, tmp_path):
    code = """
        import sys, liouv.results
        from liouv.cli import main

        liouv.results.DividedOperator.gather = None
        grow = "find --resume a.h5 --max-basis 40 --json --out b.h5"
        sys.exit(main(sys.argv[1:]) or main(grow.split()))
    """
    words = f"{FIND} --max-basis 20 --out a.h5 --plot a.png".split()
    *text, last = processes.script(code, *words, ranks=2).stdout.splitlines()
    first, grown, found = *map(liouv.load, (tmp_path / "a.h5", tmp_path / "b.h5")), json.loads(last)
    assert "".join(text).count(f"overlap            {liouv.observe(first).overlap:.6f}") == 1
    assert found["terms"] == grown.operator.largest(10).to_dict() and found["ranks"] == 2
    assert found["range"] == pytest.approx(liouv.observe(grown).range)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_output_never_replaces_an_input(command, tmp_path):
    (tmp_path / "h.txt").write_text("1 Z0\n0.5 X0 X1\n")
    (tmp_path / "link.h5").symlink_to("h.txt")
    assert "would replace" in command("find h.txt --site 0 --out link.h5", status=2).err
    assert "end its name with .h5" in command("find h.txt --site 0 --out a.json", status=2).err
    assert (tmp_path / "h.txt").read_text() == "1 Z0\n0.5 X0 X1\n"


def test_figures_are_printed_when_saving_fails(command, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.h5").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full)
    printed = command(FIND + " --out a.h5 --force", status=1)
    assert "correlation length" in printed.out and (tmp_path / "a.h5").read_bytes() == b"earlier"
    assert "cannot write a.h5: No space left on device" in printed.err.splitlines()[-1]
    printed = command(FIND + " --checkpoint b.h5", status=1)
    assert "complete" in printed.out and "the search goes on" in printed.err
