"""How much memory the ranks hold, and how much more they may take."""

import math
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

from liouv.errors import check_integer, size_text
from liouv.runtime.process.launch import granted_bytes
from liouv.runtime.ranks.memory_limits import own_room, shared_pools
from liouv.runtime.ranks.team import Team

_processes_on_host: ContextVar[int] = ContextVar("processes_on_host", default=1)


@contextmanager
def sharing_host(processes: int) -> Iterator[None]:
    """Inside, each rank of a search counts on only 1/`processes` of its host's free memory.

    `processes` is the number that search on this host at once, the search's own ranks included.
    """
    token = _processes_on_host.set(check_integer("processes", processes, minimum=1))
    try:
        yield
    finally:
        _processes_on_host.reset(token)


def resident_bytes(team: Team) -> float:
    """What the ranks hold now, in all. Collective."""
    return team.sum(float(psutil.Process().memory_info().rss))


def total_bytes(team: Team) -> float:
    """At most what the ranks could take if nothing else ran on their hosts. Collective."""
    total = min(psutil.virtual_memory().total, granted_bytes() or math.inf)
    return team.sum(total / _processes_on_host.get())


def named_limit() -> str:
    """Words to follow "is available", if a scheduler has granted less than the host has free."""
    granted = granted_bytes() or math.inf
    is_less = granted < psutil.virtual_memory().available
    return f" of the {size_text(granted)} that Slurm's --mem grants on a host" if is_less else ""


def available_bytes(team: Team) -> float:
    """What the ranks may still take, in all, if each takes what the most cramped can. Collective.

    The free memory of a host or a control group is divided among the ranks that draw on it, and so
    is what Slurm has granted, which the kernel may not enforce.
    """
    host = socket.gethostname()
    ours = {(host, name): free for name, free in shared_pools().items()}
    reports = team.gather((ours, _processes_on_host.get(), own_room()))
    drawing = Counter(pool for pools, _, _ in reports for pool in pools)
    share = (granted_bytes() or math.inf) / max(drawing[host, "host"], _processes_on_host.get())
    in_job = -team.max(psutil.Process().memory_info().rss - share)
    return team.size * min(
        min(
            room,
            max(0.0, in_job),
            *(free / max(drawing[pool], count) for pool, free in pools.items()),
        )
        for pools, count, room in reports
    )
