"""Trees of older formats, brought to the present one when their file is opened."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

Tree = TypeVar("Tree", bound=dict)
_GROWN = ("Result", "Certificate", "SlowOperators", "Autocorrelation")


def migrated(tree: Tree, version: int) -> Tree:
    """The tree of a file of format `version`, as the present format would hold it."""
    if version < 4:
        _update(tree)
    return tree


def former_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that made a search or a study of the formats 1 to 3, where they were others.

    It keeps them under the name "defaults", and so continues as it began.
    """
    defaults = {"alpha": 1.0, "axis": "z", "quasienergy": 0, "rounds": 1, "subtract_charges": False}
    if "method" in stored and "growth" not in stored:
        defaults["growth"] = "careful"
    # The paper's rule adds a fixed number of strings, which with the turn come in whole orbits.
    if stored.get("method") == "paper" and "symmetry" not in stored:
        defaults["symmetry"] = False
    return defaults


def _update(group: dict[str, Any]) -> None:
    for child in group.values():
        if isinstance(child, dict):
            _update(child)
    kind, new_group = group.get("type"), type(group)
    if kind == "Eigenbasis":
        group["axis"] = "z"
    if kind not in _GROWN:
        return
    stored = group["parameters"]
    defaults = former_defaults(stored)
    unknown = {name: defaults[name] for name in defaults.keys() - {"alpha", "quasienergy"}}
    group["parameters"] = unknown | stored | {"defaults": defaults}
    if kind == "Result" and group.get("found") is not None and group.get("verdict") is None:
        group["verdict"] = "found" if group["found"] else "not found"
    if kind == "SlowOperators":
        group.update(lattice=None, ranks=1)
    if kind == "Autocorrelation":
        nothing = {"offsets": np.zeros(1, int), "factors": np.zeros(0, int)}
        basis = new_group(type="Operator", fermionic=True, coefficients=np.zeros(0), **nothing)
        history = new_group(type="tuple", length=0)
        group.update(basis=basis, history=history, stop_reason="complete")
