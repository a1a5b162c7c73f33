"""Reading a saved result."""

from typing import Any

from liouv.results.atomic import PathLike
from liouv.results.collections import LbitSet, SlowOperators
from liouv.results.hdf5 import read_tree, reporting_damage
from liouv.results.result import Expansion, Result, Route
from liouv.results.trees import from_tree

_CLASSES = {kind.__name__: kind for kind in (Result, Expansion, Route, LbitSet, SlowOperators)}


def load(path: PathLike) -> Any:
    """The `Result`, `LbitSet` or `SlowOperators` that was saved at `path`."""
    tree = read_tree(path)
    with reporting_damage(path):
        return from_tree(tree, _CLASSES)
