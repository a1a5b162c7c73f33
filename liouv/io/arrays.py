"""Fields, edge lists and coordinates from text, CSV or .npy files."""

import io
import itertools
import math
import re
import tokenize
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liouv.algebra.labels import MAX_SITE
from liouv.io.cells import NumberReader, is_number
from liouv.io.tables import HEAD_ROWS, Row, check_width, named_column, read_head, rows_of
from liouv.io.text import LineError, decoded, lines_of, naming, read_bytes, shown
from liouv.results.atomic import PathLike

_SITE = ({"site", "index", "i", "node", "id"},)
_FIELD = ({"field", "fields", "h", "hz", "h i"}, {"potential", "value", "disorder"})
_ENDS = (
    ({"source", "from", "i", "u", "a", "site1", "site 1", "site a"},),
    ({"target", "to", "j", "v", "b", "site2", "site 2", "site b"},),
)
_AXES = (({"x"},), ({"y"},), ({"z"},))
_KNOWN = set().union(*_SITE, *_FIELD, *itertools.chain(*_ENDS, *_AXES))
_LOOKS_NUMERIC = re.compile(r"[+-]?\.?[0-9]\S*|[+-]?(?:nan|inf)", re.I)


class _Table(NamedTuple):
    names: list[str]
    rows: list[Row]
    delimiter: str | None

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
        values = [_site_number(text, line) for line, text in self.cells(columns)]
        return np.array(values, np.int64).reshape(-1, len(columns))

    def by_site(self, columns: list[int]) -> np.ndarray:
        """The rows in the order of the site column, if there is one."""
        values, column = self.reals(columns), self.column(_SITE)
        if column is None:
            return values
        sites = self.sites([column])[:, 0]
        wrong = np.setdiff1d(np.arange(len(sites)), np.unique(sites, return_index=True)[1])
        if len(wrong := np.append(wrong, np.flatnonzero(sites >= len(sites)))):
            raise LineError(
                self.rows[wrong[0]][0],
                f"site {sites[wrong[0]]} is repeated or too large; {len(sites)} rows must list "
                f"the sites 0 to {len(sites) - 1}",
            )
        return values[np.argsort(sites)]

    def first_column_counts(self) -> bool:
        start = self.rows[0][1][0]
        counted = (row[1][0] == str(k) for k, row in enumerate(self.rows, int(start == "1")))
        return len(self.rows) > 1 and all(counted)


def read_fields(path: PathLike) -> np.ndarray:
    """One field per site: a column, a single row, or the columns "site" and "field"."""
    with naming(path):
        table = _load(path, single_column=True)
        if isinstance(table, np.ndarray):
            if table.size != max(table.shape, default=0):
                raise LineError(None, f"fields are a flat array, not one of shape {table.shape}")
            return table.astype(float).ravel()
        column = table.column(_FIELD)
        others = [k for k in range(table.width) if k != table.column(_SITE)]
        if column is not None or len(others) == 1:
            return table.by_site([others[0] if column is None else column])[:, 0]
        if len(table.rows) == 1 and not table.names:
            return table.reals(others)[0]
        if table.width == 2 and table.delimiter != "," and table.first_column_counts():
            return table._replace(names=["site", "field"]).by_site([1])[:, 0]
        if table.width == 2 and any("." in row[1][-1] for row in table.rows):
            return table._replace(names=["site", "field"]).by_site([1])[:, 0]
        raise LineError(table.line, "several columns need a header that names one of them 'field'")


def read_edges(path: PathLike) -> np.ndarray:
    """Two site numbers per row; further columns need the headings "source" and "target"."""
    with naming(path):
        table = _load(path)
        if isinstance(table, np.ndarray):
            if table.ndim != 2 or table.shape[1] != 2 or np.any((table % 1 != 0) | (table < 0)):
                raise LineError(None, "edges are an array with two site numbers in each row")
            return np.minimum(table, MAX_SITE + 1).astype(np.int64)
        ends = [column for names in _ENDS if (column := table.column(names)) is not None]
        if len(ends) < 2 and table.width != 2:
            raise LineError(
                table.line, "an edge is two sites; with more columns, name 'source' and 'target'"
            )
        edges = table.sites(ends if len(ends) == 2 else [0, 1])
        if len(loops := np.flatnonzero(edges[:, 0] == edges[:, 1])):
            raise LineError(table.rows[loops[0]][0], "the edge joins a site to itself")
        return edges


def read_coordinates(path: PathLike) -> np.ndarray:
    """One row per site; a header may name the columns "site", "x", "y" and "z"."""
    with naming(path):
        table = _load(path)
        if isinstance(table, np.ndarray):
            if table.ndim not in (1, 2):
                raise LineError(None, f"coordinates have a row per site, not shape {table.shape}")
            return table.astype(float).reshape(len(table), -1)
        axes = [column for names in _AXES if (column := table.column(names)) is not None]
        if not table.names and table.width > 1 and table.first_column_counts():
            raise LineError(
                table.line, "the first column may be the site or x; name the columns in a header"
            )
        others = [k for k in range(table.width) if k != table.column(_SITE)]
        if not others:
            raise LineError(table.line, "the file has no column of coordinates")
        return table.by_site(axes or others)


def _load(path: PathLike, single_column: bool = False) -> _Table | np.ndarray:
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return _from_npy(data)
    lines = lines_of(decoded(data))
    head = [" ".join(cells) for _, cells in itertools.islice(rows_of(lines, None), 2 * HEAD_ROWS)]
    last = [line for line in head if re.search("[0-9]", line)][-1:] or [""]
    tabs = any("\t" in line.strip() for line in lines[: 2 * HEAD_ROWS])
    # Commas between digits are decimal where spaces part the columns.
    spaced = all(map(is_number, last[0].split())) and re.search(r"[0-9] [+-]?[0-9]", last[0])
    delimiter = ";" if ";" in last[0] else "," if "," in last[0] and not spaced else None
    if delimiter is None and tabs and not all(map(is_number, last[0].split())):
        delimiter = "\t"
    table = _table(lines, delimiter, path)
    split_decimals = single_column and delimiter == "," and len(table.names) < 2
    if split_decimals and all(is_number(",".join(cells)) for _, cells in table.rows):
        if not table.first_column_counts() and len(table.rows) > 1:
            return _Table([], [(k, [",".join(cells)]) for k, cells in table.rows], None)
        raise LineError(table.line, "the comma may mark decimals or part columns; add a header")
    return table


def _table(lines: list[str], delimiter: str | None, path: PathLike) -> _Table:
    def is_data(cells: list[str]) -> bool:
        # A title that spaces cut up may hold a number, but does not begin with one.
        return any(map(_LOOKS_NUMERIC.fullmatch, cells if delimiter else cells[:1]))

    rows = rows_of(lines, delimiter)
    head = read_head(rows, is_data, _KNOWN, path, spaced=delimiter is None)
    return _Table(head.names, [head.first, *rows], delimiter)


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


def _site_number(text: str, line: int) -> int:
    exact = re.fullmatch("[0-9]{1,19}", text)
    value = int(text) if exact else NumberReader().read(text, line)
    if value.imag or value.real % 1 or not 0 <= value.real <= (MAX_SITE if exact else 2**53):
        raise LineError(line, f"{shown(text)} is not a site number from 0 to {MAX_SITE:.0e}")
    return int(value.real)
