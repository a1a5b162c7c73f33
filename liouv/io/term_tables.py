"""Terms from CSV and TSV files."""

import itertools
import re
import warnings
from collections.abc import Iterator

from liouv.algebra.labels import is_dense
from liouv.errors import FileWarning
from liouv.io.cells import LabelReader, NumberReader, is_label, is_number, tidy_label
from liouv.io.tables import (
    DELIMITERS,
    HEAD_ROWS,
    Head,
    check_width,
    headings,
    is_numbered,
    named_column,
    read_head,
    rows_of,
)
from liouv.io.text import LineError, shown

Term = tuple[int, str, complex]
TERM_NAMES = (
    {"term", "terms"},
    {"pauli", "paulis", "pauli string", "string", "operator", "op"},
    {"label"},
)
COEFFICIENT_NAMES = (
    {"coefficient", "coefficients", "coeff", "coeffs", "coef"},
    {"real", "re", "real part"},
    {"value", "weight", "amplitude", "coupling", "strength"},
)
_IMAGINARY_NAMES = ({"imag", "im", "imaginary", "imaginary part"},)
_SITES_NAME = re.compile(r"(?:sites?|qubits?|wires?|indices|spins?|q) ?(?:[0-9]|[a-dijkl])?|[ijkl]")
KNOWN_NAMES = set().union(*TERM_NAMES, *COEFFICIENT_NAMES)
VERSION_NAME = "liouv format"


def find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that first sets a term and a number, or their headings, in cells apart."""
    first_lines = {}
    for delimiter in DELIMITERS:
        try:
            for number, cells in itertools.islice(rows_of(lines, delimiter), HEAD_ROWS):
                known = KNOWN_NAMES.intersection(headings(cells)[0])
                if len(known) > 1 or (any(map(is_label, cells)) and any(map(is_number, cells))):
                    first_lines[delimiter] = number
                    break
        except LineError:
            continue  # its quotes belong to another delimiter
    return min(first_lines, key=first_lines.__getitem__, default=None)


def table_terms(
    lines: list[str], delimiter: str, path: object, labels: LabelReader
) -> Iterator[Term]:
    rows = rows_of(lines, delimiter)
    head = read_head(rows, _is_data, KNOWN_NAMES, path)
    term, real, imaginary = _columns(head)
    width = len(head.names or head.first[1])
    if VERSION_NAME in head.names:
        check_version((head.first[1] + [""] * width)[head.names.index(VERSION_NAME)], head.first[0])
    numbers = NumberReader(commas_are_decimal=delimiter == ";")
    spare = [k for k in range(width) if k not in (term, real, imaginary)]
    names = head.names or [f"number {k + 1}" for k in range(width)]
    placing = [k for k in spare if _SITES_NAME.fullmatch(names[k])]
    spare = [k for k in spare if names[k] != VERSION_NAME and (k or names[k])]
    unread: set[int] = set()
    for row in itertools.chain([head.first], rows):
        number, cells = row
        if len(cells) != width:
            check_width(row, width)
            cells += [""] * width
        if not head.names and width > 2 and sum(bool(tidy_label(cell)) for cell in cells) > 1:
            raise LineError(number, "several cells hold a term; name the columns in a header")
        value = numbers.read(cells[real], number)
        if imaginary is not None:
            value += 1j * numbers.read(cells[imaginary], number)
        label, used = cells[term], []
        if placing and label.isalpha() and any(cells[k] for k in placing):
            label, used = _placed(label, [cells[k] for k in placing], number), placing
        unread.update(k for k in spare if cells[k] and k not in used)
        yield number, labels.read(label, number), value
    numbers.check_marks()
    if unread:
        listed = ", ".join(repr(names[k] or f"number {k + 1}") for k in sorted(unread))
        warnings.warn(f"{path}: these columns were not read: {listed}", FileWarning, 2)


def _placed(letters: str, cells: list[str], line: int) -> str:
    """The label of some letters, whose sites stand in other cells."""
    sites = [word.removesuffix(".0") for word in re.findall(r"[^\s,;()\[\]]+", " ".join(cells))]
    if letters.upper() == "I" and not sites:
        return letters
    if len(sites) != len(letters) or not all(site.isdecimal() for site in sites):
        raise LineError(
            line,
            f"the term {shown(letters)} needs {len(letters)} sites, not {shown(' '.join(cells))}",
        )
    factors = zip(letters.upper(), sites, strict=True)
    return " ".join(letter + site for letter, site in factors if letter != "I") or "I"


def check_version(version: str, line: int) -> None:
    """A spreadsheet may have written the number again, as 1.0 or 1E+00."""
    if version and not is_number(version):
        raise LineError(line, f"liouv_format must be a version such as 1, not {shown(version)}")
    if version not in ("", "1") and NumberReader().read(version, line) != 1:
        raise LineError(line, f"the file has format {version} and this liouv reads 1; upgrade it")


def _is_data(cells: list[str]) -> bool:
    """Half a term counts, so that a broken first row is an error and not a title."""
    if KNOWN_NAMES.intersection(headings(cells)[0]) or (any(cells[1:]) and is_numbered(cells)):
        return False
    if sum(map(bool, cells)) > 1 and any(len(cell) > 1 and is_dense(cell) for cell in cells):
        return True
    return any(map(is_number, cells)) or any(tidy_label(cell) not in (None, "I") for cell in cells)


def _columns(head: Head) -> tuple[int, int, int | None]:
    line, cells = head.first
    term = named_column(head.names, TERM_NAMES, line - 1)
    real = named_column(head.names, COEFFICIENT_NAMES, line - 1)
    imaginary = named_column(head.names, _IMAGINARY_NAMES, line - 1)
    if term is None:
        numbered = [k for k, cell in enumerate(cells) if tidy_label(cell)]
        term = _only(
            numbered or [k for k, cell in enumerate(cells) if is_label(cell)], "term", line
        )
    if real is None:
        numeric = [k for k, cell in enumerate(cells) if is_number(cell) and k != imaginary]
        if len(numeric) > 1 and head.names[:1] == [""] and cells[0].isdigit():
            numeric.remove(0)  # the index column of pandas
        real = _only(numeric, "coefficient", line)
    if max(term, real) >= len(head.names or cells):
        raise LineError(line, "the row has more columns than the header")
    return term, real, imaginary


def _only(columns: list[int], what: str, line: int) -> int:
    if len(columns) != 1:
        raise LineError(
            line,
            f"{len(columns) or 'no'} cells could be the {what}; a row needs a term such as 'X0 Z1' "
            "and a number, and further columns need a header with 'term' and 'coefficient'",
        )
    return columns[0]
