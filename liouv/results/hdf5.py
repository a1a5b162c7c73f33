"""Trees of arrays and JSON values in HDF5 files, written atomically. See docs/saving.md."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from liouv.results.atomic import PathLike, replacing

FORMAT = "liouv-result"
FORMAT_VERSION = 1


class Group(dict[str, Any]):
    """A mapping stored as an HDF5 group: of groups, arrays, and other values as JSON."""


def write_tree(path: PathLike, tree: Group) -> None:
    import h5py

    # A Python file reports a full disk as a plain OSError, which HDF5's own driver does not.
    with replacing(path) as stream, h5py.File(stream, "w", libver=("v108", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = FORMAT_VERSION
        _write_group(file, tree)


def read_tree(path: PathLike) -> Group:
    import h5py

    with open(path, "rb") as stream:
        if stream.read(8) != b"\x89HDF\r\n\x1a\n":
            raise ValueError(f"{path} is not a liouv result: it is not an HDF5 file")
        with reporting_damage(path), h5py.File(stream, "r") as file:
            ours = np.array_equal(file.attrs.get("format", b""), np.bytes_(FORMAT))
            version = int(file.attrs["format_version"]) if ours else None
            if version == FORMAT_VERSION:
                return _read_group(file)
    if version is None:
        raise ValueError(f"{path} is an HDF5 file, but not a liouv result")
    raise ValueError(
        f"{path} has format version {version} and this liouv reads version {FORMAT_VERSION}; "
        "upgrade liouv"
    )


@contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None


def _write_group(group: Any, tree: Group) -> None:
    values = {}
    for name, value in tree.items():
        if isinstance(value, Group):
            _write_group(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0 and value.ndim > 0)
        else:
            values[name] = value
    group.create_dataset("json", data=[np.bytes_(json.dumps(values))], fletcher32=True)


def _read_group(group: Any) -> Group:
    tree = Group(json.loads(group["json"][0]))
    for name in group:
        if name != "json":
            item = group[name]
            tree[name] = _read_group(item) if hasattr(item, "keys") else item[()]
    return tree
