"""A study's side files: lines of JSON that end with a checksum. See docs/files.md."""

import json
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from liouv.results.hdf5 import json_value

Line = dict[str, Any]
Key = tuple[float, int]  # a search's strength and sample
Damaged = Callable[[Path, int], None]  # told the file and the number of a damaged line
_SEAL = re.compile(rb', "crc32": "([0-9a-f]{8})"}')
_SEAL_BYTES = 22
_KEY = re.compile(rb'"strength": ([^,]+), "sample": ([0-9]+),')


def sealed(content: Line) -> bytes:
    def spelled(value: Any) -> Any:
        return json_value(value) if isinstance(value, np.generic | np.ndarray) else str(value)

    body = json.dumps(content, default=spelled).encode()[:-1]
    return b'%s, "crc32": "%08x"}\n' % (body, zlib.crc32(body))


def is_sealed(line: bytes) -> bool:
    seal = _SEAL.fullmatch(line[-_SEAL_BYTES:])
    return seal is not None and int(seal[1], 16) == zlib.crc32(line[:-_SEAL_BYTES])


def content_of(line: bytes) -> Line:
    return {key: value for key, value in json.loads(line).items() if key not in ("crc32", "kind")}


def key_of(line: bytes) -> Key | None:
    """The strength and sample, without parsing a long line."""
    match = _KEY.search(line)
    return (float(match[1]), int(match[2])) if match else None


class Place(NamedTuple):
    """Where a line begins, and how to tell that it can be trusted."""

    path: Path
    offset: int = 0
    is_intact: Callable[[bytes], bool] = is_sealed

    def terms(self, key: Key) -> bytes | None:
        """The line with the terms of this search's operator; None if it is damaged."""
        with open(self.path, "rb") as stream:
            stream.seek(self.offset)
            lines = self._intact_in(stream.readline())[0]
        return next((line for line in lines if key_of(line) == key and b'"terms"' in line), None)

    def lines(self, damaged: Damaged) -> Iterator[tuple[bytes, "Place"]]:
        """The file's intact lines, each with the place of any terms that it holds or announces."""
        with open(self.path, "rb") as stream:
            number = 0
            while text := stream.readline():
                number, end = number + 1, stream.tell()
                lines, is_damaged = self._intact_in(text)
                if is_damaged:
                    damaged(self.path, number)
                for line in lines:
                    if not line.startswith(b'{"kind": "operator"'):
                        yield line, self._replace(offset=end - len(text))
                        continue
                    yield line, self._replace(offset=end)
                    # The terms fill most of the file. They are skipped, if they end as announced.
                    stream.seek(end + content_of(line)["bytes"] - 1)
                    if stream.read(1) == b"\n":
                        number += 1
                    else:
                        stream.seek(end)

    def _intact_in(self, text: bytes) -> tuple[list[bytes], bool]:
        """What can be trusted between two line breaks, and whether there is damage."""
        line = text.rstrip(b"\r\n")
        if not line or self.is_intact(line):
            return [line] if line else [], False
        # A damaged line break may have joined lines that are whole.
        pieces, begin = [], 0
        for seal in _SEAL.finditer(line):
            pieces.append(line[max(begin, line.find(b'{"', begin)) : seal.end()])
            begin = seal.end()
        # A last line without its end may be in the writing.
        return list(filter(is_sealed, pieces)), text.endswith(b"\n")


def side_lines(folder: Path, kind: str, damaged: Damaged) -> Iterator[Line]:
    """The intact lines of one kind. That of an "operator" gains the "place" of its terms."""
    beginning = b'{"kind": "%s"' % kind.encode()
    for path in sorted(folder.glob("parts/*.side.jsonl")):
        for line, place in Place(path).lines(damaged):
            if line.startswith(beginning):
                yield content_of(line) | ({"place": place} if kind == "operator" else {})
