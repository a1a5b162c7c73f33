"""Waiting for the other ranks at the start of a collective call, and saying so if none comes."""

import sys
import time
from typing import Any

import numpy as np

from liouv.runtime.process.interrupts import check

_BUSY_SECONDS = 0.01  # after this a waiting rank sleeps between its tests
_HINT_SECONDS = 20.0  # longer than ranks usually take to start
_hinted = False
_abandoned: list[Any] = []  # MPI may write to the buffers of a wait that was interrupted


def meet(comm: Any, *flags: bool) -> list[bool]:
    """A barrier, which tells whether any rank has each flag. It waits on after the hint."""
    counts = np.array(flags, np.int32), np.zeros(len(flags), np.int32)
    request, began = comm.Iallreduce(*counts), time.monotonic()
    _abandoned.append(counts)
    while not request.Test():
        waited = time.monotonic() - began
        if waited > _HINT_SECONDS:
            _hint(comm)
            check()
        if waited > _BUSY_SECONDS:
            time.sleep(0.001)
    _abandoned[:] = [item for item in _abandoned if item is not counts]
    return [count > 0 for count in counts[1].tolist()]


def _hint(comm: Any) -> None:
    global _hinted
    if not _hinted:
        _hinted = True
        print(
            f"liouv: rank {comm.Get_rank()} of {comm.Get_size()} has waited {_HINT_SECONDS:g} s "
            f"for the other ranks{_place()}, and goes on waiting. This call is collective: make it "
            "on every rank, not under `if rank == 0:`. To work on one rank alone, pass "
            "comm=MPI.COMM_SELF, and gather a divided result first.",
            file=sys.stderr,
            flush=True,
        )


def _place() -> str:
    """The program's line that called liouv."""
    frame: Any = sys._getframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in ("liouv", "contextlib"):
            return f" at {frame.f_code.co_filename}:{frame.f_lineno}"
        frame = frame.f_back
    return ""
