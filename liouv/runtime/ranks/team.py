"""The ranks that share one search.

Every collective first asks whether a rank has failed. A rank that raises answers that question
instead of going on, so all ranks raise and none waits for ever.
"""

import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from liouv.errors import RankError
from liouv.runtime.process.interrupts import check
from liouv.runtime.ranks import heartbeat
from liouv.runtime.ranks.meeting import meet

T = TypeVar("T")
_PATIENCE_SECONDS = 30  # after a failure inside PETSc, where the others may wait for ever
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
        self._told = self._inside_library = False

    def gather(self, value: T) -> list[T]:
        self._check_failure()
        return self._private.allgather(value)

    def broadcast(self, value: Any) -> Any:
        self._check_failure()
        return self._private.bcast(value)

    def sum(self, values: Any) -> Any:
        if self._inside_library:
            return self._reduce(values, self._mpi.SUM)
        if not (shape := np.shape(values)):
            return float(self._check_failure([values])[0])
        if len(shape) == 1 and shape[0] <= _EXTRA_SUMS:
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
        requests = [
            post([message, self._mpi.BYTE], rank)
            for post, arrays in ((self._private.Irecv, slots), (self._private.Isend, parts))
            for rank in others
            if (size := arrays[rank].nbytes)
            for message in ((arrays[rank],) if size <= _MESSAGE_BYTES else _pieces(arrays[rank]))
        ]
        self._mpi.Request.Waitall(requests)
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        if self._private is not None:
            yield
            return
        unwatched, impossible = meet(
            self.comm, not heartbeat.is_running(), not heartbeat.is_possible()
        )
        self._private, self._told = self.comm.Dup(), False
        try:
            with heartbeat.watching(self._private) if unwatched > impossible else nullcontext():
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
        texts = [text + f" (on the host {host})" * several for text, host in reports if text]
        more = len(texts) - _FAILURES_SHOWN
        return "; ".join(texts[:_FAILURES_SHOWN] + [f"and {more} more ranks"] * (more > 0))


def cut(rows: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """The consecutive runs of `rows` with these `ends`; quicker than `numpy.split`."""
    return [rows[begin:end] for begin, end in itertools.pairwise([0, *ends.tolist()])]


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    data = array.reshape(-1).view(np.uint8)
    return [data[begin : begin + _MESSAGE_BYTES] for begin in range(0, len(data), _MESSAGE_BYTES)]
