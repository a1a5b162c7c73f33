"""The limits on this process's memory: its host's, its control groups' and its own."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")
_NO_LIMIT = 2**62  # version 1 writes a huge number where version 2 writes "max"
# ulimit also counts pages that are never touched. Searches of 10⁴ to 10⁵ strings on the
# square lattice reserved 1.1 to 1.2 times what they held.
_RESERVED_PER_RESIDENT = 1.25


class _Files(NamedTuple):
    """What one version of control groups calls its figures."""

    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]


# Files in shared memory cannot be dropped, and the kernel keeps them off these two lists.
_VERSION_1 = _Files(
    ("memory.limit_in_bytes",),
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _Files(
    ("memory.max", "memory.high"),
    "memory.current",
    ("active_file", "inactive_file", "slab_reclaimable"),
)


def shared_pools() -> dict[str, float]:
    """The free bytes of the host, and of each limited control group of ours."""
    pools = {"host": float(psutil.virtual_memory().available)}
    for folder, files in _control_groups(_read(f"{_PROC}/cgroup"), _PROC):
        limit = min(_number(f"{folder}/{name}") for name in files.limits)
        if limit < _NO_LIMIT:
            pools[folder] = max(0.0, limit - _used(folder, files))
    return pools


def own_room() -> float:
    """The resident bytes that ``ulimit -v`` and ``ulimit -d`` still allow this process."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    room = math.inf
    for kind, figure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            held = psutil.Process().memory_info()
            room = min(room, limit - getattr(held, figure, held.rss))
    return max(0.0, room) / _RESERVED_PER_RESIDENT


def _used(folder: str, files: _Files) -> float:
    """What all of the group's processes hold, without the page cache that the kernel can drop."""
    usage = _number(f"{folder}/{files.usage}")
    if usage == math.inf:
        return psutil.Process().memory_info().rss
    words = _read(f"{folder}/memory.stat").split()
    figures = dict(zip(words[::2], words[1::2], strict=False))
    return max(0.0, usage - sum(int(figures.get(name, 0)) for name in files.reclaimable))


@lru_cache(maxsize=4)
def _control_groups(memberships: str, proc: Path) -> list[tuple[str, _Files]]:
    """The folders of our groups and of their parents, on which Slurm sets its limit."""
    mounts = list(_mounts(proc))
    folders = {}
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        for files, root, place in mounts:
            if files is (_VERSION_1 if controllers else _VERSION_2):
                # A container may see only its own part of the tree, under the host's name for it.
                path = PurePosixPath(group)
                below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                for part in (below, *below.parents):
                    if Path(place, part, files.limits[0]).exists():
                        folders[str(Path(place, part))] = files
    return list(folders.items())


def _mounts(proc: Path) -> Iterator[tuple[_Files, str, str]]:
    """For each mounted tree of memory groups: its version, the group at its top, and where."""
    for line in _read(f"{proc}/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind = system[0] if system else ""
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in system[-1].split(",")):
            root, place = map(_unescaped, mount[3:5])
            yield _VERSION_2 if kind == "cgroup2" else _VERSION_1, root, place


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _number(path: str) -> float:
    text = _read(path).strip()
    return int(text) if text.isdigit() else math.inf


def _read(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read().decode(errors="surrogateescape")
    except OSError:
        return ""
