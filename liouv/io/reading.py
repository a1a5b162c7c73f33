"""Reading an operator from text, CSV, TSV, JSON, or what OpenFermion and PennyLane write."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from liouv.algebra.fermions import fermion_operator
from liouv.algebra.labels import LabelError
from liouv.algebra.operator import Operator
from liouv.errors import check_choice
from liouv.io.cells import LabelReader, NumberReader, is_label, is_number, tidy_label
from liouv.io.expressions import expression_terms, is_expression
from liouv.io.openfermion_binary import is_binary_save, read_binary_save
from liouv.io.tables import HEAD_ROWS, headings
from liouv.io.term_tables import KNOWN_NAMES, Term, check_version, find_delimiter, table_terms
from liouv.io.text import (
    JSON_STRING,
    LineError,
    decoded,
    line_at,
    lines_of,
    naming,
    parse_json,
    read_bytes,
    shown,
)
from liouv.runtime.atomic import PathLike

FORMATS = ("text", "csv", "tsv", "json", "openfermion")
_VERSION_COMMENT = re.compile(r"# liouv operator, format (\S+)")
_TEXT_TERM = re.compile(r"(\([^()]*+\)|(?:[+-]\s*+)?[^\s*]++)\s*+\*?\s*+(.*)")
_LABEL_FIRST = re.compile(r"([A-Za-z][^():=]*?)(?:[:=*]| [:=*]|(?= )) ?(\([^()]*+\)|[^\s()*]++)")
_BRACKETED_TERM = re.compile(r"([^\[\]]*+)\[([^\[\]]*+)\]\s*+(\+?)\s*+")
_OPENFERMION_TITLE = re.compile(r"(\w+)Operator\s*:", re.I)
_JSON_START = re.compile(r"\s*+(?:\[\s*+\[|\{)")
_FCIDUMP = re.compile(r"\s*+[&$]FCI\b", re.I)
_LADDER_MARK = re.compile(r"\s*+\^")


def read_operator(
    path: PathLike,
    format: str | None = None,
    *,
    order: str | None = None,
    encoding: str | None = None,
) -> Operator:
    """The operator in a file; docs/files.md describes the formats and the limits.

    Parameters
    ----------
    path
        The file.
    format
        "text", "csv", "tsv", "json", "openfermion" or "pennylane". By default the content decides.
    order
        For dense labels such as ``IXZY``: "left-to-right" if the first letter is site 0, and
        "right-to-left" if the last one is, as in Qiskit.
    encoding
        The file's code page, such as "cp1251". Unicode needs none.

    Returns
    -------
    Operator
        The sum of the file's terms. It has no lattice.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "h.txt")
    ...     _ = path.write_text("IXZ 0.5")
    ...     read_operator(path, order="left-to-right")
    Operator({'X1 Z2': 0.5})
    """
    if format is not None:
        check_choice("format", format, (*FORMATS, "pennylane"))
    labels = LabelReader(order)
    with naming(path):
        data = read_bytes(path)
        if format in (None, "openfermion") and is_binary_save(data):
            return read_binary_save(data)
        text = decoded(data, encoding)
        if _FCIDUMP.match(text):
            raise LineError(
                1,
                "this is an FCIDUMP file of integrals, which liouv does not read; load it with "
                "pyscf.tools.fcidump.read, and give liouv OpenFermion's operator of the integrals",
            )
        suffix = Path(path).suffix.lower()
        if format == "json" or (not format and (suffix == ".json" or _JSON_START.match(text))):
            return _from_json(text, labels)
        if format == "pennylane" or (not format and is_expression(text)):
            return _assembled(expression_terms(text))
        lines = lines_of(text)
        format = format or _guess_format(lines, suffix)
        if format == "openfermion":
            return _from_openfermion(lines, labels)
        if format == "text":
            return _assembled(_text_terms(lines, labels))
        delimiter = find_delimiter(lines) or ("\t" if format == "tsv" else ",")
        return _assembled(table_terms(lines, delimiter, path, labels))


def _content(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, 1):
        if bare := line.partition("#")[0].strip():
            yield number, bare


def _guess_format(lines: list[str], suffix: str) -> str:
    head = [line for _, line in itertools.islice(_content(lines), HEAD_ROWS)]
    if not head:
        return "text"
    term = _BRACKETED_TERM.match(head[0])
    if term and term[1].strip(" +-") and not is_number(_bare_factor(term[1])):
        term = None
    if _OPENFERMION_TITLE.fullmatch(head[0]) or (term and head[0].endswith(("]", "+"))):
        return "openfermion"
    typed = _TEXT_TERM.fullmatch(head[0])
    # Tabs serve as spaces, unless a later row shows that they part columns.
    columns = any("\t" in line and not tidy_label(line.partition("\t")[2]) for line in head)
    if typed and is_number(typed[1]) and tidy_label(typed[2]) and not columns:
        return "text"
    if find_delimiter(lines):
        return "csv"
    return suffix[1:] if suffix in (".csv", ".tsv") else "text"


def _assembled(terms: Iterable[Term], build: Callable[[Any], Operator] = Operator) -> Operator:
    lines, pairs = [], []
    for line, label, value in terms:
        lines.append(line)
        pairs.append((label, value))
    if not pairs:
        raise LineError(None, "the file holds no terms")
    try:
        return build(pairs)
    except LabelError as error:
        raise LineError(lines[error.index], error) from None
    except ValueError as error:
        raise LineError(None, error) from None


def _one_to_a_line(content: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Joins each label with the next line, if the file begins with a label and then a number."""
    head = list(itertools.islice(content, 2))
    content = itertools.chain(head, content)
    if len(head) < 2 or not (is_label(head[0][1]) and is_number(head[1][1])):
        yield from content
        return
    for number, label in content:
        if not is_number(value := next(content, (0, ""))[1]):
            raise LineError(
                number, f"{shown(label)} is not followed by a line with its coefficient"
            )
        yield number, f"{value.replace(' ', '')} {label}"


def _text_terms(lines: list[str], labels: LabelReader) -> Iterator[Term]:
    if version := _VERSION_COMMENT.fullmatch(lines[0].strip()):
        check_version(version[1], 1)
    numbers = NumberReader()
    for count, (number, line) in enumerate(_one_to_a_line(_content(lines))):
        if count == 0 and KNOWN_NAMES.issuperset(headings(line.split(), spaced=True)[0]):
            continue  # column headings
        match = _TEXT_TERM.fullmatch(line)
        if match and not (match[1][0].isalpha() and match[1].lower() not in ("nan", "inf")):
            coefficient, label = match.groups()
        elif (match := _LABEL_FIRST.fullmatch(" ".join(line.split()))) and is_label(match[1]):
            label, coefficient = match.groups()
        else:
            raise LineError(
                number,
                f"{shown(line)} is not a coefficient and then a term, as in '0.25 X0 X1', nor a "
                "term and then its coefficient; a comment begins with #",
            )
        value = numbers.read(coefficient, number)
        yield number, labels.read(label, number), value
    numbers.check_marks()


def _from_openfermion(lines: list[str], labels: LabelReader) -> Operator:
    terms: list[Term] = []
    numbers, kind, unfinished = NumberReader(), "", False
    for number, line in _content(lines):
        if not (terms or kind) and (title := _OPENFERMION_TITLE.fullmatch(line)):
            kind = title[1].lower()
            if kind not in ("qubit", "fermion"):
                raise LineError(number, f"only qubit and fermion operators are read, not {line}")
            continue
        position = 0
        while position < len(line):
            match = _BRACKETED_TERM.match(line, position)
            if match is None:
                cause = f"{shown(line[position:])} is not a term such as '0.5 [X0 Y3]'"
                raise LineError(number, cause)
            factor = _bare_factor(match[1])
            value = numbers.read(factor + "1" if factor in "+-" else factor, number)
            terms.append((number, match[2].strip(), value))
            position, unfinished = match.end(), bool(match[3])
    if unfinished:
        raise LineError(terms[-1][0], "the last term ends with +, so the file may be cut short")
    numbers.check_marks()
    first = next((label for _, label, _ in terms if label), "")
    if kind == "fermion" or (not kind and first[:1].isdigit()):
        spaced = ((k, _LADDER_MARK.sub("^ ", label), value) for k, label, value in terms)
        return _assembled(spaced, fermion_operator)
    return _assembled((k, labels.read(label or "I", k), value) for k, label, value in terms)


def _bare_factor(text: str) -> str:
    """The number before a bracketed term, which older PennyLane prints as in "+ (0.25)"."""
    bare = text.strip().removeprefix("+").lstrip()
    while bare.startswith("(") and bare.endswith(")"):
        bare = bare[1:-1]
    return bare


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with its repeated keys."""


def _from_json(text: str, labels: LabelReader) -> Operator:
    as_text = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), str)
    pairs = parse_json(text, object_pairs_hook=_Pairs, **as_text)
    if not isinstance(pairs, list):
        raise LineError(1, 'the JSON must be one object, as in {"X0 X1": 0.25}, or a list of pairs')
    try:
        listed = pairs if isinstance(pairs, _Pairs) else map(_listed_term, itertools.count(), pairs)
        return _assembled(_json_terms(listed, labels))
    except LineError as error:
        if error.line is not None and not isinstance(pairs, _Pairs):
            raise LineError(None, f"item {error.line + 1} of the list: {error}") from None
        if error.line is not None:  # so far it counts keys
            strings = re.finditer(JSON_STRING + r"(\s*+:)?", text)
            keys = (match.start() for match in strings if match[1])
            error.line = line_at(text, next(itertools.islice(keys, error.line, None)))
        raise


def _listed_term(index: int, item: Any) -> tuple[str, Any]:
    """From a label, or an object of sites and their letters, and a coefficient in either order."""
    if type(item) is list and len(item) == 2:
        label, value = item[::-1] if isinstance(item[0], str) and is_number(item[0]) else item
        if isinstance(label, _Pairs) and all(
            k.isdecimal() and v in (*"IXYZixyz",) for k, v in label
        ):
            label = " ".join(letter + site for site, letter in label)
        if isinstance(label, str):
            return label, value
    raise LineError(
        index, 'this is no pair such as ["X0 X1", 0.25] or [{"0": "X", "1": "X"}, 0.25]'
    )


def _json_terms(pairs: Iterable[tuple[str, Any]], labels: LabelReader) -> Iterator[Term]:
    numbers = NumberReader()
    for index, (key, value) in enumerate(pairs):
        if key == "liouv_format":
            check_version(str(value), index)
            continue
        label = labels.read(key or "I", index)
        if not isinstance(value, str):
            raise LineError(
                index, f'the coefficient of {shown(key)} must be a number, or text such as "(1+2j)"'
            )
        if "," in value:
            raise LineError(index, f"{shown(value)} has a comma; JSON takes a decimal point")
        yield index, label, numbers.read(value.strip(), index)
