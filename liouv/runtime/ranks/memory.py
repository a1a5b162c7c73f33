"""How much memory the ranks hold, and how much more they may take."""

import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

from liouv.errors import check_integer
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
    return team.sum(psutil.virtual_memory().total / _processes_on_host.get())


def available_bytes(team: Team) -> float:
    """What the ranks may still take, in all, if each takes what the most cramped can. Collective.

    The free memory of a host or a control group is divided among the ranks that draw on it.
    """
    host = socket.gethostname()
    ours = {(host, name): free for name, free in shared_pools().items()}
    reports = team.gather((ours, _processes_on_host.get(), own_room()))
    drawing = Counter(pool for pools, _, _ in reports for pool in pools)
    return team.size * min(
        min(room, *(free / max(drawing[pool], processes) for pool, free in pools.items()))
        for pools, processes, room in reports
    )
