"""Naming a rank that has stopped answering.

The ranks form a ring, in which each sends the next an empty message every second. A rank waits for
a lost one inside MPI or PETSc, which may hold Python's lock. So the messages are handled by a
thread of compiled code, which also beats while its own rank computes.
"""

import ctypes
import os
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from liouv.runtime.kernels.jit import kernel

PATIENCE = 20  # beats that may fail to come
BEAT_MILLISECONDS = 1000
_BEAT, _NEWS = 1, 2  # tags; a team's own messages have 0
_STATUS_WORDS = 16  # room for any MPI's MPI_Status
_watching = threading.local()


def is_possible() -> bool:
    """Whether a second thread may call MPI."""
    mpi = sys.modules["mpi4py.MPI"]
    return mpi.Query_thread() == mpi.THREAD_MULTIPLE and _functions() is not None


def is_running() -> bool:
    return getattr(_watching, "depth", 0) > 0


@contextmanager
def watching(comm: Any) -> Iterator[None]:
    """In the block, say so if the previous rank of a private `comm` falls silent. Collective."""
    mpi, rank, size = sys.modules["mpi4py.MPI"], comm.Get_rank(), comm.Get_size()
    after, before = (rank + 1) % size, (rank - 1) % size

    def passed_on(news: Any) -> Any:
        return comm.sendrecv(news, after, _NEWS, source=before, recvtag=_NEWS)

    we = f"rank {mpi.COMM_WORLD.Get_rank()} on {mpi.Get_processor_name()}"
    they, nothing = passed_on(we), [np.zeros(0, np.uint8), mpi.BYTE]
    texts = (
        f"liouv: {they} has not answered for {PATIENCE * BEAT_MILLISECONDS / 1000:g} s, and {we} "
        "goes on waiting. Its process is stopped or swapping, or its host or its link is down. If "
        "you end the job, finished searches and checkpoints are kept.\n",
        f"liouv: {they} answers again\n",
    )
    requests = comm.Send_init(nothing, after, _BEAT), comm.Recv_init(nothing, before, _BEAT)
    (end, ending), counts = os.pipe(), np.zeros(2, np.int64)
    arguments = (
        *_functions(),
        *map(mpi._addressof, requests),
        np.array([end, select.POLLIN], np.int32),
        *(np.frombuffer(text.encode(errors="replace"), np.uint8).copy() for text in texts),
        counts,
    )
    _beat(*arguments, 0, 0)  # compiles it here, where that can be interrupted
    thread = threading.Thread(target=_beat, args=(*arguments, PATIENCE, BEAT_MILLISECONDS))
    thread.daemon, _watching.depth = True, getattr(_watching, "depth", 0) + 1
    requests[1].Start()
    thread.start()
    try:
        yield
    finally:
        _watching.depth -= 1
        os.write(ending, b".")
        thread.join()
        os.close(end)
        os.close(ending)
        # A last beat ends the receipt that is always open, and leaves no message under way.
        requests[0].Wait()
        requests[0].Start()
        for left in reversed(range(passed_on(int(counts[0]) + 1) - counts[1])):
            requests[1].Wait()
            if left:
                requests[1].Start()
        requests[0].Wait()
        for request in requests:
            request.Free()


@cache
def _functions() -> Any:
    """MPI_Start, MPI_Test, poll and write, or None. Addresses are passed as integers."""
    word, number = ctypes.c_ssize_t, ctypes.c_int
    try:
        mpi, libc = ctypes.CDLL(sys.modules["mpi4py.MPI"].__file__), ctypes.CDLL(None)
        return (
            ctypes.CFUNCTYPE(number, word)(("MPI_Start", mpi)),
            ctypes.CFUNCTYPE(number, word, word, word)(("MPI_Test", mpi)),
            ctypes.CFUNCTYPE(number, word, word, number)(("poll", libc)),
            ctypes.CFUNCTYPE(word, number, word, word)(("write", libc)),
        )
    except (OSError, AttributeError, TypeError):
        return None


@kernel
def _beat(
    start: Any,
    test: Any,
    poll: Any,
    write: Any,
    send: int,
    receipt: int,
    pipe: np.ndarray,
    lost: np.ndarray,
    back: np.ndarray,
    counts: np.ndarray,
    patience: int,
    milliseconds: int,
) -> int:
    """Send and count beats until the `pipe` can be read, and write a text when they stop or return.

    Silence is counted in our own beats, so a job that is suspended as a whole raises no alarm.
    """
    done, status, silence = np.zeros(1, np.int32), np.zeros(_STATUS_WORDS, np.int64), 0
    flag, spare = np.int64(done.ctypes.data), np.int64(status.ctypes.data)
    while patience > 0:
        ready = poll(np.int64(pipe.ctypes.data), 1, np.int32(milliseconds))
        if ready > 0:
            break
        if ready < 0:  # a signal
            continue
        test(send, flag, spare)
        if done[0]:
            start(send)
            counts[0] += 1
        silence, misses = silence + 1, 0
        while misses < 3:  # one call may do no more than move a message out of the network
            test(receipt, flag, spare)
            misses += done[0] == 0
            if done[0]:
                if silence > patience:
                    write(np.int32(2), np.int64(back.ctypes.data), len(back))
                start(receipt)
                counts[1], silence = counts[1] + 1, 0
        if silence == patience:
            write(np.int32(2), np.int64(lost.ctypes.data), len(lost))
    return done[0] + status[0]  # they must live until here, which their addresses do not ensure
