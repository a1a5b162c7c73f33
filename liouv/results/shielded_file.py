"""An HDF5 file being written, in which the HDF5 library never meets an error.

After a failed write the library cannot close the file, and it crashes the process later. So a
failure is hidden from it, and raised once it has returned.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO


class ShieldedFile:
    """A context manager around a new `h5py.File` on `stream`."""

    def __init__(self, stream: BinaryIO) -> None:
        self._disk = _Disk(stream.fileno())
        # Signal handlers run on the main thread, where Ctrl-C would raise inside `_Disk`.
        self._thread = ThreadPoolExecutor(1)
        self._file: Any = None

    def __enter__(self) -> "ShieldedFile":
        return self

    def __exit__(self, kind: type | None, *_: Any) -> None:
        try:
            self._on_thread(self._close)
        finally:
            self._thread.shutdown()
        if kind is None:
            self._disk.check()

    def apply(self, change: Callable[..., Any], *arguments: Any) -> None:
        """Call ``change(file, *arguments)``, and raise if the disk has failed."""
        self._on_thread(lambda: self._apply(change, arguments))
        self._disk.check()

    def _on_thread(self, action: Callable[[], None]) -> None:
        try:
            future = self._thread.submit(action)
        except RuntimeError:  # no thread starts while the interpreter exits
            self._thread.shutdown(cancel_futures=True)
            return action()
        future.result()

    def _apply(self, change: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        import h5py

        if self._file is None:
            self._file = h5py.File(self._disk, "w", libver=("v108", "v110"))
        change(self._file, *arguments)

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()


class _Disk:
    """A file that keeps its first error, and from then on holds in memory what is written."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = self._size = 0
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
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
