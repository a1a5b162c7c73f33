"""Operators as PennyLane prints them: "0.5 * (X(0) @ X(1)) + 2.0 * Z(0)". Nothing is evaluated."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from liouv.io.cells import NumberReader, Term
from liouv.io.text import MAX_NESTING, LineError, shown

MAX_EXPANDED = 10**6  # the terms that multiplying out sums may add
_PAULI = (
    r"(?:qml\.|qp\.)?(?:Pauli)?(?P<letter>[XYZ]) ?"
    r"\( *+(?:wires *+= *+)?\[?(?P<wire>[^\])\n]{1,60})\]? *+\)"
)
_TOKEN = re.compile(
    rf"(?P<space>\s++|#[^\n]*+)|(?P<pauli>{_PAULI})"
    r"|(?P<identity>(?:qml\.|qp\.)?I(?:dentity)?\b(?:\([^()]*+\))?)"
    r"|(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?j?)|(?P<mark>[-+*@()])",
    re.I,
)
_OPENING = re.compile(
    r"(?:\s++|#[^\n]*+)*+(?:[^\n#]{0,200}\n){0,2}?[^\n#]{0,200}?"
    rf"\b(?:{_PAULI}|I(?:dentity)?\([^()]*+\))",
    re.I,
)
_CELL_END = re.compile(r'\)(?:[ "]*+[,;|]|\t *+[-+.0-9])')

# A product's line, its letter on each site, and its coefficient.
_Product = tuple[int, dict[int, str], complex]


class _Token(NamedTuple):
    kind: str
    match: re.Match[str] | None
    line: int

    @property
    def text(self) -> str:
        return self.match[0] if self.match else ""


def is_expression(text: str) -> bool:
    """Whether a Pauli operator such as X(0) stands near the beginning, and outside any table."""
    opening = _OPENING.match(text)
    if opening is None or _CELL_END.search(text, opening.end() - 1, opening.end() + 200):
        return False
    try:
        return bool(list(_tokens(opening[0])))
    except LineError:
        return False


def expression_terms(text: str) -> Iterator[Term]:
    for line, letters, value in _Parser(text).whole():
        yield line, " ".join(f"{letter}{site}" for site, letter in letters.items()), value


def _tokens(text: str) -> Iterator[_Token]:
    position, line = 0, 1
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            rest = text[position : position + 60].partition("\n")[0]
            raise LineError(line, f"{shown(rest)} is not part of a sum such as 0.5 * X(0) @ X(1)")
        if match.lastgroup != "space":
            yield _Token(match.lastgroup or "", match, line)
        position, line = match.end(), line + match[0].count("\n")
    yield _Token("end", None, line)


class _Parser:
    """Recursive descent over sums of products of factors."""

    def __init__(self, text: str) -> None:
        self._tokens, self._numbers, self._expanded = _tokens(text), NumberReader(), 0
        self._last = self._next = next(self._tokens)

    def whole(self) -> list[_Product]:
        products = self._sum(0)
        # A new line also begins a new term.
        while self._next.kind != "end" and self._next.line > self._last.line:
            products += self._sum(0)
        if self._next.kind != "end":
            raise self._unexpected("+ or *")
        return products

    def _take(self) -> _Token:
        self._last, self._next = self._next, next(self._tokens, self._next)
        return self._last

    def _sum(self, depth: int) -> list[_Product]:
        products = self._product(depth)
        while self._next.text in ("+", "-"):
            products += self._product(depth)
        return products

    def _product(self, depth: int) -> list[_Product]:
        products = self._factor(depth)
        while self._next.text in ("*", "@"):
            line = self._take().line
            others = self._factor(depth)
            self._expanded += (len(products) - 1) * (len(others) - 1)
            if self._expanded > MAX_EXPANDED:
                raise LineError(line, f"multiplying out the sums adds over {MAX_EXPANDED:,} terms")
            products = [_times(left, right) for left in products for right in others]
        return products

    def _factor(self, depth: int) -> list[_Product]:
        sign = 1
        while self._next.text in ("+", "-"):
            sign *= -1 if self._take().text == "-" else 1
        if self._next.kind in ("mark", "end") and self._next.text != "(":
            raise self._unexpected("a number or an operator")
        token = self._take()
        if token.kind == "number":
            return [(token.line, {}, sign * self._numbers.read(token.text, token.line))]
        if token.kind == "identity":
            return [(token.line, {}, sign)]
        if token.kind == "pauli":
            return [(token.line, _letter_on_site(token), sign)]
        if depth == MAX_NESTING:
            raise LineError(token.line, f"brackets nest deeper than the limit of {MAX_NESTING}")
        products = self._sum(depth + 1)
        if self._next.text != ")":
            raise self._unexpected("a closing bracket")
        self._take()
        if not any(letters for _, letters, _ in products):  # a number such as (1+2j)
            products = [(token.line, {}, sum(value for _, _, value in products))]
        return [(line, letters, sign * value) for line, letters, value in products]

    def _unexpected(self, wanted: str) -> LineError:
        if self._next.kind == "end":
            return LineError(self._last.line, f"{wanted} is missing, so the file may be cut short")
        return LineError(self._next.line, f"expected {wanted}, not {shown(self._next.text)}")


def _letter_on_site(token: _Token) -> dict[int, str]:
    assert token.match is not None
    if not re.fullmatch("[0-9]{1,19}", wire := token.match["wire"].strip()):
        raise LineError(
            token.line,
            f"the wire in {shown(token.text)} is no site number; convert the operator itself, "
            "with liouv.io.from_pennylane or from_cirq",
        )
    return {int(wire): token.match["letter"].upper()}


def _times(left: _Product, right: _Product) -> _Product:
    letters, value = dict(left[1]), left[2] * right[2]
    for site, second in right[1].items():
        first = letters.pop(site, None)
        if first is None:
            letters[site] = second
        elif first != second:
            letters[site] = "XYZ".replace(first, "").replace(second, "")
            value *= 1j if first + second in "XYZX" else -1j
    return left[0], letters, value
