"""The errors and warnings of liouv, and the argument checks that raise them."""

import difflib
import numbers
import sys
from collections.abc import Iterable
from typing import Any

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

    may_pass = False  # whether memory that others hold now would be enough


class SolverError(RuntimeError):
    """A linear or eigenvalue solver failed."""


class RankError(RuntimeError):
    """Another rank of the same search failed; the message carries its error.

    Only the rank that failed raises the error itself, so the others may catch this and stay silent.
    """


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise name the nearest."""
    names = list(choices)
    if not isinstance(value, str):
        raise TypeError(f"{what} must be one of {', '.join(names)}, not {value!r}")
    if value in names:
        return str(value)
    nearest = difflib.get_close_matches(value.lower(), names, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(f"unknown {what} {value!r}; {hint}choose from {', '.join(names)}")


def check_integer(what: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int, if it is a whole number of at least `minimum`.

    >>> check_integer("max_basis", 1e5)
    100000
    """
    number = plain_number(value)
    if number is None or isinstance(number, complex) or number % 1 != 0:
        raise TypeError(f"{what} must be an integer, not {value!r}")
    if number < minimum:
        raise ValueError(f"{what} must be at least {minimum}, not {int(number)}")
    return int(number)


def check_real(what: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, if it is real, finite and, on request, above zero."""
    number = plain_number(value)
    if number is None or isinstance(number, complex):
        raise TypeError(f"{what} must be a real number, not {value!r}")
    if not abs(number) <= sys.float_info.max:
        raise ValueError(f"{what} must be finite, not {value}")
    if positive and number <= 0:
        raise ValueError(f"{what} must be positive, not {value}")
    return float(number)


def check_flag(what: str, value: object) -> bool:
    """Return `value` as a bool, if it is Python's or NumPy's True or False."""
    flag = _unwrapped(value)
    if not isinstance(flag, bool):
        raise TypeError(f"{what} must be True or False, not {value!r}")
    return flag


def plain_number(value: object) -> int | float | complex | None:
    """Python's number for one of NumPy, SymPy or `decimal`, or for an array of no dimensions.

    Anything else gives None, and so do True and False.
    """
    number = _unwrapped(value)
    if isinstance(number, bool):
        return None
    if isinstance(number, numbers.Integral):
        return int(number)
    if isinstance(number, numbers.Real):
        return float(number)
    if isinstance(number, numbers.Complex):
        return complex(number)
    # SymPy marks an expression without symbols, such as sqrt(2), as `is_number`.
    if isinstance(number, numbers.Number) or getattr(number, "is_number", None) is True:
        try:
            evaluated = complex(number)  # type: ignore[call-overload]
        except (TypeError, ValueError):
            return None
        return evaluated if evaluated.imag else evaluated.real
    return None


def _unwrapped(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def size_text(size: float) -> str:
    """Bytes, in a unit in which they do not round to zero.

    >>> size_text(3.2e7), size_text(1.234e12)
    ('32 MB', '1,234.0 GB')
    """
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.3g} MB" if size >= 1e3 else f"{max(0, size):.0f} bytes"
