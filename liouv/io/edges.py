"""Edge lists, with their weights, from text, CSV or .npy files and from networkx's text files."""

import ast
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from liouv.algebra.labels import MAX_SITE
from liouv.errors import FileWarning
from liouv.io.number_tables import ENDS, Table, load, read_site, table_of
from liouv.io.tables import rows_of
from liouv.io.text import LineError, check_nesting, naming, parse_json, shown
from liouv.lattice.weights import WEIGHT_NAMES, edge_weights, weight_name, with_weights
from liouv.runtime.atomic import PathLike

_WITH_ATTRIBUTES = re.compile(r"([^\s,;{]++)[\s,;]++([^\s,;{]++)[\s,;]*+(\{.*\})?\s*+(?:#.*)?")
_NUMPY_SCALAR = re.compile(r"np\.\w++\(([^()]*+)\)")
_ADJACENCY_MARK = re.compile(r"# GMT \w{3} \w{3} ")
_JSON_START = re.compile(r'\s*+(?:\[\s*+\[|\{.*?"coupling_map")', re.S)
_OTHER_FORMATS = re.compile(r"\s*(?:<\?xml|<graphml|graph\s*\[|\*vertices|\{|\([0-9]+, )", re.I)
_NAMES_SHOWN = 12

Edges = tuple[np.ndarray, np.ndarray | None]


def read_edges(path: PathLike, *, encoding: str | None = None) -> np.ndarray:
    """The edges in a file, for `liouv.lattice.graph`: an array with two site numbers in each row.

    If the file has weights, the array carries them as its attribute `weights`, and
    `liouv.lattice.graph` keeps them. It takes a weighted row "i i h" for the field of site i.

    Parameters
    ----------
    path
        Two sites and perhaps a weight in each row, the columns "source", "target" and "weight",
        or an edge list or adjacency list that networkx wrote.
    encoding
        The file's code page, such as "cp1251". Unicode needs none.

    Returns
    -------
    numpy.ndarray
        A row for each edge.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.txt")
    ...     _ = path.write_text("0 1\\n1 5")
    ...     read_edges(path).tolist()
    [[0, 1], [1, 5]]
    """
    with naming(path):
        content = load(path, encoding)
        if isinstance(content, np.ndarray):
            pairs, weights = _from_array(content)
        elif _JSON_START.match(text := "\n".join(content)):
            pairs, weights = _from_json(text, path)
        elif _OTHER_FORMATS.match(next((line for _, line in _content(content)), "")):
            raise LineError(
                None,
                "this is no list of numbered sites; give the networkx graph itself to liouv, or "
                "save nx.convert_node_labels_to_integers(graph) with nx.write_edgelist",
            )
        elif any(
            "{" in line.partition("#")[0] and line[0].isdigit() for _, line in _content(content)
        ):
            pairs, weights = _with_attributes(content, path)
        elif any(map(_ADJACENCY_MARK.match, content[:3])):
            pairs, weights = _from_adjacency_list(content), None
        else:
            pairs, weights = _from_table(
                table_of(_without_count(content, path), path, by_index=False)
            )
        return pairs if weights is None else with_weights(pairs, weights)


def _content(lines: list[str]) -> Iterator[tuple[int, str]]:
    stripped = enumerate(map(str.strip, lines), 1)
    return ((number, line) for number, line in stripped if line and not line.startswith("#"))


def _from_json(text: str, path: PathLike) -> Edges:
    """A list of edges, alone or as a device's "coupling_map"."""
    content = parse_json(text)
    try:
        rows = np.array(content["coupling_map"] if isinstance(content, dict) else content)
    except (KeyError, ValueError):
        rows = np.zeros(0)
    if rows.dtype.kind not in "iuf" or not np.isfinite(rows).all():
        rows = np.zeros(0)
    edges = _from_array(rows)
    if isinstance(content, dict):
        _warn_of_unread(path, "keys", [key for key in content if key != "coupling_map"])
    return edges


def _warn_of_unread(path: PathLike, what: str, names: list[Any]) -> None:
    if names:
        listed = ", ".join(shown(str(name)) for name in names[:_NAMES_SHOWN])
        more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
        warnings.warn(f"{path}: these {what} were not read: {listed}{more}", FileWarning, 4)


def _without_count(lines: list[str], path: PathLike) -> list[str]:
    """A first line may count the edges, or the sites and then the edges."""
    (line, first), *rest = list(_content([text.partition("#")[0] for text in lines])) or [(0, "")]
    if not rest or not re.fullmatch(r"[0-9]{1,18}(?:[ \t]+[0-9]{1,18})?", first):
        return lines
    rows = [cells for _, text in rest if (cells := re.split(r"[\s,;]+", text))[0].isdecimal()]
    counts, sites = list(map(int, first.split())), {cell for row in rows for cell in row[:2]}
    edges = {len(rows), sum(row[:1] != row[1:2] for row in rows)}
    if len(counts) == 1 or all(len(row) == 3 for row in rows):
        if counts[-1] not in edges:
            raise LineError(line, f"this line counts {counts[-1]} edges, but {len(rows)} follow")
        if len(counts) == 2 and counts[0] != len(sites):
            text = f"it counts {counts[0]} sites, and only the {len(sites)} with an edge are kept"
            if counts[0] < len(sites):
                raise LineError(
                    line, f"this line counts {counts[0]} sites, but {len(sites)} follow"
                )
            warnings.warn(f"{path}, line {line}: {text}", FileWarning, 3)
    elif counts != [len(sites), len(rows)]:
        return lines
    else:
        is_edge = str(counts[1]) in sites and counts[0] != counts[1]
        text = f"{first} may be an edge, or count the sites and the edges, and was read as"
        warnings.warn(
            f"{path}, line {line}: {text} {'an edge' if is_edge else 'counts'}", FileWarning, 3
        )
        if is_edge:
            return lines
    return [*lines[: line - 1], "", *lines[line:]]


def _from_array(array: np.ndarray) -> Edges:
    if array.shape[1:] not in ((2,), (3,)) or np.any((array[:, :2] % 1 != 0) | (array[:, :2] < 0)):
        raise LineError(None, "edges are an array with two site numbers, and a weight, in each row")
    pairs = np.minimum(array[:, :2].astype(np.longdouble), MAX_SITE + 1).astype(np.int64)
    return pairs, array[:, 2].astype(float) if array.shape[1] == 3 else None


def _from_table(table: Table) -> Edges:
    if "j" in table.names and sum(name in ENDS[1][0] for name in table.names) > 1:
        names = list(table.names)
        names[len(names) - 1 - names[::-1].index("j")] = "jij"  # the J of "i j J"
        table = table._replace(names=names)
    (line, first), *rows = table.rows
    bare = rows and table.delimiter == "," and not (table.names or table.indexed)
    if bare and first == ["0", "1", "2"] and not any(cells[-1].isdigit() for _, cells in rows):
        table.warn(line, "0,1,2 was read as the header that pandas writes")
        table = table._replace(rows=rows, indexed=True)
    ends = [column for names in ENDS if (column := table.column(names)) is not None]
    weight = table.column(tuple({name} for name in WEIGHT_NAMES if name != "j" or len(ends) < 2))
    doubt = table.width == 3 and _may_be_indexed(table)
    if len(ends) == 2:
        remedy = "a column of weights is named 'weight'" if weight is None else ""
        table.warn_of_unread([*ends, weight], remedy)
    elif table.width == 2:
        ends, weight = [0, 1], None
    elif table.width == 3 and (weight == 2 or not table.names) and not (doubt and table.delimiter):
        ends, weight = [0, 1], 2
        if doubt:  # networkx writes a chain with whole weights so
            table.warn(line, "the first column was read as a site, though it could be an index")
    else:
        raise LineError(
            table.line,
            "an edge is two sites and perhaps a weight, and it is not clear which column is which; "
            "name them 'source', 'target' and 'weight' in a header",
        )
    pairs = table.sites(ends)
    if weight is None:
        _without_loops(pairs, [line for line, _ in table.rows])
    try:
        return pairs, None if weight is None else table.reals([weight])[:, 0]
    except LineError as error:
        if not table.names:
            raise  # the columns may not be what they seem
        table.warn(error.line or line, f"{error}, so the edges have no weights")
        return pairs, None


def _may_be_indexed(table: Table) -> bool:
    """Whether three columns could as well be a count and two sites."""
    if table.names or table.indexed or table.whole_numbers(2) is None:
        return False
    first, _, last = (table.rows[0][1] + [""])[:3]
    spelled_alike = first.isdigit() == last.isdigit()
    return spelled_alike and table.first_column_may_be_sites()


def _with_attributes(lines: list[str], path: PathLike) -> Edges:
    """As `networkx.write_edgelist` writes them: "0 1 {'weight': 0.5}"."""
    check_nesting("\n".join(lines))
    numbers, pairs, data = [], [], []
    for number, line in _content(lines):
        match = _WITH_ATTRIBUTES.fullmatch(line)
        try:
            text = _NUMPY_SCALAR.sub(r"\1", match[3] or "{}") if match else ""
            attributes = {} if text == "{}" else ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            attributes = None
        if match is None or not isinstance(attributes, dict):
            cause = f"{shown(line)} is not an edge such as 0 1 {{'weight': 0.5}}"
            raise LineError(number, cause)
        numbers.append(number)
        pairs.append([read_site(match[1], number), read_site(match[2], number)])
        data.append(attributes)
    keys = list(dict.fromkeys(key for item in data for key in item))
    if (name := weight_name(keys)) is None:
        _warn_of_unread(path, "attributes, of which none is named 'weight',", keys)
        return _without_loops(np.array(pairs), numbers), None
    _warn_of_unread(path, "attributes", [key for key in keys if key != name])
    return np.array(pairs), edge_weights(None, data, None, len(data))


def _from_adjacency_list(lines: list[str]) -> np.ndarray:
    """As `networkx.write_adjlist` writes it: a site, and then its neighbours."""
    rows = [
        (line, [read_site(cell, line) for cell in cells]) for line, cells in rows_of(lines, None)
    ]
    pairs = np.array([(sites[0], other) for _, sites in rows for other in sites[1:]], np.int64)
    if not len(pairs):
        raise LineError(None, "the file holds no edge")
    bonded = set(pairs.ravel().tolist())
    if lone := [(line, sites[0]) for line, sites in rows if sites[0] not in bonded]:
        cause = f"site {lone[0][1]} has no edge; give the networkx graph itself to keep it"
        raise LineError(lone[0][0], cause)
    return _without_loops(pairs, [line for line, sites in rows for _ in sites[1:]])


def _without_loops(pairs: np.ndarray, lines: list[int]) -> np.ndarray:
    if len(loops := np.flatnonzero(pairs[:, 0] == pairs[:, 1])):
        raise LineError(lines[loops[0]], "the edge joins a site to itself, but has no field")
    return pairs
