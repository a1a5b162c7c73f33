"""Tables of numbers from text, CSV or .npy files, as people, NumPy and pandas write them."""

import io
import itertools
import math
import re
import tokenize
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from liouv.algebra.labels import MAX_SITE
from liouv.errors import FileWarning
from liouv.io.cells import NumberReader, is_number
from liouv.io.tables import (
    HEAD_ROWS,
    Row,
    check_width,
    headings,
    is_numbered,
    named_column,
    read_head,
    rows_of,
)
from liouv.io.text import LineError, decoded, lines_of, read_bytes, shown
from liouv.lattice.weights import WEIGHT_NAMES
from liouv.runtime.atomic import PathLike

SITE = ({"site", "sites", "node", "site index", "site id", "site number"}, {"index", "i", "id"})
FIELD = ({"field", "fields", "h", "hz", "h i", "h z"}, {"potential", "value", "disorder"})
ENDS = (
    ({"source", "from", "i", "u", "a", "site1", "site 1", "site a", "site i", "node1", "node 1"},),
    ({"target", "to", "j", "v", "b", "site2", "site 2", "site b", "site j", "node2", "node 2"},),
)
AXES = (({"x"},), ({"y"},), ({"z"},))
SITE_NAMES = set().union(*SITE)
KNOWN = SITE_NAMES.union(*FIELD, *itertools.chain(*ENDS, *AXES), WEIGHT_NAMES)
_LOOKS_NUMERIC = re.compile(r"[+-]?\.?[0-9]\S*|[+-]?(?:nan|inf)", re.I)


class Table(NamedTuple):
    """Rows of text. `indexed` says that pandas's index column has been taken off."""

    path: PathLike
    rows: list[Row]
    delimiter: str | None
    names: list[str]
    units: list[str]
    indexed: bool = False

    @property
    def line(self) -> int:
        return self.rows[0][0]

    @property
    def width(self) -> int:
        return len(self.names or self.rows[0][1])

    def column(self, choices: tuple[set[str], ...]) -> int | None:
        return named_column(self.names, choices, self.line - 1)

    def cells(self, columns: list[int]) -> Iterator[tuple[int, str]]:
        for row in self.rows:
            check_width(row, self.width)
            for column in columns:
                yield row[0], row[1][column] if column < len(row[1]) else ""

    def reals(self, columns: list[int]) -> np.ndarray:
        numbers, values = NumberReader(self.delimiter == ";"), []
        for line, text in self.cells(columns):
            values.append(numbers.read(text, line))
            if values[-1].imag:
                raise LineError(line, f"{shown(text)} is not real")
        numbers.check_marks()
        return np.array(values, float).reshape(-1, len(columns))

    def sites(self, columns: list[int]) -> np.ndarray:
        values = [read_site(text, line) for line, text in self.cells(columns)]
        return np.array(values, np.int64).reshape(-1, len(columns))

    def whole_numbers(self, column: int) -> np.ndarray | None:
        """The column, if all of it could be site numbers."""
        try:
            return self.sites([column])[:, 0]
        except LineError:
            return None

    def first_column_counts(self) -> bool:
        """Whether it runs 0, 1, 2, … or 1, 2, 3, …, written as integers."""
        start = self.rows[0][1][0]
        counted = (row[1][0] == str(k) for k, row in enumerate(self.rows, int(start == "1")))
        return len(self.rows) > 1 and all(counted)

    def first_column_may_be_sites(self) -> bool:
        """Whether it holds each of the numbers from 0 or 1 on once, however they are written."""
        numbers = self.whole_numbers(0)
        if numbers is None or len(numbers) < 2 or numbers.min() > 1:
            return False
        return bool(np.all(np.diff(np.sort(numbers)) == 1))

    def warn(self, line: int, text: str) -> None:
        warnings.warn(f"{self.path}, line {line}: {text}", FileWarning, 3)

    def warn_of_unread(self, read: Iterable[int | None], remedy: str = "") -> None:
        """Name the columns that hold anything and were left out."""
        filled = {k for _, cells in self.rows for k, cell in enumerate(cells[: self.width]) if cell}
        names = self.names or [""] * self.width
        for column in sorted(filled - set(read)):
            name = repr(names[column]) if names[column] else f"number {column + 1}"
            self.warn(self.line, f"the column {name} was not read{remedy and '; '}{remedy}")


def load(path: PathLike, encoding: str | None) -> list[str] | np.ndarray:
    """The lines of a text file, or the array in a .npy file."""
    data = read_bytes(path)
    return _from_npy(data) if data.startswith(b"\x93NUMPY") else lines_of(decoded(data, encoding))


def table_of(lines: list[str], path: PathLike, by_index: bool = True) -> Table:
    """The table without an index column; `by_index` first puts its rows in that column's order."""
    delimiter = _delimiter(lines)

    def is_data(cells: list[str]) -> bool:
        # A title that spaces cut up may hold a number, but does not begin with one.
        return any(map(_LOOKS_NUMERIC.fullmatch, cells if delimiter else cells[:1]))

    later = rows_of(lines, delimiter)
    names, units, first = read_head(later, is_data, KNOWN, path, spaced=delimiter is None)
    rows = [first, *later]
    filled = max(max(k + 1 for k, cell in enumerate(cells) if cell) for _, cells in rows)
    if filled < len(first[1]) and not any(names[filled:]):  # a separator ends each row
        rows = [(line, cells[:filled]) for line, cells in rows]
        names, units, first = names[:filled], units[:filled], rows[0]
    if not names:
        names, units = _commented_header(lines[: first[0] - 1], len(first[1]))
    if not names and delimiter is None and is_numbered(first[1]) and len(rows) > 2:
        below = Table(path, rows[1:], None, [], [])
        if {len(cells) for _, cells in rows[1:]} == {
            len(first[1]) + 1
        } and below.first_column_counts():
            names, rows = ["", *first[1]], rows[1:]  # pandas, with spaces
    table = Table(path, rows, delimiter, names, units or [""] * len(names))
    while table.names[:1] == [""] and table.width > 1 and _is_index(table):
        table = _without_index(table, by_index)
    return table._replace(names=[]) if table.indexed and is_numbered(table.names) else table


def _delimiter(lines: list[str]) -> str | None:
    rows = list(itertools.islice(rows_of(lines, None), 2 * HEAD_ROWS))
    line, cells = next((row for row in rows[::-1] if re.search("[0-9]", "".join(row[1]))), (0, []))
    last, numeric = " ".join(cells), all(map(is_number, cells))
    # Commas between digits are decimal where spaces part the columns.
    spaced = numeric and re.search(r"[0-9] [+-]?[0-9]", last)
    if ";" in last or ("," in last and not spaced):
        return ";" if ";" in last else ","
    tabbed = [lines[k - 1].split("\t") for k, _ in rows if "\t" in lines[k - 1].rstrip()]
    if not numeric:
        return "\t" if any("\t" in text.strip() for text in lines[: 2 * HEAD_ROWS]) else None
    # Tabs serve as spaces, unless a header has cells that only tabs tell apart.
    top = [cell.strip() for cell in tabbed[0]] if tabbed else ["0"]
    headed = not any(map(is_number, top)) or (not top[0] and is_numbered(top[1:]))
    return "\t" if headed and len(top) == len(cells) == lines[line - 1].count("\t") + 1 else None


def _commented_header(above: list[str], width: int) -> tuple[list[str], list[str]]:
    """The last comment above the data, if it names the columns, as `numpy.savetxt` writes it."""
    comment = next((line.strip() for line in above[::-1] if line.strip()), "")
    if width == 1 or not comment.startswith("#"):
        return [], []
    text = re.sub(r"(?i)^[#\s]*(?:columns?\s*:)?", "", comment)
    for cells, spaced in (
        (re.split("[,;\t]", text), False),
        (text.replace(",", " ").split(), True),
    ):
        names, units = headings([cell.strip() for cell in cells], spaced)
        known = sum(name in KNOWN for name in names)
        if len(names) == width and (known > 1 or names[0] in SITE[0]):
            return names, units
    return [], []


def _is_index(table: Table) -> bool:
    return all(cells[0].isdigit() or not is_number(cells[0]) for _, cells in table.rows)


def _without_index(table: Table, in_order: bool) -> Table:
    rows, index = table.rows, table.whole_numbers(0)
    if in_order and index is not None and len(np.unique(index)) == len(index):
        if np.ptp(index) >= len(index) and np.any(np.diff(index) < 0):
            table.warn(table.line, "the index has gaps, and the rows were put in its order")
        rows = [rows[k] for k in np.argsort(index)]
    rows = [(line, cells[1:] or [""]) for line, cells in rows]
    return table._replace(rows=rows, names=table.names[1:], units=table.units[1:], indexed=True)


def _from_npy(data: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, kind = header(stream)
        if kind.kind not in "iuf" or not 0 < math.prod(shape) * kind.itemsize <= len(data):
            raise ValueError(f"it declares {kind} values of shape {shape}")
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise LineError(None, f"this is no whole .npy array of real numbers: {error}") from None
    if not np.isfinite(values).all():
        raise LineError(None, "the array holds NaN or an infinite value")
    return values


def read_site(text: str, line: int) -> int:
    exact = re.fullmatch("[0-9]{1,19}", text)
    value = int(text) if exact else NumberReader().read(text, line)
    if value.imag or value.real % 1 or not 0 <= value.real <= (MAX_SITE if exact else 2**53):
        raise LineError(line, f"{shown(text)} is not a site number from 0 to {MAX_SITE:.0e}")
    return int(value.real)
