"""The flags and sweep files that say which Hamiltonian a command works on."""

import argparse
import json
from pathlib import Path

import numpy as np
import pytest

import liouv
from liouv import Operator, lattice, models
from liouv.cli import model_arguments
from liouv.errors import FileWarning
from liouv.lattice import sizes

SWEEP = 'model = "xxz"\nstrengths = [8]\nsamples = 1\nmax_basis = 1e1\nworkers = 1\nquiet = true\n'


@pytest.fixture
def parsed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ring.txt").write_text("1 2 0.5\n2 3 -1.5\n3 4 2.0\n4 1 1.0\n")
    Path("h.txt").write_text("XXI 0.3\nZII 1\nIZI 2\n")
    parser = argparse.ArgumentParser(exit_on_error=False)
    model_arguments.add_hamiltonian_arguments(parser)
    return lambda line: parser.parse_args(line.split())


@pytest.fixture
def built(parsed):
    return lambda line: model_arguments.hamiltonian_from(parsed(line))


def test_a_file_stands_in_for_the_model(built, command):
    expected = Operator({"X1 X2": 0.3, "Z2": 1, "Z1": 2})
    assert built("h.txt --label-order right-to-left") == (expected, None)
    line = "find h.txt --label-order right-to-left --site 2.0 --max-basis 1e1 --json"
    assert json.loads(command(line).out)["parameters"]["max_basis"] == 10
    assert "--label-order" in command("find h.txt --site 0", status=2).err
    assert "absent.txt" in command("find absent.txt --site 0", status=2).err
    assert "2.5" in command(line + " --max-basis 2.5", status=2).err
    with pytest.raises(ValueError, match="takes no strength"):
        built("h.txt --strength 3")


def test_lattices_by_their_dimension(built):
    for name, shape in (("chain", "5"), ("square", "3x4"), ("Cubic", "2x3x2")):
        sides = [int(side) for side in shape.split("x")]
        found = built(f"xxz --lattice {name} --shape {shape} --strength 3 --seed 1e3")[0]
        assert found == models.xxz(sides, 3, seed=1000)
    with pytest.raises(ValueError, match="such as 21x21, not 21"):
        built("xxz --lattice square --shape 21 --strength 3")


def test_a_shape_that_cannot_fit_is_named(built, monkeypatch):
    monkeypatch.setattr(sizes, "available_bytes", lambda team: 1e9)
    with pytest.raises(ValueError, match="--shape 900x900: a model"):
        built("xxz --lattice kagome --shape 900x900 --strength 3")
    with pytest.raises(ValueError, match="a power law with no cutoff"):
        built("power-law --shape 99x99 --strength 3")
    assert len(built("power-law --shape 99x99 --strength 3 --set cutoff=1")[0]) == 7 * 99**2


@pytest.mark.filterwarnings("error")
def test_couplings_fields_and_places_of_a_graph(built, parsed):
    couplings, ring = [0.5, -1.5, 2, 1], lattice.graph([(1, 2), (2, 3), (3, 4), (4, 1)])
    expected = models.xxz(ring, fields=[1, 2, 3, 4], coupling=couplings)
    Path("f.csv").write_text("site,field\n4,4\n1,1\n2,2\n3,3")
    Path("x.csv").write_text("site,x\n4,4\n1,1\n2,2\n3,3")
    np.savetxt("j.txt", couplings)
    np.save("j.npy", couplings)
    line = "xxz --edges ring.txt --fields f.csv"
    for coupling in ("weight", "j.txt", "j.npy", "ring.txt", "[0.5,-1.5,2,1]"):
        assert built(f"{line} --coupling {coupling}")[0] == expected
        assert built(f"{line} --set coupling={coupling}")[0] == expected
    assert built(line)[0] == expected
    assert built(line + " --coupling 1")[0] == built(line + " --ignore-weights")[0] != expected
    with pytest.warns(FileWarning, match="weights in ring.txt are not used"):
        built("h.txt --label-order left-to-right --edges ring.txt")
    line += " --coupling j.txt --coordinates x.csv"
    assert built(line + " --periods 4")[1].distances([1], [4]) == 1
    assert built(line + " --open")[1].distances([1], [4]) == 3
    inputs = model_arguments.input_paths(parsed(line))
    assert sorted(map(str, inputs)) == ["f.csv", "j.txt", "ring.txt", "x.csv"]
    assert model_arguments.input_paths(parsed("h.txt")) == [Path("h.txt")]


def test_columns_to_ignore(built, command):
    Path("e.csv").write_text("source,target,weight,error\n0,1,0.5,0.1\n1,2,2,0.3\n")
    Path("f.csv").write_text("field,run\n1,a\n2,b\n3,c\n")
    with pytest.raises(ValueError, match=r"'run' could change H.*--ignore-columns"):
        built("xxz --edges e.csv --fields f.csv --ignore-columns error")
    found = built("xxz --edges e.csv --fields f.csv --ignore-columns error,Run")[0]
    assert found == models.xxz(3, fields=[1, 2, 3], coupling=[0.5, 2], periodic=False)
    Path("s.toml").write_text(SWEEP + 'edges = "e.csv"\nout = "s"\nignore_columns = ["error", "a"]')
    assert "1 finished" in command("sweep s.toml").out


def test_a_sweep_file_with_a_coupling_for_each_bond(parsed, command):
    graph = SWEEP + 'edges = "ring.txt"\nout = "s"\n'
    Path("a.toml").write_text(graph)
    Path("b.toml").write_text(graph + "[parameters]\ncoupling = [0.5, -1.5, 2, 1]")
    for name in ("a.toml", "b.toml"):  # the second continues the first
        assert "1 finished" in command(f"sweep {name}").out
    assert "coupling" in command("sweep b.toml --coupling [1,1,1,2]", status=2).err
    assert len(liouv.load_study("s").table()) == 1


@pytest.mark.filterwarnings("always::liouv.errors.FileWarning")
def test_a_sweep_file_s_folder_is_the_one_typed(parsed, command):
    def sweep(folder, encoding, *words, status=0):
        Path("s.toml").write_bytes(f'{SWEEP}shape = 5\nout = "{folder}"\n'.encode(encoding))
        errors = command("sweep s.toml", *words, status=status).err
        assert Path(folder).is_dir() == (status == 0)
        return errors

    assert "--encoding" in sweep("опыт", "cp1251", status=2)
    assert sweep("опыт", "cp1251", "--encoding", "cp1251") == ""
    assert "--encoding" in sweep("Größe", "cp1252", status=2)
    assert sweep("W 1\u20135", "utf-8") == ""
    assert "control character" in sweep("runs\\new", "utf-8", status=2)
    Path("s.toml").write_bytes(f'{SWEEP}shape = 5\nout = "опыт"\n# '.encode() + b"\xe9")
    assert command("sweep s.toml").err == ""
    assert len([path for path in Path().iterdir() if path.is_dir()]) == 2
