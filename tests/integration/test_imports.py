"""What a release let programs import can still be imported, and no import points up."""

import importlib

import pytest

import liouv

SEARCHES = "effective_hamiltonian find_lbits find_unitary find_zero_mode slow_operators"
RELEASED = {
    "algebra": "Operator annihilate create fermion_operator majorana number",
    "cli": "main",
    "extensions": SEARCHES,
    "extensions.zero_modes.verdict": "judge",
    "observables": "AutocorrelationBound Observables autocorrelation_bound observe observe_history",
    "plots": "plot_weights result_figure",
    "report": "write_report",
    "results": "DividedOperator Expansion LbitSet Result Route SlowOperators load package_versions",
    "search": f"Matrices evaluate find_lbit {SEARCHES}",
    "solvers.team": "team_of",
    "statistics": "Transition summarise transition_region",
    "study": "Study load_study sweep",
}


@pytest.mark.parametrize("path", RELEASED)
def test_released_names_are_where_they_were(path):
    module = importlib.import_module(f"liouv.{path}")
    for name in RELEASED[path].split():
        assert callable(item := getattr(module, name)) and name in module.__all__
        assert name not in liouv.__all__ or item is getattr(liouv, name)


def test_no_import_points_up_at_run_time(processes):
    code = """
        import importlib, pkgutil, sys
        layers = "runtime algebra lattice models io linalg results search study cli".split()
        for place, layer in enumerate(layers):
            package = importlib.import_module(f"liouv.{layer}")
            for module in pkgutil.walk_packages(package.__path__, f"liouv.{layer}."):
                loaded = importlib.import_module(module.name)
                [getattr(loaded, name) for name in getattr(loaded, "__all__", ())]
                assert "__getattr__" not in vars(loaded)
            assert not {f"liouv.{above}" for above in layers[place + 1 :]} & set(sys.modules)
    """
    processes.script(code)
