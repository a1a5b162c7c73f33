"""The limits on this process's memory: its host's, its control groups' and its own."""

import math
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")
# A line of mountinfo: the group at the top of a mounted tree, where that is, and its version.
_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", re.MULTILINE)
_NO_LIMIT = 2**62  # version 1 writes a huge number where version 2 writes "max"
# ulimit also counts pages that are never touched. Searches of 10⁴ to 10⁵ strings on the
# square lattice reserved 1.1 to 1.2 times what they held.
_RESERVED_PER_RESIDENT = 1.25


class _Files(NamedTuple):
    """What one version of control groups calls its figures."""

    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]  # the page cache that the kernel can drop


_VERSIONS = {
    "cgroup": _Files(
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": _Files(
        ("memory.max", "memory.high"),
        "memory.current",
        ("active_file", "inactive_file", "slab_reclaimable"),
    ),
}


def shared_pools() -> dict[str, float]:
    """The free bytes of the host, and of each limited control group of ours."""
    pools = {"host": float(psutil.virtual_memory().available)}
    for folder, files in _control_groups(_read(_PROC, "cgroup"), _PROC).items():
        words = _read(folder, "memory.stat").split()
        figures = dict(zip(words[::2], words[1::2], strict=False))
        limits = [_read(folder, name) for name in files.limits]
        limits.append(figures.get("hierarchical_memory_limit", ""))  # of parents that we cannot see
        limit = min((int(text) for text in limits if text.isdigit()), default=_NO_LIMIT)
        if limit < _NO_LIMIT:
            usage = int(_read(folder, files.usage) or psutil.Process().memory_info().rss)
            cached = sum(int(figures.get(name, 0)) for name in files.reclaimable)
            pools[str(folder)] = max(0, limit - max(0, usage - cached))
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


@lru_cache(maxsize=4)
def _control_groups(memberships: str, proc: Path) -> dict[Path, _Files]:
    """The folders of our groups and of their parents, on which Slurm sets its limit."""
    groups = {}
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = Path(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = Path(group)
    folders = {}
    for top, place, kind in _MOUNT.findall(_read(proc, "mountinfo")):
        if (ours := groups.get(kind)) is not None:
            # A container may see only its own part of the tree, under the host's name for it.
            below = ours.relative_to(top) if ours.is_relative_to(top) else Path()
            for part in (below, *below.parents):
                if Path(place, part, _VERSIONS[kind].limits[0]).exists():
                    folders[Path(place, part)] = _VERSIONS[kind]
    return folders


def _read(folder: Path, name: str) -> str:
    try:
        with open(f"{folder}/{name}", "rb", buffering=0) as file:
            return os.fsdecode(file.read()).strip()
    except OSError:
        return ""
