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

Row = tuple[int, list[str]]


class Head(NamedTuple):
    """The column names in lower case, if there is a header, and the first row of data."""

    names: list[str]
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
        if is_data(row[1]):
            break
        above.append(row)
    else:
        raise LineError(above[0][0] if above else None, "the file holds no data")
    names: list[str] = []
    if above:
        candidate = _as_names(above[-1][1])
        recognised = len(set(candidate) & set(known))
        for number, cells in above[:-1]:
            named = len(set(_as_names(cells)) & set(known))
            if len(cells) == len(row[1]) and named > max(recognised, 1):
                raise LineError(
                    above[-1][0], f"this row, below the header on line {number}, holds no data"
                )
        fits = len(candidate) == len(row[1]) and sum(map(bool, candidate)) > (len(candidate) > 1)
        if fits or (recognised and not spaced):
            names = candidate
            above.pop()
    for number, cells in above:
        title = shown(" ".join(filter(None, cells)))
        warnings.warn(f"{path}, line {number}: {title} was read as a title", FileWarning, 2)
    return Head(names, row)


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


def _as_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_-]+", " ", cell.lower()) for cell in cells]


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
