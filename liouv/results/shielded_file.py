"""A file for h5py to write to, in which the HDF5 library never meets an error.

After a failed write the library cannot close the file, and it crashes the process later. So a
failure is hidden from it, and raised once it has returned.
"""

import os
from collections.abc import Callable
from typing import Any

from liouv.runtime.process.interrupts import check_alone


class ShieldedFile:
    """It keeps its first error, and from then on holds in memory what is written."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self._size = 0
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
