"""The user's own functions of a result, each of which adds a column to a study."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from liouv.errors import plain_number
from liouv.io.cells import safe_cell

Measure = Callable[[Any], Any]


def checked_measures(given: Any, taken: Collection[str]) -> dict[str, Measure | None]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"measure must be a dict such as {{'name': function}}, not {given!r}")
    for name, function in given.items():
        is_text = isinstance(name, str) and name.strip() and name.isprintable()
        if not is_text or safe_cell(name) != name:
            raise ValueError(f"{name!r} cannot be the name of a column")
        if function is not None and not callable(function):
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


def _check_free(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise ValueError(f"the table has a column {name!r} already; give the measure another name")
