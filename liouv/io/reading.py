"""Reading an operator from text, CSV, TSV, JSON, or what OpenFermion and PennyLane write."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from liouv.algebra.fermions import fermion_operator
from liouv.algebra.labels import LabelError, is_dense
from liouv.algebra.operator import Operator
from liouv.errors import check_choice
from liouv.io import tables
from liouv.io.cells import LabelReader, NumberReader, Term, is_label, is_number, tidy_label
from liouv.io.expressions import expression_terms, is_expression
from liouv.io.openfermion_binary import is_binary_save, read_binary_save
from liouv.io.tables import Column, Ignored, Table, heading, is_numbering
from liouv.io.text import (
    JSON_STRING,
    LineError,
    content_of,
    decoded,
    line_at,
    lines_of,
    naming,
    parse_json,
    plain_text,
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
_LADDER_MARK = re.compile(r"\s*+\^")
# The headings of a table. Of several sets for one column, the first is preferred.
_TERM = (
    {"term", "terms"},
    {"pauli", "paulis", "pauli string", "string", "operator", "op"},
    {"label"},
)
_COEFFICIENT = (
    {"coefficient", "coefficients", "coeff", "coeffs", "coef"},
    {"real", "re", "real part"},
    {"value", "weight", "amplitude", "coupling", "strength"},
)
_IMAGINARY = {"imag", "im", "imaginary", "imaginary part"}
_SITES = re.compile(r"(?:sites?|qubits?|wires?|indices|spins?|q) ?(?:[0-9]|[a-dijkl])?|[ijkl]")
_KNOWN = set().union(*_TERM, *_COEFFICIENT)


def read_operator(
    path: PathLike,
    format: str | None = None,
    *,
    order: str | None = None,
    encoding: str | None = None,
    ignore_columns: Ignored = (),
) -> Operator:
    """The sum of a file's terms, without a lattice; docs/files.md describes the formats.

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
        Of a file that is neither UTF-8 nor UTF-16 with its mark, such as "cp1251".
    ignore_columns
        The columns of a table to leave out: their headings, or their places counted from 1. Any
        other that liouv cannot use is an error, since it might change H.
    """
    if format is not None:
        check_choice("format", format, (*FORMATS, "pennylane"))
    labels = LabelReader(order)
    with naming(path):
        data = read_bytes(path)
        if format in (None, "openfermion") and is_binary_save(data):
            return read_binary_save(data)
        text = plain_text(decoded(data, encoding))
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
        delimiter = tables.find_delimiter(tables.table_rows(lines)) or (
            "\t" if format == "tsv" else ","
        )
        table = tables.read_table(lines, delimiter, path, _KNOWN, _holds_a_term, ignore_columns)
        return _assembled(_table_terms(table, labels))


def _guess_format(lines: list[str], suffix: str) -> str:
    head = [line for _, line in itertools.islice(content_of(lines), tables.HEAD_ROWS)]
    if not head:
        return "text"
    if _OPENFERMION_TITLE.fullmatch(head[0]):
        return "openfermion"
    term = _BRACKETED_TERM.match(head[0]) if head[0].endswith(("]", "+")) else None
    if term and (not term[1].strip(" +-") or is_number(_bare_factor(term[1]))):
        return "openfermion"
    typed = _TEXT_TERM.fullmatch(head[0])
    # Tabs serve as spaces, unless a later row shows that they part columns.
    has_columns = any("\t" in line and not tidy_label(line.partition("\t")[2]) for line in head)
    if typed and is_number(typed[1]) and tidy_label(typed[2]) and not has_columns:
        return "text"
    for line, mark in itertools.product(head, ";\t,|"):
        cells = [cell.strip(' "') for cell in line.split(mark)]
        is_header = sum(heading(cell)[0] in _KNOWN for cell in cells) > 1
        if is_header or (any(map(is_label, cells)) and any(map(is_number, cells))):
            return "csv"
    return suffix[1:] if suffix in (".csv", ".tsv") else "text"


def _check_version(version: str, line: int) -> None:
    """A spreadsheet may have written the number again, as 1.0 or 1E+00."""
    if version and not is_number(version):
        raise LineError(line, f"liouv_format must be a version such as 1, not {shown(version)}")
    if version and NumberReader().read(version, line) != 1:
        raise LineError(line, f"the file has format {version} and this liouv reads 1; upgrade it")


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


def _holds_a_term(cells: list[str]) -> bool:
    """Half a term counts, so that a broken first row is an error and not a title."""
    if any(heading(cell)[0] in _KNOWN for cell in cells) or (cells[1:] and is_numbering(cells)):
        return False
    if any(len(cell) > 1 and is_dense(cell) for cell in cells):
        return True
    return any(is_number(cell) or tidy_label(cell) not in (None, "I") for cell in cells)


def _table_terms(table: Table, labels: LabelReader) -> Iterator[Term]:
    imaginary, version = table.named(_IMAGINARY), table.named({"liouv format"})
    if version is not None:
        _check_version(version.cells[0], table.lines[0])
    # A column with none of the usual headings is told by its first cell.
    free = [column for column in table.columns if column not in (imaginary, version)]
    numbered = [column for column in free if tidy_label(column.cells[0])]
    labelled = numbered or [column for column in free if is_label(column.cells[0])]
    term = table.named(*_TERM) or _only(labelled, "term", table)
    places = [column for column in free if _SITES.fullmatch(column.name)]
    if not term.cells[0].isalpha():  # the terms have their sites, so "i" may count the rows
        places = [
            column for column in places if column.name != "i" or not is_numbering(column.cells)
        ]
    numeric = [column for column in free if is_number(column.cells[0]) and column not in places]
    real = table.named(*_COEFFICIENT) or _only(numeric, "coefficient", table)
    table.refuse_unread(term, real, imaginary, version, *places)
    if imaginary is None:
        values = table.numbers(real)[:, 0]
    else:
        values = table.numbers(real, imaginary) @ [1, 1j]
    for row, (line, value) in enumerate(zip(table.lines, values.tolist(), strict=True)):
        label = term.cells[row]
        if places and (sites := " ".join(column.cells[row] for column in places).strip()):
            label = _placed(label, sites, line)
        yield line, labels.read(label, line), value


def _only(columns: list[Column], what: str, table: Table) -> Column:
    if len(columns) != 1:
        row = ", ".join(column.cells[0] for column in table.columns)
        raise LineError(
            table.lines[0],
            f"{len(columns) or 'no'} cells could be the {what} in {shown(row)}; a row needs a "
            "term such as 'X0 Z1' and a number, and further columns need a header with 'term' and "
            "'coefficient'",
        )
    return columns[0]


def _placed(term: str, cells: str, line: int) -> str:
    """The label of a `term` whose sites stand in other `cells`."""
    sites = [word.removesuffix(".0") for word in re.findall(r"[^\s,;()\[\]]+", cells)]
    if not term.isalpha():  # it has sites of its own
        if not set(sites) <= set(re.findall("[0-9]+", term)):
            cause = f"the term {shown(term)} is not on the sites {shown(cells)} that its row has"
            raise LineError(line, f"{cause}; ignore_columns= or --ignore-columns leaves those out")
        return term
    if term.upper() == "I" and not sites:
        return term
    if len(sites) != len(term) or not all(site.isdecimal() for site in sites):
        raise LineError(line, f"the term {shown(term)} needs {len(term)} sites, not {shown(cells)}")
    return " ".join(letter + site for letter, site in zip(term, sites, strict=True))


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
        _check_version(version[1], 1)
    numbers = NumberReader()
    for count, (number, line) in enumerate(_one_to_a_line(content_of(lines))):
        if count == 0 and _is_header(line):
            continue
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


def _is_header(line: str) -> bool:
    words = re.sub(r"[\[(].*?[\])]", "", line[:200]).split()  # without their units
    return bool(words) and all(heading(word)[0] in _KNOWN for word in words)


def _from_openfermion(lines: list[str], labels: LabelReader) -> Operator:
    terms: list[Term] = []
    numbers, kind, unfinished = NumberReader(), "", False
    for number, line in content_of(lines):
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
        if isinstance(label, _Pairs):
            factors = [f"{letter}{site}" for site, letter in label]
            if all(re.fullmatch("[IXYZixyz][0-9]+", factor) for factor in factors):
                label = " ".join(factors)
        if isinstance(label, str):
            return label, value
    raise LineError(
        index, 'this is no pair such as ["X0 X1", 0.25] or [{"0": "X", "1": "X"}, 0.25]'
    )


def _json_terms(pairs: Iterable[tuple[str, Any]], labels: LabelReader) -> Iterator[Term]:
    numbers = NumberReader()
    for index, (key, value) in enumerate(pairs):
        if key == "liouv_format":
            _check_version(str(value), index)
            continue
        label = labels.read(key or "I", index)
        if not isinstance(value, str):
            raise LineError(
                index, f'the coefficient of {shown(key)} must be a number, or text such as "(1+2j)"'
            )
        if "," in value:
            raise LineError(index, f"{shown(value)} has a comma; JSON takes a decimal point")
        yield index, label, numbers.read(value.strip(), index)
