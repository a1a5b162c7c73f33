"""Trees of arrays and JSON values in HDF5 files, written atomically. See docs/files.md."""

import json
import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.results.migration import migrated
from liouv.runtime.atomic import PathLike, check_suffix, replacing
from liouv.runtime.process.interrupts import check_alone, guarded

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
    chunks: Iterator[np.ndarray]


def write_tree(path: PathLike, tree: Group) -> None:
    """Replace `path`, or raise one OSError that names it and the cause, and leave it as it was.

    The chunks of all `Pieces` are drawn depth first, in the tree's order. They are drawn to their
    end even if the write fails, so the ranks that send them stay in step.
    """
    import h5py

    try:
        check_result_name(path)
        with guarded(), replacing(path) as stream:
            disk = _ShieldedFile(stream.fileno())
            with h5py.File(disk, "w", libver=("v108", "v110")) as file:
                file.attrs["format"] = np.bytes_(FORMAT)
                file.attrs["format_version"] = FORMAT_VERSION
                for name, leaf in _leaves(tree, ""):
                    _write_leaf(file, disk, name, leaf)
                    disk.check()
            disk.check()
    except OSError:
        draw_pieces(tree)
        raise


def draw_pieces(tree: Group) -> None:
    for _, leaf in _leaves(tree, ""):
        if isinstance(leaf, Pieces):
            deque(leaf.chunks, maxlen=0)


def check_result_name(path: PathLike) -> None:
    """Refuse a name such as "a.json", unless an HDF5 file has that name already."""
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as stream:
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return
    check_suffix(path, (".h5", ".hdf5", ".hdf"), "a result is HDF5, so end its name with .h5")


@contextmanager
def open_tree(path: PathLike) -> Iterator[Group]:
    """The tree in a file, with h5py's datasets for its arrays. Errors in the block are damage."""
    import h5py

    with open(path, "rb") as stream, ExitStack() as opened:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise ValueError(f"{path} is not a liouv result: it is not an HDF5 file")
        with _reporting_damage(path):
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
        with _reporting_damage(path):
            yield migrated(_read_group(file), version)


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None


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
        elif isinstance(value, Pieces | np.ndarray):
            yield prefix + name, value
        else:
            values[name] = value
    yield prefix + "json", np.array([np.bytes_(json.dumps(values, default=json_value))])


def _write_leaf(file: Any, disk: "_ShieldedFile", name: str, leaf: np.ndarray | Pieces) -> None:
    if isinstance(leaf, np.ndarray) and (leaf.nbytes <= _SLICE_BYTES or leaf.ndim > 1):
        file.create_dataset(name, data=leaf, fletcher32=leaf.size > 0 and leaf.ndim > 0)
        return
    if isinstance(leaf, np.ndarray):
        leaf = Pieces(leaf.dtype, len(leaf), iter([leaf]))
    dataset = file.create_dataset(name, (leaf.length,), leaf.dtype, fletcher32=leaf.length > 0)
    filled, step = 0, _SLICE_BYTES // dataset.dtype.itemsize
    for chunk in leaf.chunks:
        for begin in range(0, len(chunk), step):
            values = chunk[begin : begin + step]
            dataset[filled : filled + len(values)] = values.astype(leaf.dtype)
            filled += len(values)
            disk.check()
    assert filled == leaf.length


def _read_group(group: Any) -> Group:
    tree = Group(json.loads(group["json"][0]))
    for name in group:
        if name != "json":
            tree[name] = _read_group(group[name]) if hasattr(group[name], "keys") else group[name]
    return tree


def in_memory(value: Any) -> Any:
    """A tree that outlasts its file."""
    if isinstance(value, Group):
        return Group({name: in_memory(item) for name, item in value.items()})
    return value[()] if hasattr(value, "file") else value


class _ShieldedFile:
    """A file in which the HDF5 library never meets an error, after which it would crash.

    It keeps its first error for `check`, and from then on holds in memory what is written.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = self._size = 0
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Between two calls of h5py, raise what was held back: an interrupt, or that error."""
        check_alone()
        if self._error is not None:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        while self._error is None and done < len(view):
            done += self._attempt(os.pwrite, view[done:], self._position + done) or 0
        if self._error is not None:
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def read(self, size: int) -> bytes:
        begin = self._position
        data = bytearray(self._attempt(os.pread, size, begin) or b"").ljust(size, b"\0")
        for offset, held in self._unwritten:
            low, high = max(begin, offset), min(begin + size, offset + len(held))
            if low < high:
                data[low - begin : high - begin] = held[low - offset : high - offset]
        self._position += size
        return bytes(data)

    def truncate(self, size: int) -> None:
        self._size = size
        self._attempt(os.ftruncate, size)

    def flush(self) -> None:
        """Nothing is buffered."""

    def _attempt(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(self._descriptor, *arguments)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
            return None
