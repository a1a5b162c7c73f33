"""The record of any search: its history, its checkpoints, its callback and why it stops."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import BasisTooLargeError, FileWarning
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.choice import released_to_user
from liouv.results import DividedOperator, Grown, package_versions
from liouv.results.base import gathered, is_divided, team_of_result
from liouv.runtime.atomic import PathLike
from liouv.runtime.kernels.compiling import clock
from liouv.search.driver.loop import Step
from liouv.search.driver.options import SearchOptions

Found = TypeVar("Found", bound=Grown)
_EFFORT = ("seconds", "newton_steps", "krylov_iterations")  # of an entry, where it has them


class Checkpoint:
    """A write that fails leaves the previous file, and does not end the search."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.failure: str | None = None  # of the latest write
        self._warned = False

    def write(self, result: Grown) -> None:
        """Collective, for a divided result."""
        try:
            result.save(self.path)
            self.failure = None
        except OSError as error:
            self.failure = f"the checkpoint was not written: {error.strerror or error}"
            if not self._warned and team_of_result(result).rank == 0:
                self._warned = True
                warnings.warn(f"{self.failure}; the search goes on", FileWarning, stacklevel=2)


@dataclass(frozen=True)
class Run:
    """How a search runs, who sees it as it goes, and whether they take its operators `divided`.

    Its time, and its time budget, count from `began`. `given` has the fields of its result that say
    what it was given, and `trails` are as in `Grown`.
    """

    options: SearchOptions
    backend: Backend
    began: float
    given: dict[str, Any]
    callback: Callable[[Any], Any] | None = None
    checkpoint: Checkpoint | None = None
    divided: bool = False
    trails: dict[str, list[list[float]]] = field(default_factory=dict)

    def trail(self, name: str = "main") -> list[list[float]]:
        return self.trails.setdefault(name, [])

    @property
    def holds_pieces(self) -> bool:
        """Whether a result's operators are divided until it is delivered."""
        return self.divided or self.backend.team.size > 1

    def held(self, piece: Operator) -> Any:
        """Our piece of an operator, as a result holds it until it is delivered."""
        return DividedOperator(piece, self.backend.team) if self.holds_pieces else piece


class Steps(Protocol):
    """A `Growth`, or several side by side."""

    reason: str | None

    def __iter__(self) -> Iterator[Step]: ...

    def close(self) -> None: ...


class Search(ABC, Generic[Found]):
    """What a kind of search tells the journal. Every method is collective.

    Attributes
    ----------
    history
        Dataclasses with a `basis_size` and `seconds`. The journal adds to it.
    """

    growth: Steps
    history: list[Any]

    @abstractmethod
    def measure(self, step: Step) -> Any:
        """The entry for the solver's present solution. The journal fills in its seconds."""

    @abstractmethod
    def error(self, entry: Any) -> float:
        """What `target` is a limit for; 0 if only rounding is left."""

    def finish(self) -> None:
        """Measure what is to be returned in full. The matrices have been released."""
        return

    @abstractmethod
    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Found:
        """With these `cautions` after its own warnings, and with the `record`'s fields."""


def follow(search: Search[Found], run: Run) -> Found:
    """Run a search to its end."""
    with closing(search.growth):
        try:
            reason = _keep_history(search, run)
        except MemoryError as error:
            # One rank of several cannot give up, since the others have gone on.
            is_refusal = isinstance(error, BasisTooLargeError)
            if is_refusal or run.backend.team.size > 1 or not search.history:
                raise
            reason = "memory"
    search.finish()
    return _result(search, run, reason)


def _keep_history(search: Search[Any], run: Run) -> str:
    """Returns why the search has stopped."""
    began = clock()
    for step in search.growth:
        replaced = search.history.pop() if step.again else None
        entry = dataclasses.replace(search.measure(step), seconds=clock() - began)
        if replaced is not None:
            names = [name for name in _EFFORT if hasattr(entry, name)]
            sums = {name: getattr(entry, name) + getattr(replaced, name) for name in names}
            entry = dataclasses.replace(entry, **sums)
        search.history.append(entry)

        if run.checkpoint is not None:
            run.checkpoint.write(_result(search, run, "running"))
        stop_asked = not step.again and _asks_to_stop(run, entry)
        began = clock()

        error = search.error(entry)
        if error == 0:
            return "exact"
        if run.options.target is not None and error <= run.options.target:
            return "target"
        if stop_asked and not step.last:
            return "callback"
    assert search.growth.reason is not None
    return search.growth.reason


def _asks_to_stop(run: Run, entry: Any) -> bool:
    """Give an entry to the callback; whether that says True on any rank."""
    team = run.backend.team
    if not team.any(run.callback is not None):
        return False
    if is_divided(entry) and not run.divided:
        entry = gathered(entry)
    with released_to_user():
        answer = None if run.callback is None else run.callback(entry)
    return team.any(isinstance(answer, bool | np.bool_) and bool(answer))


def _result(search: Search[Found], run: Run, reason: str) -> Found:
    options, backend = run.options, run.backend
    cautions = []
    if options.target is not None and reason not in ("exact", "target", "running"):
        cautions.append(f"the target of {options.target:g} was not reached")
    if reason == "memory" and options.memory_budget is None:
        cautions.append("the search stopped early because the next basis would not fit in memory")
    if reason == "stalled":
        cautions.append(
            "the search stopped early, because each expansion added few strings and gained little"
        )
    return search.result(
        reason,
        cautions,
        stop_reason=reason,
        solver=backend.name,
        ranks=backend.team.size,
        seconds=clock() - run.began,
        timings=dict(backend.seconds),
        trails={name: list(trail) for name, trail in run.trails.items()},
        versions=package_versions(),
        **run.given,
    )
