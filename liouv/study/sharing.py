"""How groups of ranks share a sweep's tasks, with no master and no wait for an answer.

A rank that computes answers no message, so nobody is ever asked for work. The tasks go out in
rounds, one to each group, and each has an owner and a helper that both know in advance. A group
runs its own tasks from the first round up, and then those that it helps with from the last round
down. Whoever starts a task tells the other, so the two meet in the middle. If their messages
cross, both run the task, and the study counts it once.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_OWNER_TOOK, _HELPER_TOOK, _COUNT, _LAST = range(4)
_MAX_HELPERS = 12
_GRACE_SECONDS = 0.003  # for a message of the owner's that is under way
_COUNTS_PER_SECOND = 100  # that reach the first group, from all others together
_GOLDEN = (5**0.5 - 1) / 2
_unfinished: list["Mailbox"] = []  # MPI may still use their buffers, even after an exception


class Mailbox:
    """Messages of three integers among the ranks of `comm`; no call waits for another rank."""

    def __init__(self, comm: Any) -> None:
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._comm, self._inbox = comm, np.zeros(3, np.int64)
        self._receipt: Any = None
        self._sends: list[tuple[Any, np.ndarray]] = []
        _unfinished.append(self)

    def send(self, rank: int, kind: int, value: int) -> None:
        message = np.array([self.rank, kind, value], np.int64)
        self._sends.append((self._comm.Isend(message, rank), message))
        self.all_sent()  # moves it on its way

    def receive(self) -> list[int] | None:
        """The sender, kind and value of a message that has arrived."""
        if self._receipt is None:
            self._receipt = self._comm.Irecv(self._inbox)
        # One call may do no more than move the message out of the network.
        if not any(self._receipt.Test() for _ in range(3)):
            return None
        self._receipt = None
        return self._inbox.tolist()

    def all_sent(self) -> bool:
        self._sends = [send for send in self._sends if not send[0].Test()]
        return not self._sends

    def close(self) -> None:
        if self._receipt is not None:
            self._receipt.Cancel()
            self._receipt.Wait()
        _unfinished.remove(self)


class Share:
    """One group's way through `count` tasks; `mailbox` joins the first ranks of all groups."""

    def __init__(self, mailbox: Mailbox, count: int, report: Callable[[int], None]) -> None:
        self._mailbox, self._count, self._report = mailbox, count, report
        self._rank, self._size = mailbox.rank, mailbox.size
        self._rounds = -(-count // self._size)
        offsets = _helper_offsets(self._size)
        self._helpers = [(self._rank + offset) % self._size for offset in offsets]
        self._owners = [(self._rank - offset) % self._size for offset in offsets]
        self._helper_reached = dict.fromkeys(self._helpers, self._rounds)
        self._owner_reached = dict.fromkeys(self._owners, 0)
        self._peers = {*self._helpers, *self._owners}
        self._awaited = set(self._peers if self._rank else range(1, self._size))
        self._done = {self._rank: 0}
        self._counted = time.monotonic()
        self._stopped = False

    def __enter__(self) -> Iterator[int]:
        """Collective. Gives our tasks, each of which is done by the time the next is asked for."""
        for peer in self._peers:  # over TCP a first message arrives only while both ends call MPI
            self._mailbox.send(peer, _COUNT, 0)
        self._wait(lambda: self._peers <= self._done.keys())
        return self._counting(itertools.chain(self._own(), self._helped()))

    def __exit__(self, failed: object, *_: object) -> None:
        """Collective. After a failure the other groups stop at the end of their searches."""
        if self._rank:
            self._mailbox.send(0, _COUNT, self._done[self._rank])
        for peer in (self._peers | {0}) - {self._rank}:
            self._mailbox.send(peer, _LAST, bool(failed) or self._stopped)
        if failed:
            self._report = lambda done: None  # it may be what failed
        self._wait(lambda: not self._awaited)
        self._mailbox.close()

    def _own(self) -> Iterator[int]:
        for round_number in range(self._rounds):
            helper = self._helpers[round_number % len(self._helpers)]
            self._listen()
            if self._stopped or round_number >= max(self._helper_reached.values()):
                return
            index = self._index(self._rank, round_number)
            if index < self._count and round_number < self._helper_reached[helper]:
                self._mailbox.send(helper, _OWNER_TOOK, round_number)
                yield index

    def _helped(self) -> Iterator[int]:
        for round_number in range(self._rounds - 1, 0, -1):
            owner = self._owners[round_number % len(self._owners)]
            self._listen()
            if self._stopped or round_number <= min(self._owner_reached.values()):
                return
            index = self._index(owner, round_number)
            if index < self._count and round_number > self._owner_reached[owner]:
                self._mailbox.send(owner, _HELPER_TOOK, round_number)
                time.sleep(_GRACE_SECONDS)
                self._listen()
                if round_number > self._owner_reached[owner]:  # the owner has the first right
                    yield index

    def _index(self, owner: int, round_number: int) -> int:
        """Each round is rotated, or a group could draw the same slow strength every time."""
        rotation = int(self._size * (round_number * _GOLDEN % 1))
        return round_number * self._size + (owner + rotation) % self._size

    def _counting(self, indices: Iterator[int]) -> Iterator[int]:
        for index in indices:
            yield index
            self._done[self._rank] += 1
            if self._rank == 0:
                self._report(min(self._count, sum(self._done.values())))
            elif time.monotonic() - self._counted > max(0.5, self._size / _COUNTS_PER_SECOND):
                self._counted = time.monotonic()
                self._mailbox.send(0, _COUNT, self._done[self._rank])

    def _listen(self) -> None:
        while (message := self._mailbox.receive()) is not None:
            sender, kind, value = message
            if kind == _LAST:
                self._awaited.remove(sender)
                self._stopped |= bool(value)
            elif kind == _OWNER_TOOK:
                self._owner_reached[sender] = value
            elif kind == _HELPER_TOOK:
                self._helper_reached[sender] = value
            else:
                self._done[sender] = value

    def _wait(self, ready: Callable[[], bool]) -> None:
        while True:
            self._listen()
            self._report(min(self._count, sum(self._done.values())))
            if self._mailbox.all_sent() and ready():
                return
            time.sleep(0.002)


def _helper_offsets(groups: int) -> list[int]:
    """Near and far, so that a slow node is helped by others and a failure soon reaches all."""
    if groups <= _MAX_HELPERS + 1:
        return list(range(1, groups))
    return sorted({round(offset) for offset in np.geomspace(1, _GOLDEN * groups, _MAX_HELPERS)})
