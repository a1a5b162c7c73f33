"""How much memory the ranks hold, and how much more they may take."""

import socket
from pathlib import Path

import psutil

from liouv.ranks.team import Team


def resident_bytes(team: Team) -> float:
    """What the ranks hold now, in all."""
    return team.sum(float(psutil.Process().memory_info().rss))


def available_bytes(team: Team) -> float:
    """What the ranks may still take, in all, if each takes as much as the most cramped can."""
    reports = team.gather((socket.gethostname(), _free_here()))
    hosts = [host for host, _ in reports]
    return team.size * min(free / hosts.count(host) for host, free in reports)


def _free_here() -> float:
    """The machine's free memory, or less under a control group's limit, as batch systems set."""
    free = float(psutil.virtual_memory().available)
    try:
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2])
    except (OSError, IndexError):
        return free
    for folder in (group, *group.parents):
        try:
            limit = int(Path(f"/sys/fs/cgroup{folder}/memory.max").read_text())
        except (OSError, ValueError):
            continue
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free
