"""Trees of arrays and JSON values in HDF5 files, written atomically. See docs/files.md."""

import json
import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from liouv.results.migration import migrated
from liouv.results.shielded_file import ShieldedFile
from liouv.runtime.atomic import PathLike, check_suffix, replacing
from liouv.runtime.process.interrupts import guarded

FORMAT = "liouv-result"
FORMAT_VERSION = 4
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SLICE_BYTES = 2**24  # written at a time, and so the most that is held after the disk fails


class Group(dict[str, Any]):
    """A mapping stored as an HDF5 group: of groups, arrays, `Pieces`, and other values as JSON."""


@dataclass(frozen=True)
class Pieces:
    """A flat array of `length` items that is written chunk by chunk, and read back as one."""

    dtype: Any
    length: int
    chunks: Iterable[np.ndarray]


class LazyArray:
    """An array in an open file. A slice of it, or `numpy.asarray`, reads from there."""

    def __init__(self, dataset: Any, path: PathLike) -> None:
        self._dataset, self._path = dataset, path
        self.shape, self.dtype, self.ndim = dataset.shape, dataset.dtype, dataset.ndim

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        if not self._dataset:
            raise ValueError(f"{self._path} is closed")
        with reporting_damage(self._path):
            return self._dataset[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


def write_tree(path: PathLike, tree: Group) -> None:
    """Replace `path`, or raise one OSError that names it and the cause, and leave it as it was.

    The chunks of all `Pieces` are drawn depth first, in the tree's order. They are drawn to their
    end even if the write fails, so the ranks that send them stay in step.
    """
    import h5py

    leaves = list(_leaves(tree, ""))
    try:
        check_result_name(path)
        with guarded(), replacing(path) as stream:
            disk = ShieldedFile(stream.fileno())
            with h5py.File(disk, "w", libver=("v108", "v110")) as file:
                file.attrs["format"] = np.bytes_(FORMAT)
                file.attrs["format_version"] = FORMAT_VERSION
                for name, leaf in leaves:
                    _write_leaf(file, disk, name, leaf)
                    disk.check()
            disk.check()
    except OSError:
        for _, leaf in leaves:
            if isinstance(leaf, Pieces):
                deque(leaf.chunks, maxlen=0)
        raise


def check_result_name(path: PathLike) -> None:
    """Refuse a name such as "a.json", unless an HDF5 file has that name already."""
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as stream:
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return
    check_suffix(path, (".h5", ".hdf5", ".hdf"), "a result is HDF5, so end its name with .h5")


def read_tree(path: PathLike) -> Group:
    with open_tree(path, lazy_above=math.inf) as tree:
        return tree


@contextmanager
def open_tree(path: PathLike, lazy_above: float = 2**20) -> Iterator[Group]:
    """The tree in a file, with a `LazyArray` for each array of more than `lazy_above` bytes."""
    import h5py

    with open(path, "rb") as stream, ExitStack() as opened:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise ValueError(f"{path} is not a liouv result: it is not an HDF5 file")
        with reporting_damage(path):
            file = opened.enter_context(h5py.File(stream, "r"))
            ours = np.array_equal(file.attrs.get("format", b""), np.bytes_(FORMAT))
            version = int(file.attrs["format_version"]) if ours else None
        if version is None:
            raise ValueError(f"{path} is an HDF5 file, but not a liouv result")
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version} and this liouv reads versions up to "
                f"{FORMAT_VERSION}; upgrade liouv"
            )
        with reporting_damage(path):
            tree = migrated(_read_group(file, path, lazy_above), version)
        yield tree


class _DamageError(ValueError):
    """Already names its file."""


@contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except _DamageError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise _DamageError(f"{path} is truncated or damaged: {error}") from None


def json_value(value: Any) -> Any:
    """For `json.dumps(default=...)`: NumPy's numbers and arrays as Python's."""
    if isinstance(value, np.floating):
        return float(value)  # `tolist` would leave a long double as it is
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be stored")


def _leaves(tree: Group, prefix: str) -> Iterator[tuple[str, np.ndarray | Pieces]]:
    values = {}
    for name, value in tree.items():
        if isinstance(value, Group):
            yield from _leaves(value, f"{prefix}{name}/")
        elif isinstance(value, Pieces):
            yield prefix + name, replace(value, chunks=iter(value.chunks))
        elif isinstance(value, np.ndarray):
            yield prefix + name, value
        else:
            values[name] = value
    yield prefix + "json", np.array([np.bytes_(json.dumps(values, default=json_value))])


def _write_leaf(file: Any, disk: ShieldedFile, name: str, leaf: np.ndarray | Pieces) -> None:
    shape: tuple[int, ...]
    if isinstance(leaf, Pieces):
        shape, chunks = (leaf.length,), leaf.chunks
    elif leaf.nbytes > _SLICE_BYTES and leaf.ndim:
        shape, chunks = leaf.shape, [leaf]
    else:
        file.create_dataset(name, data=leaf, fletcher32=leaf.size > 0 and leaf.ndim > 0)
        return
    dataset = file.create_dataset(name, shape, leaf.dtype, fletcher32=shape[0] > 0)
    rows = max(1, _SLICE_BYTES // (dataset.dtype.itemsize * math.prod(shape[1:])))
    filled = 0
    for chunk in chunks:
        if filled + len(chunk) > shape[0]:
            raise ValueError(f"the pieces of {name} hold more than {shape[0]} items")
        for begin in range(0, len(chunk), rows):
            values = _as(dataset.dtype, chunk[begin : begin + rows], name)
            dataset[filled + begin : filled + begin + len(values)] = values
            disk.check()
        filled += len(chunk)
    if filled < shape[0]:
        raise ValueError(f"the pieces of {name} hold {filled} items, not {shape[0]}")


def _as(dtype: Any, values: np.ndarray, name: str) -> np.ndarray:
    """HDF5 would clip what does not fit, without a word."""
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype, copy=False)
    narrow = values.real.astype(dtype)
    if not np.array_equal(narrow, values, equal_nan=True):
        raise ValueError(f"the pieces of {name} do not fit {np.dtype(dtype)}")
    return narrow


def _read_group(group: Any, path: PathLike, lazy_above: float) -> Group:
    tree = Group(json.loads(group["json"][0]))
    for name in group:
        if name != "json":
            item = group[name]
            if hasattr(item, "keys"):
                tree[name] = _read_group(item, path, lazy_above)
            elif item.ndim and item.nbytes > lazy_above:
                tree[name] = LazyArray(item, path)
            else:
                tree[name] = item[()]
    return tree
