"""The values of flags, as people type them."""

import re
from fractions import Fraction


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


def number_or_auto(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else float(text)
