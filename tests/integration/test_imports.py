"""No import points up, and the overview of the manual names all that is public."""

import inspect
import re

import liouv


def test_the_overview_lists_every_public_name(request):
    text = (request.config.rootpath / "docs" / "api.md").read_text()
    subpackages = [getattr(liouv, name) for name in liouv.__all__]
    packages = [liouv, *filter(inspect.ismodule, subpackages)]
    names = [name for package in packages for name in package.__all__]
    assert [name for name in names if not re.search(rf"`(liouv\.)?{name}`", text)] == []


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
