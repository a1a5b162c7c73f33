"""Imports of optional packages that fail with the install command."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from liouv.errors import MissingPackageError

_PETSC = (
    "in a checkout of liouv, run commands through ./run, or: pip install '.[petsc]' "
    "(needs MPI and a compiler; see docs/install.md)"
)
_INSTALL = {
    "petsc4py": _PETSC,
    "slepc4py": _PETSC,
    "mpi4py": "pip install mpi4py (or, in a checkout of liouv: pip install '.[petsc]')",
    "pyamg": "pip install pyamg (on ARM that needs a C++ compiler; conda-forge has it built)",
    "sksparse": "pip install scikit-sparse ('scikit-sparse<0.5' with SuiteSparse before 7.4)",
}


def is_installed(package: str) -> bool:
    return find_spec(package) is not None


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say what needs it and how to install it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        command = _INSTALL.get(package, f"pip install {package}")
        raise MissingPackageError(
            f"{purpose} needs {package} ({error}); to install it: {command}"
        ) from None
