"""The ranks that share one search.

Every collective first asks whether a rank has failed. A rank that raises answers that question
instead of going on, so all ranks raise and none waits for ever.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from liouv.errors import RankError

T = TypeVar("T")
_PATIENCE_SECONDS = 30


class Share(NamedTuple):
    """Which of how many equal parts of the work is ours."""

    rank: int = 0
    size: int = 1


class Team:
    """One rank on its own."""

    rank = 0
    size = 1
    comm: Any = None

    @property
    def share(self) -> Share:
        return Share(self.rank, self.size)

    def fresh(self) -> "Team":
        """The same ranks, for a block whose failure need not end this one."""
        return Team() if self.comm is None else MpiTeam(self.comm)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def exchange(self, values: list[T]) -> list[T]:
        """Send ``values[r]`` to rank r."""
        return values

    def broadcast(self, value: Any) -> Any:
        """Rank 0's value."""
        return value

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array."""
        return values

    def any(self, flag: bool) -> bool:
        return bool(self.sum(float(flag)))

    def join(self, owned: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """A whole vector from each rank's slice. Skips the question, for use inside a solver."""
        return owned

    def sum_to_owners(self, share: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Our slice of the sum of whole vectors. Skips the question, for use inside a solver."""
        return share

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks if the block raises on one."""
        yield

    @contextmanager
    def inside_library(self) -> Iterator[None]:
        """A block with another library's collectives, in which no rank can be asked."""
        yield


class MpiTeam(Team):
    """Several ranks, on a private copy of the caller's communicator while `together`."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._told = False

    def gather(self, value: T) -> list[T]:
        self._ask()
        return self._private.allgather(value)

    def exchange(self, values: list[T]) -> list[T]:
        self._ask()
        ours, values[self.rank] = values[self.rank], None  # type: ignore[assignment]
        received = self._private.alltoall(values)
        received[self.rank] = ours
        return received

    def broadcast(self, value: Any) -> Any:
        self._ask()
        return self._private.bcast(value)

    def sum(self, values: Any) -> Any:
        share = np.array(values, float, ndmin=1)
        total = np.empty_like(share)
        self._ask()
        self._private.Allreduce(share, total)
        return total if np.ndim(values) else float(total[0])

    def join(self, owned: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        whole = np.empty(bounds[-1])
        self._private.Allgatherv(owned, [whole, np.diff(bounds).tolist()])
        return whole

    def sum_to_owners(self, share: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        counts = np.diff(bounds).tolist()
        owned = np.empty(counts[self.rank])
        self._private.Reduce_scatter(share, owned, counts)
        return owned

    @contextmanager
    def together(self) -> Iterator[None]:
        self._private = self.comm.Dup()
        try:
            yield
            self._ask()
        except BaseException as error:
            self._tell(error, patience=None)
            raise
        finally:
            self._private.Free()

    @contextmanager
    def inside_library(self) -> Iterator[None]:
        self._ask()
        try:
            yield
        except BaseException as error:
            self._tell(error, patience=_PATIENCE_SECONDS)
            raise
        self._ask()

    def _ask(self) -> None:
        failed = np.zeros(1)
        self._private.Iallreduce(np.zeros(1), failed).Wait()
        if failed[0]:
            self._told = True
            raise RankError("; ".join(filter(None, self._private.allgather(""))))

    def _tell(self, error: BaseException, patience: float | None) -> None:
        if self._told:
            return
        self._told = True
        message = f"rank {self.rank} failed with {type(error).__name__}: {error}"
        ours, failed = np.ones(1), np.zeros(1)
        request = self._private.Iallreduce(ours, failed)
        began = time.monotonic()
        while not request.Test():
            if patience is not None and time.monotonic() - began > patience:
                print(f"liouv: {message}; ending all ranks", file=sys.stderr, flush=True)
                self.comm.Abort(1)
            time.sleep(0.001)
        self._private.allgather(message)
        vars(error)["told_all_ranks"] = True
