import json
import os
import resource
import subprocess
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import liouv
from liouv.errors import BasisTooLargeError, FallbackWarning, FileWarning, SearchWarning
from liouv.models import Model
from liouv.models.sample import sample_generator
from liouv.study.executors import Workforce
from liouv.study.folder import Writer
from liouv.study.tasks import parse_strengths, tasks_of

MODEL = Model("heisenberg", 21)
LINE = "sweep heisenberg --shape 21 --strengths 3,8 --samples 4 --seed 1 --max-basis 60 --out study"


def sweep(out, model=MODEL, strengths=(3, 8), samples=4, **keywords):
    settings = {"seed": 1, "max_basis": 60, "progress": False} | keywords
    return liouv.sweep(model, strengths, samples, out, **settings)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("whole"))


def assert_same(folder, expected, **tolerance):
    study = liouv.load_study(folder)
    pd.testing.assert_frame_equal(study.table(), expected.table(), **tolerance)
    pd.testing.assert_frame_equal(study.expansions(), expected.expansions(), **tolerance)


def test_a_row_is_the_search_of_its_sample(expected, command):
    table = expected.table()
    assert table[["strength", "sample"]].to_numpy().tolist() == [
        [w, k] for w in (3, 8) for k in range(4)
    ]
    line = "find heisenberg --shape 21 --strength 8 --seed 1 --sample 2 --max-basis 60 --json"
    found, row = json.loads(command(line).out), table.iloc[6]
    for name in ("overlap", "commutator_norm", "binarity", "correlation_length", "centre"):
        assert row[name] == found[name]
    assert row["newton_steps"] == sum(step["newton_steps"] for step in found["history"])
    assert len(expected.expansions()) == 8 * len(found["history"])
    assert "8/8" in (expected.path / "sweep.log").read_text()
    assert expected.runs()[0]["versions"]["liouv"] == liouv.__version__


def test_one_pattern_is_scaled_to_every_strength(tmp_path):
    fields = {}

    def model(strength, rng):
        hamiltonian = liouv.models.heisenberg(9, strength, seed=rng)
        fields.setdefault(strength, []).append(hamiltonian.fields / strength)
        return hamiltonian

    sweep(tmp_path, model, samples=2, max_basis=1)
    assert fields[3][1] == pytest.approx(fields[8][1]) != fields[8][0]


def test_a_study_is_extended_and_parts_add_up(expected, tmp_path):
    assert len(sweep(tmp_path, strengths="8", samples=2).table()) == 2
    partial = sweep(tmp_path, part=(1, 3))
    assert 0 < partial.counts()["missing"] <= 6
    sweep(tmp_path, part=(2, 3))
    sweep(tmp_path, part=(3, 3))
    assert_same(tmp_path, expected, check_exact=True)


def test_different_physics_is_refused(expected, tmp_path):
    with pytest.raises(ValueError, match="alpha is 'auto' there and 2.0 here"):
        sweep(expected.path, alpha=2)
    with pytest.raises(ValueError, match="lattice is 'hypercubic 21 periodic' there"):
        sweep(expected.path, Model("heisenberg", 23))
    sweep(tmp_path, lambda w, rng: MODEL(w, rng), samples=1)
    with pytest.raises(ValueError, match="sample 0 at strength 3.0 has changed"):
        sweep(tmp_path, lambda w, rng: MODEL(2 * w, rng), samples=2)


def test_failures_are_recorded_and_retried(expected, tmp_path):
    broken = True

    def model(strength, rng):
        if broken and strength == 8:
            raise RuntimeError("no licence")
        return MODEL(strength, rng)

    with pytest.warns(SearchWarning, match="4 searches failed"):
        study = sweep(tmp_path, model)
    assert set(study.failures()["error"]) == {"RuntimeError: no licence"}
    broken = False
    assert sweep(tmp_path, model).counts() == {"finished": 4, "failed": 4, "missing": 0}
    assert sweep(tmp_path, model, retry_failed=True).failures().empty
    assert_same(tmp_path, expected)


def test_exported_text_is_no_formula(tmp_path, command):
    def model(strength, rng):
        raise type("=SUM(A1)", (Exception,), {})()

    sweep(tmp_path / "study", model, samples=1)
    command("export study --table failures --out failures.csv")
    assert pd.read_csv("failures.csv")["error"][0].startswith("'=SUM")
    assert liouv.load_study("study").table().empty


def test_export_and_stored_operators(expected, command, tmp_path):
    command(f"export {expected.path} --out rows.csv")
    assert pd.read_csv("rows.csv")["overlap"].tolist() == pytest.approx(expected.table()["overlap"])
    sweep(tmp_path, samples=2)
    study = sweep(tmp_path, samples=2, store_operators=True)
    assert liouv.observe(study.operator(8, 1), MODEL.lattice).ipr == pytest.approx(
        study.table().ipr[3]
    )
    with pytest.raises(ValueError, match="store_operators"):
        expected.operator(8, 1)


def test_a_file_cut_or_damaged_anywhere_loses_only_what_it_must(expected, tmp_path):
    sweep(tmp_path)
    (path,) = tmp_path.glob("parts/*.records")
    whole = path.read_bytes()
    for size in range(0, len(whole), 997):
        path.write_bytes(whole[:size])
        assert len(liouv.load_study(tmp_path).table()) == 8 * size // len(whole)
    path.write_bytes(whole[:700] + bytes(50) + whole[750:-5])
    with pytest.warns(FileWarning, match="damaged"):
        assert liouv.load_study(tmp_path).counts()["finished"] == 6
        sweep(tmp_path)
        assert_same(tmp_path, expected)


def test_kill_and_a_full_disk_lose_nothing(processes, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    line = LINE + " --solver scipy"  # MPI's start needs larger files
    full = processes.liouv(line + " --workers 1", preexec_fn=limit_files, status=1)
    assert "finished searches are kept" in full.stderr
    before = liouv.load_study(tmp_path / "study").counts()["finished"]
    process = processes.start("-m", "liouv", *line.split(), "--workers", "2", "--samples", "999")
    while liouv.load_study(tmp_path / "study").counts()["finished"] <= before:
        assert process.poll() is None
        time.sleep(0.02)
    process.kill()
    process.communicate(timeout=60)  # returns only once the workers have gone too
    table = sweep(tmp_path / "study", solver="scipy").table().query("sample < 4")
    undisturbed = sweep(tmp_path / "other", solver="scipy").table()
    pd.testing.assert_frame_equal(table.reset_index(drop=True), undisturbed)


def test_two_sweeps_on_one_folder(expected, tmp_path):
    def model(strength, rng):
        if strength == 8 and not begun:
            begun.append(True)
            sweep(tmp_path, model)  # while the first has one search written and its files open
        return MODEL(strength, rng)

    begun = []
    assert sweep(tmp_path, model).counts()["finished"] == 8
    assert len(list(tmp_path.glob("parts/*.records"))) == 2
    assert_same(tmp_path, expected)


def test_local_workers_take_any_function_and_a_measure_that_calls_liouv(expected, tmp_path):
    measure = {"again": lambda found: liouv.evaluate(found.hamiltonian, found.operator).binarity}
    model = lambda w, rng: liouv.models.heisenberg(21, w, seed=rng)  # noqa: E731
    table = sweep(tmp_path, model, workers=2, measure=measure).table()
    assert table.pop("again").tolist() == pytest.approx(table["binarity"])
    pd.testing.assert_frame_equal(table, expected.table())


def test_workers_that_are_replaced_lose_nothing_even_if_warnings_are_errors(processes, tmp_path):
    code = """
        import os, pathlib, sys, time, warnings, numpy, liouv

        def model(strength, rng):
            pathlib.Path(f"{os.getpid()}.worker").touch()
            calls = vars(sys).setdefault("calls", [])
            calls.append(numpy.ones(42_000_000 if len(calls) == 1 else 0))  # joblib allows 300 MB
            time.sleep(1.1 * (len(calls) == 2))  # it looks once a second
            raise ValueError("an outcome that needs no kernel")

        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("ignore", liouv.errors.SearchWarning)
        assert len(liouv.sweep(model, [8], 5, "study", workers=2, progress=False).failed()) == 5
    """
    assert processes.script(code, timeout=100).stderr == ""
    assert len(set(tmp_path.glob("*.worker"))) > 2


def test_other_kinds_of_search(command):
    command(
        "sweep kitaev --shape 16 --open --set mean_field=0.5 --strengths 0.2,20 --samples 1 "
        "--find zero-mode --anticommutes-with parity --out study --workers 1"
    )
    assert liouv.load_study("study").table()["found"].tolist() == [True, False]


def test_strengths():
    assert parse_strengths("0.1:0.3:0.1, 5,0.3") == [0.1, 0.2, 0.3, 5]
    for text in ("1:2", "3:1:1", "1:2:0", "a", "", "nan"):
        with pytest.raises(ValueError, match="strength"):
            parse_strengths(text)


def test_a_place_and_the_newer_options_in_a_toml_file(command, tmp_path):
    text = """liouv_format = "1"\nmodel = "xxz"\nshape = [3, 4]\nsite = [2, 1]\nstrengths = 9
        samples = 1\nout = "study"\nmax_basis = 9\nalpha = "auto"\nsymmetry = false
        subtract_charges = false\ncheckpoint = true"""
    (tmp_path / "a.toml").write_text(text)
    command("sweep a.toml")
    physics = liouv.load_study("study").physics
    assert (physics["site"], physics["alpha"], physics["symmetry"]) == (5, "auto", False)
    assert not physics["subtract_charges"] and os.path.isdir("study/checkpoints")
    header = tmp_path / "study" / "study.json"
    header.write_text(header.read_text().replace('"max_basis": 9', '"max_basis": 8'))
    assert "study.json has changed" in command("sweep study --samples 2", status=2).err


def test_a_toml_file(expected, command, tmp_path):
    text = """model = "heisenberg"\nshape = [21]\nstrengths = [3, 8]\nsamples = 99\nseed = 1
        out = "study"\n[search]\nmax-basis = 60\n[petsc_options]\nksp_type = "cg"\n"""
    (tmp_path / "a.toml").write_text(text, "utf-16")
    command("sweep a.toml --samples 4 --workers 1")
    assert_same("study", expected)
    (tmp_path / "a.toml").write_text(text.replace("seed", "sead"))
    assert (
        "a.toml, line 5: sead: unknown key 'sead'; did you mean 'seed'"
        in command("sweep a.toml", status=2).err
    )


@pytest.mark.parametrize("mode, first_size", [("constant", 1), ("linear", 9), ("quadratic", 81)])
def test_a_bioms_input_file(command, tmp_path, mode, first_size):
    content = {
        "L": 3, "ham_type": "2D", "periodic": True, "start_mode": mode, "Ws": [30.0],
        "num_samples": 1, "folder": "run", "out_name": "out.txt", "dbasis": 20,
        "truncation_size": 2000, "num_expansions": 3, "xtol": 1e-6, "coeff_com_norm": 0.5,
        "coeff_binarity": 1.0, "global_op_type": "Pauli", "verbose": True,
    }  # fmt: skip
    (tmp_path / "input.json").write_text(json.dumps(content))
    assert "no effect: out_name, global_op_type, verbose" in command("sweep input.json").err
    study = liouv.load_study("run")
    assert (study.physics["model"], study.physics["alpha"]) == ("bosons", 0.5)
    sizes = study.expansions()["basis_size"].tolist()
    assert len(sizes) == 3 and sizes[0] == first_size and sizes[2] - sizes[1] == 20


@given(st.integers(1, 4), st.integers(1, 9), st.integers(1, 12), st.randoms())
def test_parts_hold_each_search_once(count, samples, parts, random):
    strengths = [float(value) for value in range(count)]
    every = [(strength, sample) for strength in strengths for sample in range(samples)]
    done = set(random.sample(every, len(every) // 3))
    shares = [tasks_of(strengths, samples, (k, parts)) for k in range(parts)]
    assert max(map(len, shares)) - min(map(len, shares)) <= 1
    left = [task for share in shares for task in share.without(done)]
    assert sorted(left) == sorted(set(every) - done)


@pytest.mark.parametrize("samples, cause", [(10**12, "samples must be"), (2e9, "fewer samples")])
def test_a_sweep_that_cannot_fit_is_refused_at_once(tmp_path, samples, cause):
    with pytest.raises(ValueError, match=cause):
        sweep(tmp_path / "study", strengths="1:1000:1", samples=samples)
    assert not (tmp_path / "study").exists()


def test_numpy_s_numbers_describe_the_same_study(expected):
    numbers = {"seed": np.uint8(1), "max_basis": np.float32(60), "beta": np.array(1.0)}
    study = sweep(expected.path, strengths=np.array([3, 8]), samples=np.int64(4), **numbers)
    assert study.counts() == {"finished": 8, "failed": 0, "missing": 0}
    assert study.requests()[-1]["samples"] == 4


def test_a_warning_comes_once(tmp_path):
    def model(strength, rng):
        warnings.warn(f"strength {strength} is slow", FallbackWarning, stacklevel=1)
        return MODEL(strength, rng)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sweep(tmp_path, model, samples=2, max_basis=9)
    assert [str(item.message) for item in caught] == ["strength 3.0 is slow"]


def test_workers_share_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("liouv.runtime.ranks.memory.shared_pools", lambda: {"host": 4e9})
    monkeypatch.setattr("joblib.cpu_count", lambda: 100)
    monkeypatch.setattr(Workforce, "run", lambda _, job, *more: ran.append(job.processes_on_host))
    ran = []
    with pytest.raises(BasisTooLargeError, match="100 processes share this host's memory"):
        sweep(tmp_path, samples=50, workers=100)
    with pytest.warns(FallbackWarning, match="of 100 workers"):
        sweep(tmp_path, samples=50, workers=None)
    assert 20 < ran[0] < 4e9 / 40e6  # each needs 40 MB before its first string


def test_routes_alpha_and_convergence_are_stored(command):
    model = Model("heisenberg", 21, coupling=2.0)
    study = sweep("study", model, [9], 2, restarts=2, alpha="auto")
    result = liouv.find_lbit(
        model(9, sample_generator(1, 1)), max_basis=60, restarts=2, alpha="auto"
    )
    row, routes = study.table().iloc[1], study.routes().query("sample == 1")
    assert (row["alpha"], row["converged"]) == (result.alpha, True) and result.alpha != 1
    assert routes[["objective", "overlap", "chosen"]].to_numpy().tolist() == [
        [route.objective, route.overlap, route.chosen] for route in result.routes
    ]
    assert routes.query("chosen")["objective"].tolist() == [row["objective"]]
    command("export study --table routes --out routes.csv")
    assert pd.read_csv("routes.csv")["route"].tolist() == [0, 1, 2] * 2


def test_a_search_that_does_not_converge_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("liouv.linalg.solvers.newton._MAX_STEPS", 1)
    assert not sweep(tmp_path, samples=1).table()["converged"].any()


def test_a_graph_and_a_place_and_the_folder_alone_continue(command):
    grid = nx.grid_2d_graph(3, 4)
    model = Model("xxz", grid, delta=0.5, coupling=np.linspace(0.5, 1, 17))
    how = {"site": (2, 1), "max_basis": 20, "symmetry": False, "basis": ["Z0"]}
    sweep("study", model, [90], 1, store_operators=True, **how)
    assert "2 finished" in command("sweep study --samples 2 --workers 1").out
    study = liouv.load_study("study")
    result = liouv.find_lbit(model(90, sample_generator(1, 1)), **how)
    assert study.operator(90, 1) == result.operator
    assert model.lattice.nodes[study.physics["site"]] == (2, 1)
    bare = sweep("bare", lambda w, rng: model(w, rng).to_dict(), [90], 2, lattice=grid, **how)
    assert bare.table()["range"].tolist() == pytest.approx(study.table()["range"])
    for line, cause in {
        "sweep bare": "run its script again",
        "sweep study --shape 5": "brings its own model",
        "sweep study --alpha 2": "alpha is 'auto' there",
        "export study --out study/study.json": "would replace",
        "export study --out table.xlsx": ".csv",
    }.items():
        assert cause in command(line, status=2).err
    assert command("export study --out -").out.count("\n") == 3


def test_ctrl_c_says_how_to_continue(expected, command, monkeypatch):
    def interrupt(*given, add=Writer.add):
        add(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "add", interrupt)
        assert "`liouv sweep study`" in command(LINE + " --workers 1", status=130).err
    assert "7 searches to run" in command("sweep study --workers 1").err
    assert_same("study", expected)


def test_array_tasks_that_are_submitted_again_keep_their_parts(tmp_path):
    (tmp_path / "run").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "run").chmod(0o755)
    script = Path(__file__).parents[2] / "examples" / "slurm.sh"
    again = {"SLURM_NTASKS": "16", "SLURM_ARRAY_TASK_ID": "7", "SLURM_ARRAY_TASK_COUNT": "2"}
    words = subprocess.check_output(["bash", script], cwd=tmp_path, env=os.environ | again)
    assert words.split()[-2:] == [b"--part", b"7/10"] and "--array=0-9" in script.read_text()


@pytest.mark.parametrize("place, folder", [(True, "study/checkpoints"), ("scratch", "scratch")])
def test_an_interrupted_sweep_continues_its_running_search(expected, command, place, folder):
    def interrupt(step):
        seen.append(step.index)
        if len(seen) == 3:
            raise KeyboardInterrupt

    seen, how = [], {"samples": 1, "callback": interrupt, "checkpoint": place}
    with pytest.raises(KeyboardInterrupt):
        sweep("study", **how)
    assert liouv.load(f"{folder}/3.0-0.h5").stop_reason == "running"
    study = sweep("study", **how)
    assert seen[:3] == [0, 1, 2] and seen[3] >= 2 and not os.listdir(folder)
    assert study.table().objective.tolist() == pytest.approx(expected.table().objective[::4])


def test_a_study_remembers_its_checkpoints_and_its_control_has_its_own(command, monkeypatch):
    command(LINE + " --samples 1 --max-basis 9 --workers 1 --control free --checkpoint")
    monkeypatch.setattr(Path, "unlink", lambda *_, **__: None)
    command("sweep study --samples 2 --workers 1")
    for folder in ("study/checkpoints", "study/control/checkpoints"):
        assert sorted(Path(folder).glob("*.h5")) == [Path(folder, f"{w}.0-1.h5") for w in (3, 8)]
    with pytest.raises(TypeError, match="takes no option checkpoint"):
        sweep("other", find="lbits", checkpoint=True)
    with pytest.raises(TypeError, match="resumes a study"):
        sweep("other", resume=1)


def test_divided_reaches_the_measures_and_changes_no_row(expected, tmp_path):
    measure = {"piece": lambda result: len(result.operator.piece)}
    study = sweep(tmp_path, samples=1, divided=True, measure=measure, store_operators=True)
    assert study.table()["piece"].tolist() == study.table()["basis_size"].tolist()
    assert study.physics == expected.physics
    assert study.operator(8, 0) == expected.result(8, 0).operator
