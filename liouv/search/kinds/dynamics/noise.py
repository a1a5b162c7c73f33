"""How users give noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.algebra.noise import Noise
from liouv.errors import check_choice
from liouv.search.driver.options import Option


def noise_on(sites: np.ndarray, rates: Mapping[str, Any], known: np.ndarray) -> Noise:
    """From checked `rates`. A list has one for each of the `known` sites."""
    columns = []
    for name in Noise._fields:
        given = np.array(rates.get(name, 0.0))
        if given.ndim and len(given) != len(known):
            raise ValueError(
                f"the noise has {len(given)} rates of {name}, but there are {len(known)} sites"
            )
        columns.append(np.broadcast_to(given, known.shape)[known.searchsorted(sites)])
    return Noise(*columns)


def _checked(name: str, given: Any) -> dict[str, Any]:
    """The rates that are not zero, as numbers and lists."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict such as {{'dephasing': 0.1}}, not {given!r:.60}")
    checked = {}
    for kind, value in given.items():
        check_choice(f"kind of {name}", kind, Noise._fields)
        rates = np.array(value)
        if rates.dtype.kind not in "iuf" or rates.ndim > 1 or not rates.size:
            raise TypeError(
                f"the rate of {kind} must be a number, or one for each site, not {value!r:.60}"
            )
        if not np.all(np.isfinite(rates) & (rates >= 0)):
            raise ValueError(
                f"the rate of {kind} must be finite and not negative, unlike {value!r:.60}"
            )
        if rates.any():
            checked[kind] = rates.astype(float).tolist()
    return checked


def _from_flags(texts: list[str]) -> dict[str, Any]:
    rates: dict[str, Any] = {}
    for text in texts:
        kind, _, words = text.partition("=")
        if not words or kind.strip() in rates:
            raise ValueError(f"give each kind once, as in dephasing=0.1, not {text!r}")
        numbers = list(map(float, words.split(",")))
        rates[kind.strip()] = numbers if len(numbers) > 1 else numbers[0]
    return rates


NOISE = Option(
    'Rates by the names "dephasing", "depolarising" and "damping", each one number or one for each '
    "site. A circuit has one unit of time of this noise after each period.",
    _checked,
    _from_flags,
    "KIND=RATE",
    repeated=True,
    describe=lambda rates: rates or None,
)
