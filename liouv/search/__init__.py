"""The paper's search: its input, its options and its problem."""

from liouv.search.finders import find_lbit
from liouv.search.matrices import Matrices, evaluate

__all__ = ["Matrices", "evaluate", "find_lbit"]
