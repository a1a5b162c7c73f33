"""The errors and warnings of liouv, and the argument checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable

__all__ = [
    "BasisTooLargeError",
    "FallbackWarning",
    "FileWarning",
    "MissingPackageError",
    "OptionWarning",
    "RankError",
    "SearchWarning",
    "SolverError",
]


class SearchWarning(UserWarning):
    """A search ended, but its result needs a second look."""


class FallbackWarning(UserWarning):
    """liouv did something slower or simpler than its default, and says what."""


class OptionWarning(UserWarning):
    """A PETSc option was given and nothing read it."""


class FileWarning(UserWarning):
    """Part of a file was not used, and the message says which."""


class MissingPackageError(ImportError):
    """An optional package is needed; the message gives its install command."""


class BasisTooLargeError(MemoryError, ValueError):
    """The basis asked for cannot fit in memory; the message gives the estimate."""


class SolverError(RuntimeError):
    """A linear or eigenvalue solver failed."""


class RankError(RuntimeError):
    """Another rank of the same search failed; the message carries its error."""


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise name the nearest."""
    names = list(choices)
    if not isinstance(value, str):
        raise TypeError(f"{what} must be one of {', '.join(names)}, not {value!r}")
    if value in names:
        return value
    nearest = difflib.get_close_matches(value.lower(), names, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(f"unknown {what} {value!r}; {hint}choose from {', '.join(names)}")


def check_integer(what: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int, if it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{what} must be at least {minimum}, not {value}")
    return int(value)


def check_real(what: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, if it is real, finite and, on request, above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a real number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, not {value}")
    if positive and number <= 0:
        raise ValueError(f"{what} must be positive, not {value}")
    return number
