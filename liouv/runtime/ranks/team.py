"""The ranks that share one search.

Every collective first asks whether a rank has failed. A rank that raises answers that question
instead of going on, so all ranks raise and none waits for ever.
"""

import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np

from liouv.errors import RankError
from liouv.runtime.process.interrupts import check, check_alone

T = TypeVar("T")
_PATIENCE_SECONDS = 30  # after a failure inside PETSc, where the others may wait for ever
_HINT_SECONDS = 20.0  # longer than ranks usually take to start
_BUSY_SECONDS = 0.01  # after this a waiting rank sleeps between its tests
_MESSAGE_BYTES = 1 << 28  # MPI counts in 32 bits
_FAILURES_SHOWN = 4
_EXTRA_SUMS = 3  # so many numbers are summed along with the question


class Team:
    """One rank on its own."""

    rank = 0
    size = 1
    comm: Any = None

    def fresh(self) -> "Team":
        """The same ranks, for a block whose failure need not end this one."""
        return Team() if self.comm is None else MpiTeam(self.comm)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank. It is pickled, so it must be small."""
        return [value]

    def broadcast(self, value: Any) -> Any:
        """Rank 0's value. It is pickled, so it must be small."""
        return value

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array."""
        check_alone()
        return values

    def max(self, value: float) -> float:
        return value

    def any(self, flag: bool | np.bool_) -> bool:
        return bool(self.sum(float(flag)))

    def transposed(self, table: np.ndarray) -> np.ndarray:
        """Send row r of a small table of integers to rank r; row r of the result is from rank r."""
        return table

    def exchange(self, parts: list[np.ndarray], counts: np.ndarray | None = None) -> np.ndarray:
        """Send ``parts[r]`` to rank r, and return the rows received, in the order of the ranks.

        `counts`, if it is known how many rows each rank sends us, saves asking.
        """
        return parts[0]

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        """Every rank's rows, on every rank."""
        return self.exchange([rows] * self.size)

    def send(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Send each row to its rank, and return the rows received."""
        if self.size == 1:
            return rows
        order, ends = self.by_rank(ranks)
        return self.exchange(cut(rows.take(order, axis=0), ends))

    def by_rank(self, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A stable order of some ranks, and where each rank's run ends."""
        order = np.argsort(ranks.astype(np.min_scalar_type(self.size)), kind="stable")
        return order, np.cumsum(np.bincount(ranks, minlength=self.size))

    def together(self) -> AbstractContextManager[None]:
        """Raise on all ranks if the block raises on one. Collectives need such a block."""
        return nullcontext()

    def inside_library(self) -> AbstractContextManager[None]:
        """A block with another library's collectives, in which no rank can be asked."""
        return nullcontext()


class MpiTeam(Team):
    """Several ranks, on a private copy of the caller's communicator while `together`."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._mpi = sys.modules["mpi4py.MPI"]
        self._private: Any = None
        self._told = False  # whether all ranks know of a failure
        self._inside_library = False

    def gather(self, value: T) -> list[T]:
        self._check_failure()
        return self._private.allgather(value)

    def broadcast(self, value: Any) -> Any:
        self._check_failure()
        return self._private.bcast(value)

    def sum(self, values: Any) -> Any:
        shape = np.shape(values)
        if not self._inside_library and not shape:
            return float(self._check_failure([values])[0])
        if not self._inside_library and len(shape) == 1 and shape[0] <= _EXTRA_SUMS:
            return self._check_failure(values)
        return self._reduce(values, self._mpi.SUM)

    def max(self, value: float) -> float:
        return self._reduce(value, self._mpi.MAX)

    def transposed(self, table: np.ndarray) -> np.ndarray:
        ours = np.ascontiguousarray(table, np.int64)
        theirs = np.empty_like(ours)
        self._check_failure()
        self._private.Alltoall(ours, theirs)
        return theirs

    def exchange(self, parts: list[np.ndarray], counts: np.ndarray | None = None) -> np.ndarray:
        parts = [np.ascontiguousarray(part) for part in parts]
        if counts is None:
            counts = self.transposed(np.array([len(part) for part in parts]))
        ends = counts.cumsum()
        received = np.empty((ends[-1], *parts[0].shape[1:]), parts[0].dtype)
        slots = cut(received, ends)
        slots[self.rank][:] = parts[self.rank]
        self._check_failure()
        others = [(self.rank + step) % self.size for step in range(1, self.size)]
        # `parts` and `received` hold the buffers until every request has ended.
        requests = []
        for post, arrays in ((self._private.Irecv, slots), (self._private.Isend, parts)):
            for rank in others:
                requests += [post([data, self._mpi.BYTE], rank) for data in _messages(arrays[rank])]
        self._mpi.Request.Waitall(requests)
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        if self._private is not None:
            yield
            return
        _meet(self.comm)
        self._private, self._told = self.comm.Dup(), False
        try:
            yield
            self._check_failure()
        except BaseException as error:
            self._announce_failure(error, patience=None)
            raise
        finally:
            self._private.Free()
            self._private = None

    @contextmanager
    def inside_library(self) -> Iterator[None]:
        if self._inside_library:
            yield
            return
        self._check_failure()
        self._inside_library = True
        try:
            yield
        except BaseException as error:
            self._announce_failure(error, patience=_PATIENCE_SECONDS)
            raise
        finally:
            self._inside_library = False
        self._check_failure()

    def _reduce(self, values: Any, operation: Any) -> Any:
        ours = np.array(values, float, ndmin=1)
        total = np.empty_like(ours)
        self._check_failure()
        self._private.Allreduce(ours, total, operation)
        return total if np.ndim(values) else float(total[0])

    def _check_failure(self, summands: Any = ()) -> np.ndarray:
        """Raise if a rank has failed. Returns the sums of the `summands`."""
        ours, total = np.zeros(1 + _EXTRA_SUMS), np.empty(1 + _EXTRA_SUMS)
        if self._inside_library:
            return ours[:0]
        check()
        ours[1 : 1 + len(summands)] = summands
        self._private.Iallreduce(ours, total).Wait()
        if total[0]:
            self._told = True
            raise RankError(self._failures(""))
        return total[1 : 1 + len(summands)]

    def _announce_failure(self, error: BaseException, patience: float | None) -> None:
        if self._told:
            return
        self._told = True
        message = f"rank {self.rank} failed with {type(error).__name__}: {error}"
        ours, failed = np.ones(1 + _EXTRA_SUMS), np.zeros(1 + _EXTRA_SUMS)
        request = self._private.Iallreduce(ours, failed)
        began = time.monotonic()
        while not request.Test():
            if patience is not None and time.monotonic() - began > patience:
                print(f"liouv: {message}; ending all ranks", file=sys.stderr, flush=True)
                self.comm.Abort(1)
            time.sleep(0.001)
        self._failures(message)
        vars(error)["told_all_ranks"] = True

    def _failures(self, ours: str) -> str:
        """What went wrong on all ranks, and where if they have several hosts."""
        reports = self._private.allgather((ours, self._mpi.Get_processor_name()))
        several = len({host for _, host in reports}) > 1
        texts = [
            f"{text} (on the host {host})" if several else text for text, host in reports if text
        ]
        if len(texts) > _FAILURES_SHOWN:
            texts[_FAILURES_SHOWN:] = [f"and {len(texts) - _FAILURES_SHOWN} more ranks"]
        return "; ".join(texts)


def cut(rows: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """The consecutive runs of `rows` with these `ends`; quicker than `numpy.split`."""
    return [rows[begin:end] for begin, end in itertools.pairwise([0, *ends.tolist()])]


def _messages(array: np.ndarray) -> list[np.ndarray]:
    if array.nbytes <= _MESSAGE_BYTES:
        return [array] if array.nbytes else []
    data = array.reshape(-1).view(np.uint8)
    return [data[begin : begin + _MESSAGE_BYTES] for begin in range(0, len(data), _MESSAGE_BYTES)]


def _meet(comm: Any) -> None:
    """A barrier, which says where it waits if the other ranks do not come."""
    request, began = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        waited = time.monotonic() - began
        if waited > _HINT_SECONDS:
            _hint(comm.Get_rank(), comm.Get_size())
            check()
        if waited > _BUSY_SECONDS:
            time.sleep(0.001)


@cache  # once
def _hint(rank: int, size: int) -> None:
    frame = sys._getframe()  # from here, back to the program's line that called liouv
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(
        ("liouv.", "contextlib")
    ):
        frame = frame.f_back
    print(
        f"liouv: rank {rank} of {size} has waited {_HINT_SECONDS:g} s for the other ranks at "
        f"{frame.f_code.co_filename}:{frame.f_lineno}, and goes on waiting. This call is "
        "collective: make it on every rank, not under `if rank == 0:`. To work on one rank alone, "
        "pass comm=MPI.COMM_SELF, and gather a divided result first.",
        file=sys.stderr,
        flush=True,
    )
