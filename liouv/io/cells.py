"""Numbers and labels as people type them."""

import math
import re

from liouv.algebra.labels import MAX_SITE, DenseLabels, is_dense
from liouv.io.text import LineError, shown

Term = tuple[int, str, complex]  # its line, its label and its coefficient
_REAL = r"(?:[0-9]++(?:[.,][0-9]*+)?|[.,][0-9]++)(?:[ed][+-]?[0-9]++)?"
_NUMBER = re.compile(
    rf"(?P<real>(?:[+-] *+)?{_REAL}(?!j))?(?P<imaginary>(?(real) *+[+-]|[+-]?) *+{_REAL}j)?", re.I
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}\.[0-9]{1,20}(?:e[+-][0-9]{2})?")
# 1,250 may be a thousand and more, or one and a quarter.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_PLAIN_LABEL = re.compile(r"[XYZAB][0-9]++(?: [XYZAB][0-9]++)*+")
_SITES_FIRST = re.compile(r"(?:[0-9]++\s++[XYZI](?:\s++|$))++")
_FACTOR = re.compile(r"([XYZABI])\s*+_?\s*+(?:\{([0-9]++)\}|\(([0-9]++)\)|([0-9]++))\s*+[*@]?\s*+")


def is_number(text: str) -> bool:
    return bool(text) and _NUMBER.fullmatch(_unbracketed(text)) is not None


class NumberReader:
    """Reads the numbers of one file, which must agree on their decimal mark."""

    def __init__(self, commas_are_decimal: bool = False) -> None:
        self._settled = commas_are_decimal
        self._first_comma: tuple[int, str] | None = None
        self._first_point: int | None = None

    def read(self, text: str, line: int) -> complex:
        if "." in text and self._first_point is None:
            self._first_point = line
        if _PLAIN_NUMBER.fullmatch(text):
            return float(text)
        match = _NUMBER.fullmatch(_unbracketed(text))
        if match is None or not match[0]:
            cause = f"{shown(text)} is not a finite number" if text else "the number is missing"
            raise LineError(line, cause)
        if text.startswith("(") and not match["imaginary"] and match[0][0] not in "+-":
            raise LineError(
                line, f"spreadsheets write a negative number as {shown(text)}; use a sign"
            )
        if "," in text:
            if self._first_comma is None:
                self._first_comma = line, text
            if not _GROUPED.fullmatch(text):
                self._settled = True
        real, imaginary = (_real(part or "0", line) for part in match.groups())
        return complex(real, imaginary) if imaginary else real

    def check_marks(self) -> None:
        if self._first_comma is None:
            return
        line, text = self._first_comma
        if self._first_point is not None:
            raise LineError(
                line,
                f"{shown(text)} has a comma but line {self._first_point} has a decimal point; "
                "use one decimal mark and no thousands separator",
            )
        if not self._settled:
            raise LineError(line, f"the comma in {shown(text)} may mark decimals or thousands")


def read_site(text: str, line: int) -> int:
    exact = re.fullmatch("[0-9]{1,19}", text)
    value = int(text) if exact else NumberReader().read(text, line)
    if value.imag or value.real % 1 or not 0 <= value.real <= (MAX_SITE if exact else 2**53):
        raise LineError(line, f"{shown(text)} is not a site number from 0 to {MAX_SITE:.0e}")
    return int(value.real)


def tidy_label(text: str) -> str | None:
    """The label as `Operator` spells it, or None if `text` is none."""
    if _PLAIN_LABEL.fullmatch(text):
        return text
    text = text.strip().upper()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1].strip() or "I"
    if text in ("I", "ID", "IDENTITY"):
        return "I"
    if _SITES_FIRST.fullmatch(text):
        text = re.sub(r"([0-9]+)\s+(.)", r"\2\1", text)
    factors, position = [], 0
    while match := _FACTOR.match(text, position):
        position = match.end()
        if match[1] != "I":
            factors.append(match[1] + (match[2] or match[3] or match[4]))
    return (" ".join(factors) or "I") if 0 < position == len(text) else None


def is_label(text: str) -> bool:
    """Whether `text` is a label, with site numbers or dense."""
    return tidy_label(text) is not None or is_dense(text.strip().upper())


class LabelReader:
    """Reads the labels of one file; dense ones only if their `order` is given."""

    def __init__(self, order: str | None) -> None:
        self._dense = None if order is None else DenseLabels(order)

    def read(self, text: str, line: int) -> str:
        if (label := tidy_label(text)) is not None:
            return label
        if not is_dense(letters := text.strip().upper()):
            problem = f"{shown(text)} is not a term" if letters else "the term is missing"
            raise LineError(line, f"{problem}; write it as in 'X0 Z12', or 'I' for the identity")
        if self._dense is None:
            raise LineError(
                line,
                f"{shown(text)} has no site numbers, and a dense label does not say at which end "
                "site 0 is; name the order (order=, or --label-order): 'left-to-right' or, as in "
                "Qiskit, 'right-to-left'",
            )
        try:
            return self._dense.numbered(letters)
        except ValueError as error:
            raise LineError(line, error) from None


def safe_cell(text: str) -> str:
    """`text` in a form that no spreadsheet takes for a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text


def _unbracketed(text: str) -> str:
    return text[1:-1].strip() if text.startswith("(") and text.endswith(")") else text


def _real(text: str, line: int) -> float:
    plain = text.lower().replace("d", "e").replace(",", ".").replace(" ", "").rstrip("j")
    value = float(plain)
    if math.isinf(value) or (value == 0 and plain.partition("e")[0].strip("+-0.")):
        raise LineError(line, f"{shown(text)} is beyond the range of double precision")
    return value
