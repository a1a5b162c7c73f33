"""Fields, coordinates and couplings from text, CSV or .npy files."""

import re
import warnings

import numpy as np

from liouv.errors import FileWarning
from liouv.io.cells import is_number
from liouv.io.edges import read_edges
from liouv.io.number_tables import AXES, ENDS, FIELD, SITE, SITE_NAMES, Table, load, table_of
from liouv.io.tables import is_numbered
from liouv.io.text import LineError, naming
from liouv.lattice.conversion import as_lattice
from liouv.lattice.geometry import Lattice, box_of, grid_of
from liouv.lattice.weights import WEIGHT_NAMES, loop_fields
from liouv.runtime.atomic import PathLike


def read_fields(
    path: PathLike, lattice: Lattice | None = None, *, encoding: str | None = None
) -> np.ndarray:
    """A model's `fields` from a file: in the order of the sites, or in the lattice's shape.

    Parameters
    ----------
    path
        A column or a row of numbers, the columns "site" and "field", the columns "x", "y" and
        "field", a table whose row x and column y hold the field at (x, y), or a list of edges in
        which a row "i i h" holds the field of site i.
    lattice
        The lattice that they are for. Its sites and its shape settle what a file leaves open.
    encoding
        The file's code page, such as "cp1251". Unicode needs none.

    Returns
    -------
    numpy.ndarray
        The fields, as a model's `fields` takes them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.txt")
    ...     _ = path.write_text("site,field\\n1,-2\\n0,0.5")
    ...     read_fields(path).tolist()
    [0.5, -2.0]
    """
    lattice = None if lattice is None else as_lattice(lattice)
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            grid = lattice and grid_of(lattice)
            flat = content.size == max(content.shape, default=1)
            values = content.astype(float)
            return values.ravel() if flat and not (grid and grid[0] == values.shape) else values
        if (fields := _of_edges(content, path, lattice, encoding)) is not None:
            return fields
        table = _with_decimal_commas(table_of(content, path))
        if (shaped := _as_grid(table, lattice)) is not None:
            return shaped
        table = _without_numbered_header(table, None if lattice is None else len(lattice))
        column, others = table.column(FIELD), _value_columns(table)
        if column is not None or len(others) == 1:
            column = others[0] if column is None else column
            values = _by_site(table, [column], lattice)[:, 0]
            on_graph = lattice is not None and lattice.cells is None  # its rows are its sites
            placed = None if on_graph else _by_place(table, values)
            table.warn_of_unread([column, table.column(SITE), *_axes(table) * (placed is not None)])
            return values if placed is None else placed
        if len(table.rows) == 1 and not table.names:
            return table.reals(others)[0]
        if not table.names and np.any(table.reals([0]) % 1):  # so it is no column of sites
            return table.reals(others)
        counted = table.first_column_counts() and (table.delimiter != "," or table.indexed)
        if table.width == 2 and (counted or any("." in row[1][-1] for row in table.rows)):
            return _by_site(table._replace(names=["site", "field"]), [1], lattice)[:, 0]
        raise LineError(
            table.line,
            "several columns need a header that names one of them 'field', or must have the shape "
            "of the lattice that read_fields is given",
        )


def read_coordinates(
    path: PathLike, lattice: Lattice | None = None, *, encoding: str | None = None
) -> np.ndarray:
    """The `coordinates` of a graph from a file, with one row for each site in ascending order.

    Parameters
    ----------
    path
        A row for each site. A header may name the columns "site", "x", "y" and "z".
    lattice
        The graph that they are for, if its sites are not 0 to N - 1.
    encoding
        The file's code page, such as "cp1251". Unicode needs none.

    Returns
    -------
    numpy.ndarray
        A row for each site, as `liouv.lattice.graph` takes them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.txt")
    ...     _ = path.write_text("x [nm],y [nm]\\n0.5,1\\n2,3")
    ...     read_coordinates(path).tolist()
    [[0.5, 1.0], [2.0, 3.0]]
    """
    lattice = None if lattice is None else as_lattice(lattice)
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            if content.ndim not in (1, 2):
                raise LineError(None, f"coordinates have a row per site, not shape {content.shape}")
            return content.astype(float).reshape(len(content), -1)
        table = table_of(content, path)
        table = _without_numbered_header(table, None if lattice is None else len(lattice))
        axes = _axes(table)
        if axes:
            table.warn_of_unread([*axes, table.column(SITE)], "the axes are named x, y and z")
        elif not (axes := _value_columns(table)):
            raise LineError(table.line, "the file has no column of coordinates")
        elif len(axes) == table.width > 1 and table.first_column_may_be_sites():
            doubt = "the first column may be the site or x"
            if not (table.names or table.indexed) and table.first_column_counts():
                raise LineError(table.line, f"{doubt}; name the columns in a header")
            table.warn(table.line, f"{doubt}, and was read as x; a header 'site x y' settles it")
        if len(units := {table.units[k] for k in axes if table.names} - {""}) > 1:
            raise LineError(table.line - 1, f"the axes differ in unit: {', '.join(sorted(units))}")
        return _by_site(table, axes, lattice)


def read_couplings(
    path: PathLike, lattice: Lattice, encoding: str | None = None
) -> np.ndarray | dict[tuple[int, int], float]:
    """A model's `coupling`: a number for each bond, in order or after the bond's two sites."""
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            if content.size == len(lattice.bonds):
                return content.astype(float).ravel()
        elif not any("{" in line.partition("#")[0] for line in content):
            table = _with_decimal_commas(table_of(content, path))
            table = _without_numbered_header(table, len(lattice.bonds))
            column = table.column(tuple({name} for name in WEIGHT_NAMES))
            if table.width == 1 or (column is not None and table.column(ENDS[0]) is None):
                table.warn_of_unread([column or 0], "the couplings go to the bonds in their order")
                return table.reals([column or 0])[:, 0]
            if column is not None:
                table.reals([column])  # names a bad cell, for which an edge list only warns
            if len(table.rows) == 1 and table.width == len(lattice.bonds) > 1:
                return table.reals(list(range(table.width)))[0]
    edges = read_edges(path, encoding=encoding)
    if (weights := getattr(edges, "weights", None)) is None:
        raise ValueError(f"{path}: couplings are one column, or two sites and a number in each row")
    couplings: dict[tuple[int, int], float] = {}
    for (first, second), weight in zip(edges.tolist(), weights.tolist(), strict=True):
        if first != second and couplings.setdefault((first, second), weight) != weight:
            raise ValueError(f"{path}: the bond {(first, second)} has no one coupling")
    loops = int(np.sum(edges[:, 0] == edges[:, 1]))
    if loops and lattice.fields is None:
        text = f"{path}: {loops} rows hold fields and not couplings; --fields reads those"
        warnings.warn(text, FileWarning, 2)
    if len(edges) - loops > len({frozenset(pair) for pair in couplings}):
        warnings.warn(f"{path}: a bond is listed again, but counts once", FileWarning, 2)
    return couplings


def _of_edges(
    lines: list[str], path: PathLike, lattice: Lattice | None, encoding: str | None
) -> np.ndarray | None:
    """The fields in the rows "i i h", if the file is a list of edges that has some."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            edges = read_edges(path, encoding=encoding)
        except ValueError:
            return None
    weights, grid = getattr(edges, "weights", None), lattice and grid_of(lattice)
    if weights is None or not np.any(loops := edges[:, 0] == edges[:, 1]):
        return None
    # Places with their fields, or a table of fields, can look the same.
    is_table = box_of(edges - edges.min(axis=0)) or (grid and grid[0] == (len(edges), 3))
    if is_table or re.search(r"(?i)\b(?:x|fields?)\b", lines[0]):
        return None
    sites = np.unique(edges) if lattice is None else lattice.sites
    if len(strangers := np.setdiff1d(edges, sites)):
        raise LineError(None, f"the lattice has no site {strangers[0]}")
    texts = [str(item.message) for item in said]
    if not loops.all() and (lattice is None or lattice.fields is None):
        texts.append(
            f"{path}: {np.sum(~loops)} rows hold couplings and not fields, and were not read"
        )
    for text in texts:
        warnings.warn(text, FileWarning, 3)
    return loop_fields(edges, weights, sites)


def _axes(table: Table) -> list[int]:
    return [column for names in AXES if (column := table.column(names)) is not None]


def _value_columns(table: Table) -> list[int]:
    return [k for k in range(table.width) if not table.names or table.names[k] not in SITE_NAMES]


def _by_site(table: Table, columns: list[int], lattice: Lattice | None) -> np.ndarray:
    """The rows in the order of the site column, if there is one."""
    values, column = table.reals(columns), table.column(SITE)
    if column is None:
        return values
    sites = table.sites([column])[:, 0]
    if lattice is None or not np.array_equal(np.sort(sites), lattice.sites):
        wrong = np.setdiff1d(np.arange(len(sites)), np.unique(sites, return_index=True)[1])
        if len(wrong := np.append(wrong, np.flatnonzero(sites >= len(sites)))):
            raise LineError(
                table.rows[wrong[0]][0],
                f"site {sites[wrong[0]]} is repeated or too large; {len(sites)} rows must list "
                f"the sites 0 to {len(sites) - 1}, or those of the lattice if it is given",
            )
    return values[np.argsort(sites)]


def _by_place(table: Table, values: np.ndarray) -> np.ndarray | None:
    """Fields beside the columns x, y, … of a box go to those places, in any order of the rows."""
    axes = _axes(table)
    if not axes or table.column(SITE) is not None or table.width == len(axes):
        return None
    columns = [table.whole_numbers(axis) for axis in axes]
    if any(column is None for column in columns):
        return None
    points = np.array(columns).T
    if (box := box_of(points - points.min(axis=0))) is None:
        return None
    grid = np.empty(box[0])
    grid[tuple(box[1].T)] = values
    return values if np.array_equal(grid.ravel("F"), values) else grid


def _as_grid(table: Table, lattice: Lattice | None) -> np.ndarray | None:
    grid = None if lattice is None or table.names else grid_of(lattice)
    if grid is None or len(grid[0]) != 2 or min(grid[0]) == 1 or table.width != grid[0][1]:
        return None
    table = _without_numbered_header(table, grid[0][0])
    return table.reals(list(range(table.width))) if len(table.rows) == grid[0][0] else None


def _with_decimal_commas(table: Table) -> Table:
    """One column with decimal commas looks like two."""
    two_columns = table.delimiter == "," and len(table.names) < 2 and not table.indexed
    if not two_columns or not all(is_number(",".join(cells)) for _, cells in table.rows):
        return table
    if table.first_column_counts() or len(table.rows) == 1:
        raise LineError(table.line, "the comma may mark decimals or part columns; add a header")
    rows = [(line, [",".join(cells)]) for line, cells in table.rows]
    return table._replace(rows=rows, delimiter=None, names=[])


def _without_numbered_header(table: Table, count: int | None) -> Table:
    """Without its index, pandas heads a table with a row 0, 1, … that could as well be data.

    `count`, the number of rows expected, decides. Otherwise the spelling does, with a warning.
    """
    (line, first), *rows = table.rows
    if table.names or table.indexed or not rows or not is_numbered(first):
        return table
    if count is not None:
        return table._replace(rows=rows, indexed=True) if len(rows) == count else table
    if table.delimiter == "," or len(first) == 1:
        fractional = all("." in cell or "e" in cell for _, cells in rows for cell in cells)
        if fractional and len(first) > 1:
            table.warn(line, f"{','.join(first)} was read as the header that pandas writes")
            return table._replace(rows=rows, indexed=True)
        if fractional:
            table.warn(line, "0 was read as a value; if it is pandas's header, pass the lattice")
    return table
