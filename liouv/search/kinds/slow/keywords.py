"""The arguments of `slow_operators`, as people type them."""

import math
import re

from liouv.linalg.symmetry.sectors import SYMMETRIES
from liouv.search.calls.registry import Keyword
from liouv.search.calls.values import ONE_OPERATOR, SEVERAL_OPERATORS, whole_number

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_ANGLE = re.compile(rf"([-+]?)(?=.)({_NUMBER})?(?:\*?(pi|π))?(?:/({_NUMBER}))?")


def _momentum(text: str) -> float | list[float]:
    parts = []
    for word in text.lower().replace(" ", "").split(","):
        match = _ANGLE.fullmatch(word)
        if match is None or not (match[2] or match[3]) or not float(match[4] or 1):
            raise ValueError(f"--momentum takes radians, as in 0 or 2pi/3 or pi,0, not {text!r}")
        sign, factor, pi, divisor = match.groups()
        parts.append(float(sign + (factor or "1")) * (math.pi if pi else 1) / float(divisor or 1))
    return parts[0] if len(parts) == 1 else parts


def _sector(texts: list[str]) -> dict[str, int]:
    signs: dict[str, int] = {}
    for word in ",".join(texts).replace(" ", "").split(","):
        name, _, sign = word.partition("=")
        name = name.replace("-", "_")
        if sign not in ("1", "+1", "-1"):
            raise ValueError(f"--sector takes a name and 1 or -1, as in flip_x=-1, not {word!r}")
        if signs.setdefault(name, int(sign)) != int(sign):
            raise ValueError(f"--sector gives {name} both signs")
    return signs


KEYWORDS = ONE_OPERATOR | {
    "count": Keyword("how many (default: 1)", whole_number),
    "exclude": SEVERAL_OPERATORS,
    "support": Keyword("use all strings on so many connected sites", whole_number),
    "momentum": Keyword(
        "in radians per cell, for each periodic direction, as in 0 or 2pi/3 or pi,0", _momentum, "K"
    ),
    "sector": Keyword(
        f"1 or -1 under {', '.join(SYMMETRIES)}; as in flip_x=-1,conjugation=-1",
        _sector,
        "NAME=SIGN",
        repeated=True,
    ),
}
