"""The versions of the packages that a number may depend on."""

import platform
import sys

from liouv.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "petsc4py", "slepc4py", "mpi4py", "sksparse", "pyamg")


def package_versions() -> dict[str, str]:
    """Python, liouv, and those numerical packages that this process has loaded."""
    versions = {"liouv": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        if name in sys.modules:
            versions[name] = str(getattr(sys.modules[name], "__version__", "unknown"))
    return versions
