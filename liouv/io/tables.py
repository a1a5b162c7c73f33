"""The one reader of tables. Its cells stay text until a column is asked for."""

import csv
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from liouv.errors import FileWarning
from liouv.io.cells import NumberReader, is_number, read_site
from liouv.io.text import LineError, shown
from liouv.lattice.weights import REMARKS
from liouv.runtime.atomic import PathLike

Ignored = str | Iterable[str | int]
Row = tuple[int, list[str]]  # its line in the file, and its cells
HEAD_ROWS = 50  # how many rows are looked at to tell a file's format
# Excel's hint "sep=;" counts as a comment. Its #REF! and #N/A are broken cells, and do not.
_COMMENT = re.compile(r'\s*"?(?:sep=.?"?\s*$|#(?!(?:[A-Z/0]+[!?]|N/A|##+)\s*(?:[;,\t|]|$)))')
_UNITS = "nm|[uµμmcp]?m|å|angstroms?|bohr|a0|au|[uµμm]?ev|[kmg]?hz|pos|position|coord|coordinate"
# A name, and its unit as in "x [nm]", "x (nm)", "x / nm", "x in nm" and "x_nm".
_HEADING = re.compile(
    r"(?:(?:pos|position|coord|coordinate) (?=[xyz]\b))?(.*?[^ ])?"
    rf"(?: ?[\[(](.*)[\])]| ?/ ?(.+)| in (.+)| ({_UNITS}))?"
)
_SPACED_HEADING = re.compile(r"\S++(?: [\[(][^\])]{0,40}[\])]| (?:/|in) \S++)?")
# Columns that cannot change H if no two of their cells are the same, or if all are.
_ROW_NAMES = {"id", "index", "i", "n", "no", "no.", "row", "name", "label"}
CONSTANTS = {"unit", "units", "sample", "seed"}


@dataclass(frozen=True)
class Column:
    """`name` is in lower case, or empty if there is no heading. `place` counts from 1."""

    name: str
    unit: str
    place: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`lines` has each row's line in the file, and `index` the first column that pandas wrote."""

    path: PathLike
    columns: list[Column]
    lines: list[int]
    delimiter: str | None
    index: Column | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def named(self, *choices: Collection[str]) -> Column | None:
        """The column that is named in the first of the `choices` that has one."""
        for names in choices:
            found = [column for column in self.columns if column.name in names]
            if len(found) > 1:
                both = " and ".join(repr(column.name) for column in found)
                cause = f"the columns {both} could each be the one meant; rename one"
                raise LineError(self.lines[0] - 1, cause)
            if found:
                return found[0]
        return None

    def numbers(self, *columns: Column) -> np.ndarray:
        """A row for each row of the table. The array is complex only if a number is."""
        if len(units := {column.unit for column in columns} - {""}) > 1:
            cause = f"the columns differ in unit: {', '.join(sorted(units))}"
            raise LineError(self.lines[0] - 1, cause)
        reader = NumberReader(commas_are_decimal=self.delimiter == ";")
        values = [list(map(reader.read, column.cells, self.lines)) for column in columns]
        reader.check_marks()
        return np.array(values).T

    def reals(self, *columns: Column) -> np.ndarray:
        values = self.numbers(*columns)
        if values.imag.any():
            row, k = np.argwhere(values.imag)[0]
            raise LineError(self.lines[row], f"{shown(columns[k].cells[row])} is not real")
        return values

    def sites(self, *columns: Column) -> np.ndarray:
        values = [list(map(read_site, column.cells, self.lines)) for column in columns]
        return np.array(values, np.int64).T

    def whole_numbers(self, *columns: Column) -> np.ndarray | None:
        """The columns, if all their cells could be site numbers."""
        try:
            return self.sites(*columns)
        except LineError:
            return None

    def may_be_sites(self, column: Column) -> bool:
        """Whether the column holds each of the numbers from 0 or 1 on once."""
        numbers = self.whole_numbers(column)
        if numbers is None or len(numbers) < 2 or numbers.min() > 1:
            return False
        return bool(np.all(np.diff(np.sort(numbers[:, 0])) == 1))

    def begins_with_numbering(self) -> bool:
        """Whether the first row is 0, 1, …, as pandas heads columns that have no names."""
        first = [column.cells[0] for column in self.columns]
        return len(self) > 1 and self.index is None and not self.has_header and is_numbering(first)

    def without_first_row(self) -> "Table":
        columns = [replace(column, cells=column.cells[1:]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[1:])

    def refuse_unread(self, *read: Column | None, remedy: str = "remove it") -> None:
        """Any other column might be a sign, a unit or a sample, and so change H."""
        places = {column.place for column in read if column is not None}
        for column in self.columns:
            if column.place in places or column.name in REMARKS or not any(column.cells):
                continue
            distinct = len(set(column.cells))
            if column.name in _ROW_NAMES and distinct == len(self):
                continue
            if column.name not in CONSTANTS or distinct > 1:
                raise unread_error(self.lines[0], "column", column.name or column.place, remedy)

    def warn(self, line: int, text: str) -> None:
        warnings.warn(f"{self.path}, line {line}: {text}", FileWarning, 3)


def unread_error(line: int | None, what: str, name: str | int, remedy: str) -> LineError:
    return LineError(
        line,
        f"the {what} {name!r:.60} could change H, and liouv does not know how to use it; {remedy}, "
        "or name it in ignore_columns= or --ignore-columns",
    )


def ignored_names(ignore: Ignored) -> set[str]:
    return {heading(str(name))[0] for name in ([ignore] if isinstance(ignore, str) else ignore)}


def heading(cell: str) -> tuple[str, str]:
    """A column's name and its unit, in lower case. The index of pandas has no name."""
    text = re.sub(r"[\s_-]+", " ", cell[:200].lower()).strip()
    match = _HEADING.fullmatch(text)
    if match is None or not match[1] or re.fullmatch(r"unnamed: 0(\.[0-9]+)?", text):
        return ("" if text.startswith("unnamed") else text), ""
    return match[1], next(filter(None, match.groups()[1:]), "").strip()


def is_numbering(cells: list[str]) -> bool:
    return bool(cells) and cells == [str(k) for k in range(len(cells))]


def table_rows(lines: list[str]) -> list[tuple[int, str]]:
    """The number and the text of each line that is neither empty nor a comment."""
    numbered = enumerate(lines, 1)
    return [(k, line) for k, line in numbered if line.strip() and not _COMMENT.match(line)]


def find_delimiter(rows: list[tuple[int, str]]) -> str | None:
    """What parts the cells of the last rows, which no title disturbs. None stands for spaces."""
    ends = rows if len(rows) < 4 * HEAD_ROWS else rows[:HEAD_ROWS] + rows[-2 * HEAD_ROWS :]
    text = "\n".join(line for _, line in ends)
    text = re.sub(r'"[^"]*"', lambda cell: re.sub(r'[\s;,|"]', "", cell[0]) or "_", text)
    bare = [re.sub(r"\s#.*", "", line) for line in text.split("\n") if re.search(r"\w", line)]
    last = bare[-5:] or [""]
    numeric = all(map(is_number, last[-1].split()))
    for mark in ";\t|,":  # a comma comes last, as it may also be decimal
        if mark == "\t" and all(all(map(is_number, row.split())) for row in bare if mark in row):
            continue  # between mere numbers, tabs serve as spaces
        if mark == "," and numeric and re.search(r"[0-9]\s+[+-]?[0-9]", last[-1]):
            continue  # decimal commas, as in "0,5 1,25"
        if all(mark in row for row in last[-2:]) or 2 * sum(mark in r for r in last) > len(last):
            return mark
    # One row of data, below a title or a header of one word.
    return next((mark for mark in ";," if mark in last[-1] and not numeric), None)


def read_table(
    lines: list[str],
    delimiter: str | None,
    path: PathLike,
    known: Collection[str],
    is_data: Callable[[list[str]], bool],
    ignore: Ignored,
) -> Table:
    """The table below its title and its header, in which the `known` names are looked for."""
    rows = _cut(table_rows(lines), delimiter)
    first = _first_row_of_data(rows, delimiter, is_data)
    above, rows, (line, row) = rows[:first], rows[first:], rows[first]
    header = _header(above, row, delimiter, known)
    for number, title in above[:-1] if header else above:
        text = f"{shown(' '.join(filter(None, title)))} was read as a title"
        warnings.warn(f"{path}, line {number}: {text}", FileWarning, 3)
    header = header or _commented_header(lines[: line - 1], len(row), known)
    width, ignored = len(header or row), ignored_names(ignore)
    if width * len(rows) > 10 * sum(len(cells) for _, cells in rows) + 10**6:
        raise LineError(line, "this row or its header has far more cells than the others")
    for number, cells in rows:
        # A surplus cell is usually half of a number whose decimal comma split it.
        if any(cells[k] and str(k + 1) not in ignored for k in range(width, len(cells))):
            raise LineError(number, f"the row has more than the {width} columns of the first")

    columns = _columns(header or [""] * width, rows)
    index = None
    while header and len(columns) > 1 and _is_index(columns[0], is_data):
        index = columns.pop(0)
    if is_numbering([column.name for column in columns]) or is_numbering(header[1:]):
        columns = [replace(column, name="") for column in columns]
    columns = [column for column in columns if ignored.isdisjoint({column.name, str(column.place)})]
    if not columns:
        raise LineError(None, "every column is ignored")
    return Table(path, columns, [number for number, _ in rows], delimiter, index)


def _cut(rows: list[tuple[int, str]], delimiter: str | None) -> list[Row]:
    """The line and the stripped cells of each row that has any, without empty ones at its end."""
    texts = [line + "\n" for _, line in rows]
    if delimiter is None:
        texts = [" ".join(re.sub(r"(?<=.)#.*", "", text.strip()).split()) for text in texts]
    # A quotation that never closes swallows the empty line at the end.
    reader = csv.reader([*texts, ""], delimiter=delimiter or " ", skipinitialspace=True)
    found, begin = [], 0
    with suppress(csv.Error):
        for cells in reader:
            if reader.line_num > len(rows):
                break
            if cells := _trimmed([cell.strip() for cell in cells]):
                found.append((rows[begin][0], cells))
            begin = reader.line_num
    if begin < len(rows):
        cause = "a quotation mark opens here and never closes, or a cell is too long"
        raise LineError(rows[begin][0], cause)
    return found


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_row_of_data(
    rows: list[Row], delimiter: str | None, is_data: Callable[[list[str]], bool]
) -> int:
    for k, (_, row) in enumerate(rows):
        if delimiter is not None:
            heads_an_index = not row[0] and is_numbering(row[1:])
        else:
            # Spaces leave no empty cell above the index, so that header is one cell short.
            counted = is_numbering(row) and is_numbering([cells[0] for _, cells in rows[k + 1 :]])
            heads_an_index = counted and len(rows[k + 1][1]) == len(row) + 1
            row = row[:1]  # a title may hold a number, but does not begin with one
        if is_data(row) and not heads_an_index:
            return k
    raise LineError(rows[0][0] if rows else None, "the file holds no data")


def _header(
    above: list[Row], row: list[str], delimiter: str | None, known: Collection[str]
) -> list[str]:
    """The last of the rows `above` the data, if it is a header and not a title."""
    if not above:
        return []
    line, cells = above[-1]
    if delimiter is None:
        cells = _SPACED_HEADING.findall(" ".join(cells))
    recognised = _count_known(cells, known)
    for number, higher in above[:-1]:
        if len(higher) == len(row) and _count_known(higher, known) > max(recognised, 1):
            raise LineError(line, f"this row, below the header on line {number}, holds no data")
    if delimiter is None and len(cells) == len(row) - 1 and row[0].isdigit():
        return ["", *cells] if recognised == len(cells) or is_numbering(cells) else []
    # Among spaced words, a known name may as well be a word of a title.
    return cells if len(cells) == len(row) or (recognised and delimiter) else []


def _commented_header(above: list[str], width: int, known: Collection[str]) -> list[str]:
    """The last comment above the data, if it names the columns, as `numpy.savetxt` writes it."""
    comment = next((line.strip() for line in reversed(above) if line.strip()), "")
    if width == 1 or not comment.startswith("#"):
        return []
    text = re.sub(r"(?i)^[#\s]*(?:columns?\s*:)?", "", comment)
    words = " ".join(text.replace(",", " ").split())
    for cells in (re.split("[,;\t]", text), _SPACED_HEADING.findall(words)):
        if len(cells) == width and (_count_known(cells, known) > 1 or cells[0].lower() == "site"):
            return cells
    return []


def _count_known(cells: list[str], known: Collection[str]) -> int:
    return sum(heading(cell)[0] in known for cell in cells)


def _columns(header: list[str], rows: list[Row]) -> list[Column]:
    headings, columns = [heading(cell) for cell in header], []
    bare = {name for name, unit in headings if not unit}
    for k, (name, unit) in enumerate(headings):
        if unit and name in bare:  # beside "field", a "field (scaled)" is something else
            name = header[k].lower()
        cells = [row[k] if k < len(row) else "" for _, row in rows]
        columns.append(Column(name, unit, k + 1, cells))
    return columns


def _is_index(column: Column, is_data: Callable[[list[str]], bool]) -> bool:
    return not column.name and all(cell.isdigit() or not is_data([cell]) for cell in column.cells)
