"""How much memory the ranks hold, and how much more they may take."""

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
    total = min(psutil.virtual_memory().total, granted_bytes())
    return team.sum(total / _processes_on_host.get())


def named_limit() -> str:
    """Words to follow "is available", if a scheduler has granted less than the host has free."""
    granted = granted_bytes()
    is_less = granted < psutil.virtual_memory().available
    return f" of the {size_text(granted)} that Slurm's --mem grants on a host" if is_less else ""


def available_bytes(team: Team) -> float:
    """What the ranks may still take, in all, if each takes what the most cramped can. Collective.

    The free memory of a host or a control group is divided among the ranks that draw on it, and so
    is what Slurm has granted, which the kernel may not enforce.
    """
    host = socket.gethostname()
    ours = {(host, name): free for name, free in shared_pools().items()}
    drawing = Counter(pool for pools in team.gather(list(ours)) for pool in pools)
    sharing = {pool: max(drawing[pool], _processes_on_host.get()) for pool in ours}
    shares = [free / sharing[pool] for pool, free in ours.items()]
    in_job = granted_bytes() / sharing[host, "host"] - psutil.Process().memory_info().rss
    room = max(0.0, min(own_room(), in_job, *shares))
    return team.size * min(team.gather(room))
