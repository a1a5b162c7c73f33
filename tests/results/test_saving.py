import json
import signal

import h5py
import pytest

import liouv

CHAIN = liouv.models.heisenberg(31, 6, seed=5)


@pytest.fixture(scope="module")
def small():
    return liouv.find_lbit(CHAIN, max_basis=150)


def test_a_result_comes_back_whole(small, tmp_path):
    small.save(tmp_path / "a.h5")
    loaded = liouv.load(tmp_path / "a.h5")
    assert repr(loaded) == repr(small) and loaded.hamiltonian == CHAIN
    assert loaded.operator.to_dict() == small.operator.to_dict()
    assert list(map(str, loaded.history)) == list(map(str, small.history))
    assert (loaded.parameters, loaded.versions) == (small.parameters, small.versions)
    assert liouv.observe(loaded).to_dict() == liouv.observe(small).to_dict()
    assert {"liouv", "numpy"} <= loaded.versions.keys()
    assert loaded.solver == "scipy" or "petsc4py" in loaded.versions
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


@pytest.mark.petsc
def test_a_saved_result_grows(small, tmp_path):
    small.save(tmp_path / "a.h5")
    grown = liouv.find_lbit(CHAIN, resume=tmp_path / "a.h5", max_basis=600)
    assert len(grown.history) == len(small.history) + 2 and grown.basis_size == 600
    assert grown.objective == pytest.approx(liouv.find_lbit(CHAIN, max_basis=600).objective, 0.02)
    with pytest.raises(ValueError, match="the Hamiltonian differs"):
        liouv.find_lbit(2 * CHAIN, resume=small)
    with pytest.raises(ValueError, match="alpha was 1.0 and is now 2.0"):
        liouv.find_lbit(CHAIN, resume=small, alpha=2)


def test_a_killed_search_continues(processes, command, tmp_path):
    code = """
        import os, liouv
        H = liouv.models.heisenberg(31, 6, seed=5)
        kill = lambda step: step.index == 3 and os.kill(os.getpid(), 9)
        liouv.find_lbit(H, max_basis=600, checkpoint="state.h5", callback=kill)
    """
    processes.script(code, status=-signal.SIGKILL)
    assert liouv.load(tmp_path / "state.h5").stop_reason == "running"
    line = "find heisenberg --shape 31 --strength 6 --seed 5 --max-basis 600 --checkpoint state.h5"
    done = command(line + " --json")
    found = json.loads(done.out)
    assert done.err.splitlines()[1].split()[0] == "3"
    assert found["objective"] == pytest.approx(
        liouv.find_lbit(CHAIN, max_basis=600).objective, 0.01
    )
    assert liouv.load(tmp_path / "state.h5").stop_reason == "complete"


def test_damaged_and_foreign_files(small, tmp_path):
    path = tmp_path / "a.h5"
    small.save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="version 99"):
        liouv.load(path)
    with h5py.File(path, "w") as file:
        file["x"] = [1]
    with pytest.raises(ValueError, match="not a liouv result"):
        liouv.load(path)
    flipped = whole.replace(b'"commutator_norm"', b'"commutator_nOrm"', 1)
    for content in (b"", b"text", whole[:100], whole[: len(whole) // 2], whole[:-9], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="a.h5 is (truncated or damaged|not a liouv result)"):
            liouv.load(path)
