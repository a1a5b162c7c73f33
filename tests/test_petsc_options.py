import pytest

import liouv
from liouv.errors import OptionWarning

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


def test_mistyped_options_are_reported():
    with pytest.warns(OptionWarning, match="-ksp_tpye"):
        iterations(ksp_tpye="cg")
    with pytest.raises(ValueError, match="gmers"):
        iterations(ksp_type="gmers")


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


def test_the_command_takes_options(processes):
    line = "find heisenberg --shape 31 --strength 6 -pc_type sor --max-basis 60 -ksp_view -log_view"
    done = processes.liouv(line + " -ksp_montior")
    assert "type: sor" in done.stdout and done.stdout.count("LiouvAssembly") == 1
    assert done.stderr.count("\n") == 1 and "-ksp_montior" in done.stderr
