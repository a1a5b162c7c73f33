"""The user's own functions of a result, each of which adds a column to a study."""

import marshal
import math
import zlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from liouv.errors import plain_number

Measure = Callable[[Any], Any]


def checked_measures(given: Any, taken: Collection[str]) -> dict[str, Measure]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"measure must be a dict such as {{'name': function}}, not {given!r}")
    for name, function in given.items():
        if not isinstance(name, str) or not name.strip() or name[0] in "=+-@":
            raise ValueError(f"{name!r} cannot be the name of a column")
        if not callable(function):
            raise TypeError(
                f"the measure {name!r} must be a function of a result, not {function!r}"
            )
        _check_free(name, taken)
    return dict(given)


def measured(
    measures: Mapping[str, Measure], result: Any, taken: Collection[str]
) -> dict[str, float]:
    """None stands for no value."""
    values = {}
    for name, function in measures.items():
        _check_free(name, taken)
        try:
            value = function(result)
        except Exception as error:
            raise RuntimeError(
                f"the measure {name!r} raised {type(error).__name__}: {error}"
            ) from error
        number = float(value) if isinstance(value, bool | np.bool_) else plain_number(value)
        if value is not None and (number is None or number.imag):
            raise TypeError(f"the measure {name!r} must return one real number, not {value!r:.60}")
        values[name] = math.nan if number is None else float(number.real)
    return values


def fingerprint(function: Measure) -> str:
    """Changes with a function's code and with the values that it names, and sometimes without."""
    if (code := getattr(function, "__code__", None)) is None:
        return ""
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    named = [function.__globals__.get(name) for name in code.co_names]
    values = (cells, named, function.__defaults__, function.__kwdefaults__)
    body = marshal.dumps(code.replace(co_filename="", co_firstlineno=1), 2)
    return f"{zlib.crc32(body + repr(values).encode(errors='replace')):08x}"


def _check_free(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise ValueError(f"the table has a column {name!r} already; give the measure another name")
