import itertools
import re
from pathlib import Path

import pytest

import liouv
from liouv.errors import OptionWarning
from liouv.linalg.solvers.petsc_calls import plain_errors
from liouv.runtime.ranks.petsc_library import option_values, was_read
from liouv.runtime.ranks.petsc_runtime import runtime

CHAIN = liouv.models.heisenberg(31, 6, seed=5)
SEARCH = "liouv.find_lbit(liouv.models.heisenberg(31, 6, seed=5), max_basis=60)"


def iterations(**options):
    result = liouv.find_lbit(CHAIN, max_basis=300, petsc_options=options)
    return sum(step.krylov_iterations for step in result.history)


def test_options_apply_to_their_call_alone():
    usual = iterations()
    assert iterations(pc_type="none") > 1.5 * usual
    assert iterations() == usual


@pytest.mark.filterwarnings("error::liouv.errors.OptionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "sor"},
        {"ksp_type": "minres", "pc_type": "icc"},
        {"pc_type": "gamg"},
        {"eps_type": "lobpcg"},
        {"eps_type": "lapack"},
    ],
    ids=str,
)
def test_other_methods_reach_the_same_minimum(options):
    result = liouv.find_lbit(CHAIN, max_basis=300, petsc_options=options)
    assert result.objective == pytest.approx(liouv.find_lbit(CHAIN, max_basis=300).objective, 0.02)


@pytest.mark.petsc
def test_mistyped_options_are_reported():
    with pytest.warns(OptionWarning, match="-ksp_tpye"):
        iterations(ksp_tpye="cg")
    with pytest.raises(ValueError, match="gmers"):
        iterations(ksp_type="gmers")


@pytest.mark.petsc
def test_a_script_takes_its_command_line_and_the_environment(processes):
    code = f"""
        import sys, liouv
        liouv.find_lbit
        assert "petsc4py.PETSc" not in sys.modules
        {SEARCH}
    """
    words = ["-ksp_view", "-ksp_monitor", "-log_view", "-pc_tpye", "sor"]
    environment = {"PETSC_OPTIONS": "-ksp_type gmres -eps_type arnoldi -eps_view"}
    done = processes.script(code, *words, env=environment)
    for text in ("type: gmres", "type: arnoldi", "KSP Residual norm", "KSPSolve", "LiouvAssembly"):
        assert text in done.stdout
    assert "-pc_tpye" in done.stderr and "Option left" not in done.stdout


@pytest.mark.parametrize("init", ["", "petsc4py.init(sys.argv)"])
def test_options_that_are_left_to_a_host_are_named_unless_it_reads_them(processes, init):
    code = f"""
        import sys, petsc4py, liouv
        {init}
        from petsc4py import PETSc
        PETSc.Options()["pc_type"] = "sor"
        PETSc.Options()["eps_type"] = "lapack"
        PETSc.Options().getString("eps_type")
        {SEARCH}
    """
    words = ["-ksp_type", "gmres", "-liouv_ksp_view", "-own_flag"]
    done = processes.script(code, *words, env={"PETSC_OPTIONS": "-ksp_rtol 0.5"})
    (named,) = re.findall("and so not these: (.*)", done.stderr)
    assert sorted(named.split()) == ["-ksp_rtol", "-ksp_type", "-pc_type"]
    assert "type: cg" in done.stdout and "mistyped" not in done.stderr


def test_scipy_names_the_options_that_it_cannot_read(monkeypatch):
    monkeypatch.setattr("sys.argv", ["script.py", "-own_flag", "-ksp_type", "gmres"])
    monkeypatch.setenv("PETSC_OPTIONS", "-on_error_abort -liouv_pc_type sor")
    with pytest.warns(OptionWarning, match="no PETSc options: -liouv_pc_type -ksp_type$"):
        liouv.find_lbit(CHAIN, max_basis=20, solver="scipy")


def test_the_command_takes_options(processes):
    line = "find heisenberg --shape 31 --strength 6 -pc_type sor --max-basis 60 -ksp_view -log_view"
    done = processes.liouv(line + " -ksp_montior")
    assert "type: sor" in done.stdout and done.stdout.count("LiouvAssembly") == 1
    assert done.stderr.count("\n") == 1 and "-ksp_montior" in done.stderr


def test_viewers_keep_their_formats_and_the_whole_search(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    viewers = {
        "log_view": ":log.csv:ascii_csv",
        "ksp_monitor": ":the residuals",
        "ksp_view_pmat": ":M.m:ascii_matlab",
    }
    for _ in range(2):  # the second call starts its files afresh
        total = iterations(**viewers)
    lines = (tmp_path / "the residuals").read_text().splitlines()
    steps = sum("KSP Residual" in line and line.split()[0] != "0" for line in lines)
    assert steps == pytest.approx(total, rel=0.2)
    assert (tmp_path / "log.csv").read_text().startswith("Stage Name,Event Name,")
    assert "spconvert" in (tmp_path / "M.m").read_text()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"log_view": "::csv"}, "did you mean 'ascii_csv'"),
        ({"log_view": "log.txt"}, "takes :FILE"),
        ({"ksp_view": ":no/such/folder"}, "-ksp_view cannot write no/such/folder"),
        ({"pc_type sor": None}, "not the name of a PETSc option"),
    ],
)
def test_a_bad_viewer_or_name_is_refused_before_the_search(options, message):
    with pytest.raises(ValueError, match=message):
        liouv.find_lbit(CHAIN, petsc_options=options, callback=lambda _: pytest.fail("it began"))


def test_looking_at_an_unprefixed_option_does_not_use_it():
    database = runtime().PETSc.Options()
    database.setValue("some_file", "two words")
    found = option_values("some_"), was_read("some_file")
    database.delValue("some_file")
    assert found == ({"some_file": "two words"}, False)


def test_mat_view_writes_every_matrix_in_binary(tmp_path):
    PETSc, path = runtime().PETSc, tmp_path / "matrices"
    H = {"X0 X1": 0.3, "Z0": 1, "Z1": 2}
    liouv.find_lbit(H, 0, max_basis=4, petsc_options={"mat_view": f"binary:{path}"})
    viewer = PETSc.Viewer().createBinary(str(path), comm=PETSc.COMM_SELF)
    first = [PETSc.Mat().create(PETSc.COMM_SELF).load(viewer) for _ in range(3)]
    assert len({matrix.getSize()[1] for matrix in first}) == 1
    assert first[1].isSymmetric() and first[1].norm() > 0  # C_H


def test_viewers_show_the_three_parallel_matrices(processes, tmp_path):
    line = "find heisenberg --shape 21 --strength 8 --seed 1 --max-basis 20"
    viewers = "-ksp_view :ksp -mat_view :mat:ascii_info -log_view :log:ascii_csv"
    processes.liouv(f"{line} {viewers}", ranks=2)
    for name in ("L_H", "C_H", "Lbar_O"):
        for file in ("ksp", "mat"):
            shown = rf"Mat Object: {name} .*2 MPI processes\s+type: mpiaij"
            assert re.search(shown, (tmp_path / file).read_text()), (name, file)
        assert f"Main Stage,LiouvMult_{name},1," in (tmp_path / "log").read_text()


def test_errors_are_freed_of_the_wrappers_of_recent_bindings():
    def raised(*chain):
        for outer, inner in itertools.pairwise(chain):
            outer.__cause__ = inner
        with pytest.raises(BaseException) as caught, plain_errors():
            raise chain[0]
        return chain.index(caught.value)

    Error = runtime().PETSc.Error
    assert raised(SystemError(), Error(76)) == 1
    assert raised(Error(101), MemoryError()) == 1
    assert raised(SystemError(), Error(101), KeyboardInterrupt(), ValueError()) == 2
    assert raised(SystemError()) == raised(Error(76), ValueError()) == 0


@pytest.mark.petsc
def test_the_solver_harness_shows_why_a_run_failed(processes, tmp_path):
    (tmp_path / "h.txt").write_text("0.3 X0 X1\n1 Z0\n2 Z1")
    harness = Path(__file__).parents[2] / "bench" / "solvers.py"
    words = ["--hamiltonians", "h.txt:0", "--sizes", "9", "--repeats", "1", "--setups", "scipy"]
    done = processes.run(harness, *words, "--options", "typo=-pc_tpye asm", status=1)
    assert re.search("1 of 2 runs failed:\n.*typo.*nothing read.*-pc_tpye", done.stderr)
    assert len((tmp_path / "solver_comparison" / "runs.csv").read_text().splitlines()) == 3
    assert (tmp_path / "solver_comparison" / "comparison.png").exists()
