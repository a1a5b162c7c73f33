"""Delimited rows, and the title and header above them."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from liouv.errors import FileWarning
from liouv.io.text import LineError, shown

DELIMITERS = (";", "\t", ",", "|")
HEAD_ROWS = 50  # how far down the data may begin
# A spreadsheet's #REF! or #N/A is a broken cell, not a comment.
_COMMENT = re.compile(r'\s*"?#(?!(?:[A-Z/0]+[!?]|N/A|##+)\s*[;,\t|])')
_EXCEL_HINT = re.compile(r'"?sep=.?"?\s*', re.I)
_UNITS = "nm|[uµμmcp]?m|å|angstroms?|bohr|a0|au|[uµμm]?ev|[kmg]?hz|pos|position|coord|coordinate"
# What follows a column's name in "x [nm]", "x (nm)", "x / nm", "x in nm" and "x_nm".
_UNIT = re.compile(rf"(?<=[^ ])(?: ?[\[(](.*)[\])]| ?/ ?(.+)| in (.+)| ({_UNITS}))")
_AXIS_PREFIX = re.compile(r"(?:pos|position|coord|coordinate) (?=[xyz]\b)")
_SAVED_INDEX = re.compile(r"unnamed: 0(?:\.[0-9]+)?")

Row = tuple[int, list[str]]


class Head(NamedTuple):
    """The column names and their units, if there is a header, and the first row of data.

    Names are in lower case, and the index column of pandas has the empty name.
    """

    names: list[str]
    units: list[str]
    first: Row


def rows_of(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    """The line number and cells of each row that holds any; None splits at spaces."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if ("#" in line and _COMMENT.match(line)) or (number == 1 and _EXCEL_HINT.fullmatch(line)):
            continue
        if delimiter is None:
            cells = line.partition("#")[0].split()
        elif '"' in line:
            cells = _quoted_cells(line, numbered, delimiter, number)
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield number, cells


def read_head(
    rows: Iterator[Row],
    is_data: Callable[[list[str]], bool],
    known: Iterable[str],
    path: object,
    spaced: bool = False,
) -> Head:
    """Pass over the title, with a warning, and the header.

    Where the cells are `spaced` words, a `known` name may as well be a word of a title.
    """
    above: list[Row] = []
    for row in rows:
        if is_data(row[1]) and not (row[1][0] == "" and is_numbered(row[1][1:])):
            break
        above.append(row)
    else:
        raise LineError(above[0][0] if above else None, "the file holds no data")
    names: list[str] = []
    units: list[str] = []
    if above:
        candidate, their_units = headings(above[-1][1], spaced)
        recognised = len(set(candidate) & set(known))
        for number, cells in above[:-1]:
            others = headings(cells, spaced)[0]
            if len(others) == len(row[1]) and len(set(others) & set(known)) > max(recognised, 1):
                raise LineError(
                    above[-1][0], f"this row, below the header on line {number}, holds no data"
                )
        # Spaces leave no cell for the empty heading of an index column.
        if spaced and recognised == len(candidate) == len(row[1]) - 1 and row[1][0].isdigit():
            candidate, their_units = ["", *candidate], ["", *their_units]
        filled = all(candidate[1:]) or is_numbered(candidate[1:]) or sum(map(bool, candidate)) > 1
        if (len(candidate) == len(row[1]) and filled) or (recognised and not spaced):
            names, units = candidate, their_units
            above.pop()
    for number, cells in above:
        title = shown(" ".join(filter(None, cells)))
        warnings.warn(f"{path}, line {number}: {title} was read as a title", FileWarning, 2)
    return Head(names, units, row)


def named_column(names: list[str], choices: Iterable[Iterable[str]], line: int) -> int | None:
    """The column named in the first group of `choices` that has one."""
    for group in choices:
        found = [index for index, name in enumerate(names) if name in group]
        if len(found) > 1:
            both = " and ".join(repr(names[index]) for index in found)
            raise LineError(line, f"the columns {both} could each be the one meant; rename one")
        if found:
            return found[0]
    return None


def check_width(row: Row, width: int) -> None:
    """A surplus cell is usually half of a number whose decimal comma split it."""
    if any(row[1][width:]):
        raise LineError(row[0], f"the row has more than the {width} columns of the first")


def is_numbered(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, …, as pandas heads columns that have no names."""
    count = sum(map(bool, cells))  # a separator may end the row
    return count > 0 and cells[:count] == [str(index) for index in range(count)]


def headings(cells: list[str], spaced: bool = False) -> tuple[list[str], list[str]]:
    """The names in a header's cells, and their units. `spaced` cells were split at spaces."""
    if spaced:
        cells = re.findall(r"\S++(?: [\[(][^\])]{0,40}[\])]| (?:/|in) \S++)?", " ".join(cells))
    whole = [re.sub(r"[\s_-]+", " ", cell[:200].lower()) for cell in cells]
    names, units, taken = [], [], set(whole)
    for heading in whole:
        name = _AXIS_PREFIX.sub("", heading)
        unit = _UNIT.search(name)
        if unit and unit.end() < len(name):
            unit = None
        name = name[: unit.start()] if unit else name
        # Beside a column "field", one called "field (scaled)" is something else.
        names.append("" if _SAVED_INDEX.fullmatch(name) else heading if name in taken else name)
        units.append(next(filter(None, unit.groups()), "").strip() if unit else "")
    return names, units


def _quoted_cells(
    line: str, later: Iterator[tuple[int, str]], delimiter: str, number: int
) -> list[str]:
    def pieces() -> Iterator[str]:
        yield line + "\n"
        yield from (text + "\n" for _, text in later)  # a quoted cell may hold line breaks

    source = pieces()
    try:
        cells = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise LineError(number, f"a quoted cell is malformed: {error}") from None
    # The reader runs off the end only if the quote never closes.
    if source.gi_frame is None:  # type: ignore[attr-defined]
        raise LineError(number, "a quotation mark opens here and never closes")
    return cells
