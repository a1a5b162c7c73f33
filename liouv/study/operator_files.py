"""A study's stored operators, which fill most of its bytes and so are found through an index.

An index holds for as long as its file keeps the size and the time of change that it notes. It is
never needed: without one the file is read through.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from liouv.runtime.atomic import replacing
from liouv.study.lines import content_of, intact_in, intact_lines, key_of, sealed

Key = tuple[float, int]


class Index(NamedTuple):
    """The byte at which each intact operator's line begins, and the numbers of damaged lines."""

    stamp: list[int]
    offsets: dict[Key, int]
    damaged: list[int]


def stamp_of(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def index_of(path: Path, version: int, keep: bool) -> Index:
    """From the index file if that still holds. If it does not, `keep` writes a new one."""
    stamp = stamp_of(path)
    with suppress(OSError):
        for line in intact_lines(_index_path(path), "index", version, lambda _: None):
            if (stored := content_of(line))["stamp"] == stamp:
                offsets = {(strength, sample): at for strength, sample, at in stored["offsets"]}
                return Index(stamp, offsets, stored["damaged"])
    index, offset = Index(stamp, {}, []), 0
    with open(path, "rb") as stream:
        for number, whole in enumerate(stream, 1):
            lines, damaged = intact_in(whole, "operators", version)
            index.offsets.update(dict.fromkeys(map(key_of, lines), offset))
            index.damaged.extend([number] * damaged)
            offset += len(whole)
    if keep:
        write_index(path, index)
    return index


def write_index(path: Path, index: Index) -> None:
    offsets = [(*key, offset) for key, offset in index.offsets.items()]
    with suppress(OSError), replacing(_index_path(path)) as stream:
        stream.write(sealed(index._asdict() | {"offsets": offsets}))


def terms_at(path: Path, offset: int, key: Key, version: int) -> dict[str, Any] | None:
    """None if the line is damaged. The index then goes, so that the next sweep meets the damage."""
    with open(path, "rb") as stream:
        stream.seek(offset)
        lines = intact_in(stream.readline(), "operators", version)[0]
    if found := [line for line in lines if key_of(line) == key]:
        return content_of(found[-1])["terms"]
    with suppress(OSError):
        _index_path(path).unlink()
    return None


def _index_path(path: Path) -> Path:
    return path.with_suffix(".index")
