"""Fields, coordinates and couplings from tables and .npy files."""

import re
import warnings
from dataclasses import replace

import numpy as np

from liouv.errors import FileWarning
from liouv.io import tables
from liouv.io.cells import is_number
from liouv.io.edges import FIELD, SITE, SOURCE, edges_in, load, number_table
from liouv.io.tables import Column, Ignored, Table, is_numbering
from liouv.io.text import LineError, content_of, naming
from liouv.lattice.conversion import as_lattice
from liouv.lattice.geometry import Lattice, box_of, grid_of
from liouv.lattice.weights import REMARKS, WEIGHT_NAMES, loop_fields
from liouv.runtime.atomic import PathLike


def read_fields(
    path: PathLike,
    lattice: Lattice | None = None,
    *,
    encoding: str | None = None,
    ignore_columns: Ignored = (),
) -> np.ndarray:
    """A model's `fields` from `path`: in the order of the sites, or in the lattice's shape.

    docs/files.md lists the layouts. The sites and the shape of the `lattice` settle what a file
    leaves open. `encoding` and `ignore_columns` are as for `liouv.read_operator`.
    """
    lattice = None if lattice is None else as_lattice(lattice)
    grid = None if lattice is None else grid_of(lattice)
    shape = grid[0] if grid else None
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            is_flat = content.size == max(content.shape, default=1) and content.shape != shape
            return (content.ravel() if is_flat else content).astype(float)
        fields = _fields_among_edges(content, path, lattice, shape, ignore_columns)
        if fields is not None:
            return fields
        table = _table_of_values(content, path, ignore_columns)
        if shape and len(shape) == 2 and min(shape) > 1 and not table.has_header:
            rows = _without_numbering(table, shape[0])
            if (len(rows), len(rows.columns)) == shape:
                return _by_site(rows, rows.columns, None)
        table = _without_numbering(table, None if lattice is None else len(lattice))
        others = _value_columns(table)
        field = table.named(*FIELD) or (others[0] if len(others) == 1 else None)
        if field is None:
            return _fields_without_header(table, lattice)
        axes = [axis for axis in _axes(table) if axis is not field]
        table.refuse_unread(field, table.named(*SITE), *axes)
        if axes and table.named(*SITE) is None:
            return _by_place(table, field, axes, lattice)
        return _by_site(table, [field], lattice)[:, 0]


def read_coordinates(
    path: PathLike,
    lattice: Lattice | None = None,
    *,
    encoding: str | None = None,
    ignore_columns: Ignored = (),
) -> np.ndarray:
    """The `coordinates` of a graph from `path`, with one row for each site in ascending order.

    A header may name the columns "site", "x", "y" and "z". Give the `lattice` if its sites are not
    0 to N - 1. `encoding` and `ignore_columns` are as for `liouv.read_operator`.
    """
    lattice = None if lattice is None else as_lattice(lattice)
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            if content.ndim not in (1, 2):
                raise LineError(None, f"coordinates have a row per site, not shape {content.shape}")
            return content.astype(float).reshape(len(content), -1)
        table = number_table(
            content, tables.find_delimiter(tables.table_rows(content)), path, ignore_columns
        )
        table = _without_numbering(table, None if lattice is None else len(lattice))
        axes = _axes(table) or _value_columns(table)
        if not axes:
            raise LineError(table.lines[0], "the file has no column of coordinates")
        # One file may hold both the places and the fields.
        read = [*axes, table.named(*SITE), table.named(FIELD[0])]
        table.refuse_unread(*read, remedy="call it x, y or z if it is an axis")
        is_bare = not _axes(table) and len(axes) == len(table.columns) > 1
        if is_bare and table.may_be_sites(axes[0]):
            cause = "the first column may be the site or x; add a header such as 'site x' or 'x y'"
            raise LineError(table.lines[0], cause)
        return _by_site(table, axes, lattice)


def read_couplings(
    path: PathLike, lattice: Lattice, *, encoding: str | None = None, ignore_columns: Ignored = ()
) -> np.ndarray | dict[tuple[int, int], float]:
    """A model's `coupling`: a number for each bond, in order or after the bond's two sites."""
    with naming(path):
        content, count = load(path, encoding), len(lattice.bonds)
        if isinstance(content, np.ndarray):
            if content.size == count:
                return content.astype(float).ravel()
        elif not _lists_edges(content):
            table = _without_numbering(_table_of_values(content, path, ignore_columns), count)
            if len(table.columns) == 1 or (len(table), len(table.columns)) == (1, count):
                return table.reals(*table.columns).ravel()
            column = table.named(*({name} for name in WEIGHT_NAMES))
            if column is not None and table.named(SOURCE) is None:
                table.refuse_unread(column)
                return table.reals(column)[:, 0]
        pairs, weights = edges_in(content, path, ignore_columns)
        if weights is None:
            raise LineError(None, "couplings are one column, or two sites and a number in each row")
        couplings: dict[tuple[int, int], float] = {}
        bonds = pairs[:, 0] != pairs[:, 1]
        for (a, b), weight in zip(np.sort(pairs[bonds]).tolist(), weights[bonds], strict=True):
            if couplings.setdefault((a, b), float(weight)) != weight:
                raise LineError(None, f"the bond {(a, b)} has no one coupling")
    if not bonds.all() and lattice.fields is None:
        text = f"{path}: {np.sum(~bonds)} rows hold fields and not couplings; --fields reads those"
        warnings.warn(text, FileWarning, 2)
    if bonds.sum() > len(couplings):
        warnings.warn(f"{path}: a bond is listed again, but counts once", FileWarning, 2)
    return couplings


def _lists_edges(lines: list[str]) -> bool:
    """Whether the lines are weighted edges that make no table: counted, or with attributes."""
    rows = [line for _, line in content_of(lines)]
    counted = len(rows) > 1 and re.fullmatch(r"[0-9]+(\s+[0-9]+)?", rows[0]) is not None
    return any("{" in line for line in rows) or (counted and len(rows[-1].split()) == 3)


def _table_of_values(lines: list[str], path: PathLike, ignore: Ignored) -> Table:
    """One column with decimal commas looks like two."""
    rows = tables.table_rows(lines)
    delimiter = tables.find_delimiter(rows)
    texts = [line.strip() for _, line in rows]
    first = next((k for k, text in enumerate(texts) if is_number(text)), 0)
    values = texts[first:]
    has_two_headings = first > 0 and "," in texts[first - 1] and "," in values[0]
    are_numbers = all(is_number(text) and text == text.strip(",") for text in values)
    if delimiter == "," and are_numbers and not has_two_headings:
        if len(values) == 1 or _counts([text.partition(",")[0] for text in values]):
            cause = "the comma may mark decimals or part columns; add a header for two columns"
            raise LineError(rows[first][0], f"{cause}, or write decimal points")
        delimiter = None
    return number_table(lines, delimiter, path, ignore)


def _counts(cells: list[str]) -> bool:
    """Whether the cells run 0, 1, 2, … or 1, 2, 3, …."""
    return len(cells) > 1 and (is_numbering(cells) or is_numbering(["0", *cells]))


def _without_numbering(table: Table, count: int | None) -> Table:
    """Without its index, pandas heads a table with a row 0, 1, … that could as well be data.

    `count`, the number of rows expected, decides. Otherwise the spelling does. If that is wrong,
    the rows do not fit their lattice, and are refused there.
    """
    if not table.begins_with_numbering():
        return table
    rest = table.without_first_row()
    if count is not None:
        return rest if len(rest) == count else table
    if all("." in cell or "e" in cell for column in rest.columns for cell in column.cells):
        if len(table.columns) == 1:
            table.warn(table.lines[0], "0 was read as a value; if it is a header, pass the lattice")
        elif table.delimiter == ",":
            table.warn(table.lines[0], "this row was read as the header that pandas writes")
            return rest
    return table


def _fields_among_edges(
    lines: list[str],
    path: PathLike,
    lattice: Lattice | None,
    shape: tuple[int, ...] | None,
    ignore: Ignored,
) -> np.ndarray | None:
    """The fields in the rows "i i h", if the file is a list of edges that has some."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pairs, weights = edges_in(lines, path, ignore)
    except ValueError:
        return None
    loops = pairs[:, 0] == pairs[:, 1]
    # Places with their fields, or a table of fields, can look the same.
    is_table = shape == (len(pairs), 3) or box_of(pairs - pairs.min(axis=0)) is not None
    if weights is None or not loops.any() or is_table or re.search(r"(?i)\bfields?\b", lines[0]):
        return None
    sites = np.unique(pairs) if lattice is None else lattice.sites
    if len(strangers := np.setdiff1d(pairs, sites)):
        raise LineError(None, f"the lattice has no site {strangers[0]}")
    if not loops.all() and (lattice is None or lattice.fields is None):
        text = f"{path}: {np.sum(~loops)} rows hold couplings and not fields, and were not read"
        warnings.warn(text, FileWarning, 3)
    return loop_fields(pairs, weights, sites)


def _fields_without_header(table: Table, lattice: Lattice | None) -> np.ndarray:
    """One row, a table in the lattice's shape, or a site and its field in each row."""
    first, last = table.columns[0], table.columns[-1]
    if not table.has_header:
        if len(table) == 1:
            return table.reals(*table.columns)[0]
        if np.any(table.reals(first) % 1):  # so it is no column of sites
            return _by_site(table, table.columns, None)
    has_decimals = not table.has_header and any("." in cell for cell in last.cells)
    if len(_value_columns(table)) == len(table.columns) == 2 and (
        _counts(first.cells) or has_decimals
    ):
        table = replace(table, columns=[replace(first, name="site"), replace(last, name="field")])
        return _by_site(table, [last], lattice)[:, 0]
    raise LineError(
        table.lines[0],
        "several columns need a header that names one of them 'field', or must have the shape "
        "of the lattice that read_fields is given",
    )


def _axes(table: Table) -> list[Column]:
    return [column for axis in "xyz" if (column := table.named({axis})) is not None]


def _value_columns(table: Table) -> list[Column]:
    others = tables.CONSTANTS.union(REMARKS, *SITE)
    return [column for column in table.columns if column.name not in others]


def _by_site(table: Table, columns: list[Column], lattice: Lattice | None) -> np.ndarray:
    """The rows in the order of the site column, or else of pandas's index."""
    values, site = table.reals(*columns), table.named(*SITE)
    if site is None:
        index = None if table.index is None else table.whole_numbers(table.index)
        if index is None or len(np.unique(index)) < len(index):
            return values
        sites = index[:, 0]
        if np.ptp(sites) < len(sites) or np.all(np.diff(sites) > 0):
            return values[np.argsort(sites)]
    else:
        sites = table.sites(site)[:, 0]
    if lattice is None or not np.array_equal(np.sort(sites), lattice.sites):
        repeats = np.setdiff1d(np.arange(len(sites)), np.unique(sites, return_index=True)[1])
        if len(wrong := np.append(repeats, np.flatnonzero(sites >= len(sites)))):
            raise LineError(
                table.lines[wrong[0]],
                f"site {sites[wrong[0]]} is repeated or too large; {len(sites)} rows must list "
                f"the sites 0 to {len(sites) - 1}, or those of the lattice if it is given",
            )
    return values[np.argsort(sites)]


def _by_place(
    table: Table, field: Column, axes: list[Column], lattice: Lattice | None
) -> np.ndarray:
    """Fields beside the columns x, y, … go to those places, in any order of the rows."""
    values, points = _by_site(table, [field], lattice)[:, 0], _by_site(table, axes, lattice)
    places = np.zeros(0) if lattice is None or lattice.coordinates is None else lattice.coordinates
    if places.shape == points.shape and np.allclose(points, places, atol=1e-3):
        return values
    box = box_of(points - points.min(axis=0))
    if box is None or (lattice is not None and grid_of(lattice) is None):
        raise LineError(
            table.lines[0],
            "the places are neither a box of cells nor the lattice's coordinates; add a column "
            "'site', or name the axes in ignore_columns= or --ignore-columns to go by the rows",
        )
    grid = np.empty(box[0])
    grid[tuple(box[1].T)] = values
    if lattice is None and np.array_equal(grid.ravel("F"), values):
        return values  # as the sites of a hypercubic lattice are numbered
    return grid
