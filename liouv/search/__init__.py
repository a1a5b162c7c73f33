"""The paper's search: its input, its options and its problem."""

from liouv.search.evaluation import evaluate
from liouv.search.lbit import find_lbit
from liouv.search.matrices import Matrices

__all__ = ["Matrices", "evaluate", "find_lbit"]
