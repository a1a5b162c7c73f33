"""Edge lists, with their weights, from tables, .npy files, JSON and networkx's text files."""

import ast
import io
import math
import re
import tokenize
import warnings
from dataclasses import replace

import numpy as np

from liouv.algebra.labels import MAX_SITE
from liouv.errors import FileWarning
from liouv.io import tables
from liouv.io.cells import read_site
from liouv.io.tables import Ignored, Table, heading
from liouv.io.text import (
    LineError,
    check_nesting,
    content_of,
    decoded,
    lines_of,
    naming,
    parse_json,
    plain_text,
    read_bytes,
    shown,
)
from liouv.lattice.weights import WEIGHT_NAMES, edge_weights, other_attributes, with_weights
from liouv.runtime.atomic import PathLike

# The headings of tables of numbers. Of two sets for one column, the first is preferred.
SITE = ({"site", "sites", "node", "site index", "site id", "site number"}, {"index", "i", "id"})
FIELD = ({"field", "fields", "h", "hz", "h i", "h z"}, {"potential", "value", "disorder"})
SOURCE = {"source", "from", "i", "u", "a", "site1", "site 1", "site a", "site i", "node1", "node 1"}
TARGET = {"target", "to", "j", "v", "b", "site2", "site 2", "site b", "site j", "node2", "node 2"}
_KNOWN = set().union(*SITE, *FIELD, SOURCE, TARGET, "xyz", WEIGHT_NAMES)
# A broken number counts too, so that a broken first row is an error and not a title.
_LOOKS_NUMERIC = re.compile(r"[^\w\s]{0,2}[0-9]\S*|[+-]?(?:nan|inf)|#\S+", re.I)
_WITH_ATTRIBUTES = re.compile(r"([^\s,;{]++)[\s,;]++([^\s,;{]++)[\s,;]*+(\{.*\})?\s*+(?:#.*)?")
_JSON_START = re.compile(r'\s*+(?:\[\s*+\[|\{.*?"coupling_map")', re.S)
_NAMED_NODES = re.compile(r"<\?xml|<graphml|graph\s*\[|\*vertices|\{|\([0-9]+, ", re.I)
_RENAME = "call it 'weight' if it holds the couplings"

Content = list[str] | np.ndarray
Edges = tuple[np.ndarray, np.ndarray | None]


def read_edges(
    path: PathLike, *, encoding: str | None = None, ignore_columns: Ignored = ()
) -> np.ndarray:
    """The edges in a file, for `liouv.lattice.graph`: an array with two site numbers in each row.

    If the file has weights, the array carries them as its attribute `weights`, and they become the
    couplings of a model on that graph. docs/files.md lists the layouts that `path` may have.
    `encoding` and `ignore_columns` are as for `liouv.read_operator`.
    """
    with naming(path):
        pairs, weights = edges_in(load(path, encoding), path, ignore_columns)
    return pairs if weights is None else with_weights(pairs, weights)


def load(path: PathLike, encoding: str | None) -> Content:
    """The lines of a text file, or the array in a .npy file."""
    data = read_bytes(path)
    if not data.startswith(b"\x93NUMPY"):
        return lines_of(plain_text(decoded(data, encoding)))
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        is_first = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, kind = header(stream)
        # NumPy would reserve whatever the header asks for.
        if kind.kind not in "iuf" or not 0 < math.prod(shape) * kind.itemsize <= len(data):
            raise ValueError(f"it declares {kind} values of shape {shape}")
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise LineError(None, f"this is no whole .npy array of real numbers: {error}") from None
    if not np.isfinite(values).all():
        raise LineError(None, "the array holds NaN or an infinite value")
    return values


def number_table(lines: list[str], delimiter: str | None, path: PathLike, ignore: Ignored) -> Table:
    def is_data(cells: list[str]) -> bool:
        return any(map(_LOOKS_NUMERIC.fullmatch, cells))

    return tables.read_table(lines, delimiter, path, _KNOWN, is_data, ignore)


def edges_in(content: Content, path: PathLike, ignore: Ignored) -> Edges:
    if isinstance(content, np.ndarray):
        return _from_array(content)
    if _JSON_START.match(text := "\n".join(content)):
        return _from_json(text, path, ignore)
    rows = [line for _, line in content_of(content)]
    if rows and _NAMED_NODES.match(rows[0]):
        raise LineError(
            None,
            "this is no list of numbered sites; give the networkx graph itself to liouv, or "
            "save nx.convert_node_labels_to_integers(graph) with nx.write_edgelist",
        )
    if any("{" in line and line[0].isdigit() for line in rows):
        return _with_attributes(content, ignore)
    if any(line.startswith("# GMT ") for line in content[:3]):  # as write_adjlist dates its file
        return _from_adjacency_list(content), None
    lines = _without_count(content, path)
    return _from_table(
        number_table(lines, tables.find_delimiter(tables.table_rows(lines)), path, ignore)
    )


def _from_array(array: np.ndarray) -> Edges:
    is_real = array.dtype.kind in "iuf" and np.isfinite(array).all()
    is_shaped = is_real and array.shape[1:] in ((2,), (3,))
    if not is_shaped or np.any((array[:, :2] % 1 != 0) | (array[:, :2] < 0)):
        raise LineError(None, "edges are an array with two site numbers, and a weight, in each row")
    pairs = np.minimum(array[:, :2].astype(np.longdouble), MAX_SITE + 1).astype(np.int64)
    return pairs, array[:, 2].astype(float) if array.shape[1] == 3 else None


def _from_json(text: str, path: PathLike, ignore: Ignored) -> Edges:
    """A list of edges, alone or as a device's "coupling_map"."""
    content = parse_json(text)
    others = content if isinstance(content, dict) else {"coupling_map": content}
    try:
        rows = np.array(others.pop("coupling_map"))
    except (KeyError, ValueError):
        rows = np.zeros(0)
    edges, ignored = _from_array(rows), tables.ignored_names(ignore)
    unread = [key for key in others if heading(key)[0] not in ignored]
    for key in unread:
        # A device's description has dozens of keys. A number for each edge is a column.
        values = others[key] if isinstance(others[key], list) else []
        if len(values) == len(rows) and all(isinstance(item, int | float) for item in values):
            raise tables.unread_error(None, "key", key, "make it the third number of each edge")
    if unread:
        warnings.warn(f"{path}: these keys were not read: {str(unread):.300}", FileWarning, 4)
    return edges


def _without_count(lines: list[str], path: PathLike) -> list[str]:
    """A first line may count the edges, or the sites and then the edges."""
    content = list(content_of(lines))
    if len(content) < 2 or not re.fullmatch(r"[0-9]{1,18}(?:[ \t]+[0-9]{1,18})?", content[0][1]):
        return lines
    line, first = content[0]
    counts = [int(word) for word in first.split()]
    rows = [re.split(r"[\s,;]+", text) for _, text in content[1:]]
    rows = [cells for cells in rows if cells[0].isdecimal()]
    sites = {cell for cells in rows for cell in cells[:2]}
    if len(counts) == 2 and any(len(cells) != 3 for cells in rows):  # it looks like the others
        if counts != [len(sites), len(rows)]:
            return lines
        if str(counts[1]) in sites and counts[0] != counts[1]:
            cause = f"{first} may be an edge, or count the sites and the edges"
            raise LineError(line, f"{cause}; add the header 'source target' above it, or remove it")
    bonds = sum(cells[:1] != cells[1:2] for cells in rows)
    if counts[-1] not in (len(rows), bonds):
        raise LineError(line, f"this line counts {counts[-1]} edges, but {len(rows)} follow")
    if len(counts) == 2 and counts[0] < len(sites):
        raise LineError(line, f"this line counts {counts[0]} sites, but {len(sites)} follow")
    if len(counts) == 2 and counts[0] > len(sites):
        text = f"it counts {counts[0]} sites, and only the {len(sites)} with an edge are kept"
        warnings.warn(f"{path}, line {line}: {text}", FileWarning, 4)
    return [*lines[: line - 1], "", *lines[line:]]


def _from_table(table: Table) -> Edges:
    ends = [column for column in table.columns if column.name in TARGET]
    if len(ends) > 1 and (coupling := [end for end in ends if end.name == "j"]):
        columns = [replace(c, name="jij") if c is coupling[-1] else c for c in table.columns]
        table = replace(table, columns=columns)  # the J of "i j J"
    if table.begins_with_numbering() and len(table.columns) == 3:
        table = _without_numbering(table)
    source, target = table.named(SOURCE), table.named(TARGET)
    if source and target:
        weight = table.named(*({name} for name in WEIGHT_NAMES if name != "j"))
    elif len(table.columns) == 2:
        source, target, weight = *table.columns, None
    elif len(table.columns) == 3 and _ends_with_weights(table):
        source, target, weight = table.columns
    else:
        raise LineError(
            table.lines[0],
            "an edge is two sites and perhaps a weight, and it is not clear which column is which; "
            "name them 'source', 'target' and 'weight' in a header",
        )
    remedy = "remove it" if weight else _RENAME
    table.refuse_unread(source, target, weight, remedy=remedy)
    pairs = table.sites(source, target)
    if weight is None:
        return _without_loops(pairs, table.lines), None
    return pairs, table.reals(weight)[:, 0]


def _without_numbering(table: Table) -> Table:
    """A first row 0, 1, 2 is an edge, or the header that pandas writes without its index."""
    rest = table.without_first_row()
    sources, targets, weights = (column.cells for column in rest.columns)
    if any(set(ends) == {"0", "1"} for ends in zip(sources, targets, strict=True)):
        return rest if "2" not in weights else table  # that bond has its own row
    if table.delimiter and not any(map(str.isdigit, weights)):
        cause = "this row may be an edge, or the header that pandas writes"
        raise LineError(table.lines[0], f"{cause}; name the columns source, target and weight")
    return table


def _ends_with_weights(table: Table) -> bool:
    """Three columns with no header could as well be an index and two sites."""
    first, _, last = table.columns
    if table.has_header:
        return last.name in WEIGHT_NAMES
    spelled_alike = first.cells[0].isdigit() == last.cells[0].isdigit()
    has_sites = spelled_alike and table.whole_numbers(last) is not None
    if table.index is not None or not has_sites or not table.may_be_sites(first):
        return True
    if table.delimiter is None:  # networkx writes a chain with whole weights so
        table.warn(table.lines[0], "the first column was read as a site; it could be an index")
    return table.delimiter is None


def _with_attributes(lines: list[str], ignore: Ignored) -> Edges:
    """As `networkx.write_edgelist` writes them: "0 1 {'weight': 0.5}"."""
    check_nesting("\n".join(lines))
    rows, ignored = tables.table_rows(lines), tables.ignored_names(ignore)
    pairs, data = [], []
    for number, line in rows:
        match = _WITH_ATTRIBUTES.fullmatch(line.strip())
        try:
            # NumPy's scalars print as np.float64(0.5).
            text = re.sub(r"np\.\w++\(([^()]*+)\)", r"\1", match[3] or "{}") if match else ""
            attributes = {} if text == "{}" else ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            attributes = None
        if match is None or not isinstance(attributes, dict):
            raise LineError(number, f"{shown(line)} is not an edge such as 0 1 {{'weight': 0.5}}")
        pairs.append([read_site(match[1], number), read_site(match[2], number)])
        data.append({k: v for k, v in attributes.items() if heading(str(k))[0] not in ignored})
    if others := other_attributes(data):
        raise tables.unread_error(None, "attribute", others[0], _RENAME)
    weights = edge_weights(None, data, None, len(data))
    if weights is None:
        return _without_loops(np.array(pairs), [number for number, _ in rows]), None
    return np.array(pairs), weights


def _from_adjacency_list(lines: list[str]) -> np.ndarray:
    """As `networkx.write_adjlist` writes it: a site, and then its neighbours."""
    rows = {k: [read_site(cell, k) for cell in line.split()] for k, line in content_of(lines)}
    edges = [(k, (sites[0], other)) for k, sites in rows.items() for other in sites[1:]]
    if not edges:
        raise LineError(None, "the file holds no edge")
    bonded = {site for _, pair in edges for site in pair}
    for line, (site, *_) in rows.items():
        if site not in bonded:
            raise LineError(line, f"site {site} has no edge; give the graph itself to keep it")
    return _without_loops(np.array([pair for _, pair in edges]), [line for line, _ in edges])


def _without_loops(pairs: np.ndarray, lines: list[int]) -> np.ndarray:
    if len(loops := np.flatnonzero(pairs[:, 0] == pairs[:, 1])):
        raise LineError(lines[loops[0]], "the edge joins a site to itself, but has no field")
    return pairs
