"""The public searches: each checks its input, lists its terms and hands them to the driver."""

from collections.abc import Callable

from liouv.results import Result
from liouv.search.finders import find_lbit, find_unitary, find_zero_mode
from liouv.search.options import SearchOptions

FINDERS: dict[str, Callable[..., Result]] = {
    "lbit": find_lbit,
    "zero-mode": find_zero_mode,
    "unitary": find_unitary,
}

__all__ = ["SearchOptions", "find_lbit", "find_unitary", "find_zero_mode"]
