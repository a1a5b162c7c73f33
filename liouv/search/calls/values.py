"""Arguments that several kinds of search share, as people type them and as studies keep them."""

import math
import os
import re
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

from liouv.errors import check_choice, check_real
from liouv.io import read_operator
from liouv.lattice.geometry import fingerprint
from liouv.search.calls import penalties
from liouv.search.calls.inputs import (
    basis_operator,
    checked_quasienergy,
    checksum,
    operator_or_label,
)
from liouv.search.calls.registry import Keyword

MOST_NUMBERS = 10**5  # in a range


def whole_number(text: str) -> int:
    """An integer, also if it is written as 1e5 or 100.0."""
    if not re.fullmatch(r"\s*[+-]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][+-]?[0-9]{1,2})?\s*", text):
        return int(text)
    if (number := Fraction(text)).denominator != 1:
        raise ValueError(f"{text!r} is not a whole number")
    return int(number)


def site_or_place(text: str) -> int | tuple[int, ...]:
    numbers = tuple(whole_number(word) for word in text.strip("()[] ").split(","))
    return numbers if len(numbers) > 1 else numbers[0]


def number_with_pi(text: str) -> float:
    """A number, or a multiple of π such as 0.9pi or -pi/2."""
    match = re.fullmatch(
        r"\s*([-+]?)([0-9.]*(?:e[-+]?[0-9]+)?)\s*\*?\s*(?:pi|π)(?:/([0-9.]+))?\s*", text.lower()
    )
    if match is None or not float(match[3] or 1):
        return float(text)
    return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)


def numbers_in(text: str, what: str = "time") -> list[float]:
    """From numbers and ranges FIRST:LAST:STEP, which include both ends."""
    numbers: list[float] = []
    for word in re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text.strip().strip(", "))):
        numbers += _range(word, what)
        if len(numbers) > 10 * MOST_NUMBERS:
            raise ValueError(f"there may be at most {MOST_NUMBERS:,} {what}s")
    return numbers


def _range(word: str, what: str) -> list[float]:
    try:
        numbers = [number_with_pi(text) for text in word.split(":")]
        if len(numbers) == 1:
            return numbers
        first, last, step = numbers
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        raise ValueError(f"{word!r} is neither a {what} nor a range FIRST:LAST:STEP") from None
    if count < 1:
        raise ValueError(f"the range {word!r} holds no {what}: its step leads away from {last:g}")
    if count > MOST_NUMBERS:
        raise ValueError(
            f"the range {word!r} holds {count:,} {what}s, and the limit is "
            f"{MOST_NUMBERS:,}; take a larger step"
        )
    return [first + k * step for k in range(count)]


def number_or_auto(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else float(text)


def real(name: str, help: str) -> Keyword:
    return Keyword(help, float, describe=partial(check_real, name))


def label_or_digest(value: Any) -> str:
    return value if isinstance(value, str) else checksum(operator_or_label(value))


def unless_label(value: Any) -> Any:
    return None if isinstance(value, str) else operator_or_label(value)


def label_or_file(text: str) -> Any:
    return read_operator(text) if os.path.exists(text) or "." in text else text


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _penalty(text: str) -> penalties.Penalty:
    kinds: dict[str, Callable[..., penalties.Penalty]] = {
        kind.__name__.lower(): kind for kind in penalties.Penalty.__subclasses__()
    }
    if not (match := re.fullmatch(r"\s*(\w+):(.+?)(?::\s*([-+.0-9][^:]*))?", text)):
        raise ValueError(f"{text!r} is not KIND:OPERATOR:WEIGHT, as in 'commutes:Z0 Z1:2'")
    kind = kinds[check_choice("penalty", match[1].lower(), kinds)]
    return kind(label_or_file(match[2].strip()), float(match[3] or 1))


PENALTIES = Keyword(
    "commutes, anticommutes or orthogonal; a label, a parity or a file; and a weight (default: 1). "
    "May be repeated",
    lambda texts: list(map(_penalty, texts)),
    "KIND:OPERATOR:WEIGHT",
    repeated=True,
    describe=lambda value: penalties.described(penalties.named(value)) or None,
    keep=lambda value: tuple(penalties.named(value).values()) or None,
)
SEVERAL_OPERATORS = Keyword(
    describe=lambda values: list(map(label_or_digest, values)) or None,
    keep=lambda values: tuple(v if isinstance(v, str) else operator_or_label(v) for v in values),
)
QUASIENERGY = Keyword(
    "of a circuit: 0 (default) or pi",
    checked_quasienergy,
    describe=lambda given: checked_quasienergy(given) or None,
)
LATTICE = Keyword(describe=fingerprint, keep=lambda lattice: lattice)
# Of whatever concerns an autocorrelation.
SITE = Keyword("the reference is Z on this site, or at X,Y (default: the centre)", site_or_place)
REFERENCE = Keyword(
    "an operator in place of Z: a string such as 'X3 X4', or a file; for l-bits also start",
    label_or_file,
    describe=label_or_digest,
    keep=unless_label,
)
# Of a search for one operator.
ONE_OPERATOR = {
    "site": Keyword("start from Z on this site, or at X,Y (default: the centre)", site_or_place),
    "start": Keyword(
        "start from this string instead, as in 'Z3 Z4'",
        str,
        describe=label_or_digest,
        keep=unless_label,
    ),
    "basis": Keyword(describe=lambda basis: checksum(basis_operator(basis)), keep=basis_operator),
    "lattice": LATTICE,
    "quasienergy": QUASIENERGY,
}
BINARY_SEARCH = ONE_OPERATOR | {
    "penalties": PENALTIES,
    "callback": Keyword(describe=lambda _: "given"),
}
