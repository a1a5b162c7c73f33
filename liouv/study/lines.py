"""A study's side files: lines of JSON that end with a checksum. See docs/files.md."""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from liouv.results.hdf5 import json_value

Line = dict[str, Any]
Key = tuple[float, int]  # a search's strength and sample
Damaged = Callable[[Path, int], None]  # told the file and the number of a damaged line
_SEAL = re.compile(rb', "crc32": "([0-9a-f]{8})"}')
_SEAL_BYTES = 22
_KEY = re.compile(rb'"strength": ([^,]+), "sample": ([0-9]+),')


def sealed(content: Line) -> bytes:
    body = json.dumps(content, default=_spelled).encode()[:-1]
    return b'%s, "crc32": "%08x"}\n' % (body, zlib.crc32(body))


def is_sealed(line: bytes) -> bool:
    seal = _SEAL.fullmatch(line[-_SEAL_BYTES:])
    return seal is not None and int(seal[1], 16) == zlib.crc32(line[:-_SEAL_BYTES])


def content_of(line: bytes) -> Line:
    content = json.loads(line)
    content.pop("crc32", None)
    content.pop("kind", None)
    return content


def key_of(line: bytes) -> Key | None:
    """The strength and sample, without parsing a long line."""
    match = _KEY.search(line)
    return (float(match[1]), int(match[2])) if match else None


def intact_in(text: bytes, is_intact: Callable[[bytes], bool]) -> tuple[list[bytes], bool]:
    """What can be trusted between two line breaks, and whether there is damage."""
    line = text.rstrip(b"\r\n")
    if not line:
        return [], False
    if is_intact(line):
        return [line], False
    # A damaged line break may have joined lines that are whole.
    pieces, begin = [], 0
    for seal in _SEAL.finditer(line):
        pieces.append(line[max(begin, line.find(b'{"', begin)) : seal.end()])
        begin = seal.end()
    # A last line without its end may be in the writing.
    return list(filter(is_sealed, pieces)), text.endswith(b"\n")


class Place(NamedTuple):
    """Where the long line with an operator's terms begins."""

    path: Path
    offset: int
    is_intact: Callable[[bytes], bool] = is_sealed

    def line(self, key: Key) -> bytes | None:
        """None if it is damaged."""
        with open(self.path, "rb") as stream:
            stream.seek(self.offset)
            lines = intact_in(stream.readline(), self.is_intact)[0]
        return next((line for line in lines if key_of(line) == key and b'"terms"' in line), None)


def side_lines(path: Path, kind: str, damaged: Damaged) -> Iterator[Line]:
    """The intact lines of one kind. That of an "operator" gains the "place" of its terms."""
    wanted = b'{"kind": "%s"' % kind.encode()
    with open(path, "rb") as stream:
        number = 0
        while text := stream.readline():
            number += 1
            lines, is_damaged = intact_in(text, is_sealed)
            if is_damaged:
                damaged(path, number)
            for line in lines:
                if line.startswith(b'{"kind": "operator"'):
                    # The terms follow. They fill most of the file, and are read only on demand.
                    operator = content_of(line)
                    operator["place"] = Place(path, stream.tell())
                    if _skip_line(stream, operator["bytes"]):
                        number += 1
                    if kind == "operator":
                        yield operator
                elif line.startswith(wanted):
                    yield content_of(line)


def _skip_line(stream: BinaryIO, length: int) -> bool:
    """Whether the next line ends where it should. If not, the stream stays at its beginning."""
    begin = stream.tell()
    stream.seek(length - 1, os.SEEK_CUR)
    if stream.read(1) == b"\n":
        return True
    stream.seek(begin)
    return False


def _spelled(value: Any) -> Any:
    return json_value(value) if isinstance(value, np.generic | np.ndarray) else str(value)
