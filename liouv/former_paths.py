"""Modules that a release listed names in, and that have moved since. They can still be imported."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The module that holds each one's names now. None is a package that only leads to another.
FORMER_PATHS = {
    "liouv.extensions": "liouv.search",
    "liouv.extensions.zero_modes": None,
    "liouv.extensions.zero_modes.verdict": "liouv.search.kinds.zero_modes.verdict",
    "liouv.observables": "liouv.results.observables",
    "liouv.report": "liouv.study.report",
    "liouv.solvers": None,
    "liouv.solvers.team": "liouv.runtime.ranks.world",
}


class _Importer:
    """Makes each former module on demand, with the names in its successor's `__all__`."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(fullname, loader, is_package=True) if fullname in FORMER_PATHS else None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (path := FORMER_PATHS[module.__name__]) is not None:
            successor = import_module(path)
            names = [*successor.__all__, "__all__"]
            vars(module).update({name: getattr(successor, name) for name in names})


# First, since an updated checkout keeps the former folders for their bytecode.
sys.meta_path.insert(0, _Importer())
