"""Limits on time, memory and indices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from liouv.errors import BasisTooLargeError, size_text
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.process.heap import give_back
from liouv.runtime.ranks.memory import available_bytes, named_limit, resident_bytes, total_bytes
from liouv.runtime.ranks.team import Team
from liouv.search.driver.memory import MemoryModel
from liouv.search.objective.terms import Footprint

if TYPE_CHECKING:
    from liouv.search.driver.journal import Run

_WORTHWHILE_GROWTH = 1.2  # a smaller expansion gains too little for its assembly; chosen
_TIME_MARGIN = 1.4  # the time per string creeps up as caches overflow
_QUICK_BASIS = 200  # its time is overhead, which says nothing of a larger one's
_MOST_PAIRS = 1e7  # that any basis may keep to lift a floor; under a gigabyte
_BYTES_PER_PAIR = 80  # at the peak of assembling them
_PAIRS_GROW_FROM = 25_000  # strings; a larger basis may keep more pairs, in proportion
_ADVICE = "lower max_basis, or set memory_budget to stop at what fits"


class Budgets:
    """Shrinks or forgoes an expansion that is predicted to overrun. Collective."""

    def __init__(
        self, team: Team, model: MemoryModel, deadline: float | None, memory: float | None
    ) -> None:
        self._team, self._model, self._deadline = team, model, deadline
        if memory is not None:
            give_back()  # what the caller has freed is not in use
        self._bytes = available_bytes(team)
        if memory is not None:
            resident = resident_bytes(team)
            if memory <= resident:
                raise BasisTooLargeError(
                    f"the memory budget of {size_text(memory)} is below the "
                    f"{size_text(resident)} in use before the search"
                )
            self._bytes = min(self._bytes, memory - resident)

    @classmethod
    def of(cls, run: "Run", model: MemoryModel, sites: int, advice: str = _ADVICE) -> "Budgets":
        """Refuses, in advance, a `max_basis` that cannot fit and that no budget will cut down."""
        options = run.options
        deadline = None if options.time_budget is None else run.began + options.time_budget
        budgets = cls(run.backend.team, model, deadline, options.memory_budget)
        if options.method == "adaptive" and options.max_basis and options.memory_budget is None:
            budgets.check_fits(min(options.max_basis, 4 ** min(sites, 32)), advice)
        return budgets

    def is_late(self, seconds: float = 0.0) -> bool:
        """Whether work of so many seconds would overrun the time."""
        return self._deadline is not None and self._team.any(clock() + seconds > self._deadline)

    def spare_bytes(self, size: int) -> float:
        """For each rank, beside a basis of this size."""
        return max(0.0, self._bytes - self._model.needed(size)) / self._team.size

    def more_pairs(self, pairs: float, size: int) -> float:
        """How many τ² may keep next to lift a floor; at a limit, no more than `pairs`."""
        cheap = min(_MOST_PAIRS, self._bytes / _BYTES_PER_PAIR)
        # Steps beyond the cheap ones are smaller, and take a time that no budget has foreseen.
        if pairs < cheap or self._deadline is not None:
            return min(4 * pairs, cheap)
        return min(
            2 * pairs,
            _MOST_PAIRS * size / _PAIRS_GROW_FROM,
            (self._bytes - self._model.needed(size)) / _BYTES_PER_PAIR,
            self._model.most_entries,
        )

    def check_fits(self, size: int, advice: str = _ADVICE) -> None:
        model, causes = self._model, []
        if model.needed(size) > self._bytes:
            causes.append(
                f"needs an estimated {size_text(model.needed(size))} and "
                f"{size_text(self._bytes)} is available{named_limit()}, enough for about "
                f"{model.largest_basis(self._bytes):,}; {advice}"
            )
        indexed, remedy = model.largest_indexed()
        if size > indexed:
            causes.append(f"would overflow 32-bit indices, which reach about {indexed:,}; {remedy}")
        if causes:
            error = BasisTooLargeError(f"a basis of {size:,} strings {'. It also '.join(causes)}")
            error.may_pass = size <= indexed and model.needed(size) < total_bytes(self._team)
            raise error

    def affordable(
        self, size: int, last_size: int, last_seconds: float, footprints: Sequence[Footprint]
    ) -> tuple[int, str]:
        """The size to go to instead of `size`, or 0; and which limit is the nearer."""
        model = replace(self._model, footprints=footprints)
        indexed = model.largest_indexed()[0]
        limits = {"memory": min(model.largest_basis(self._bytes), indexed)}
        if self._deadline is not None:
            left = self._deadline - clock()
            predicted = last_size * left / (_TIME_MARGIN * last_seconds)
            ours = int(max(predicted, _QUICK_BASIS)) if left > 0 else 0
            limits["time"] = min(self._team.gather(ours))
        reason = min(limits, key=limits.__getitem__)
        if limits[reason] >= size:
            return size, reason
        worthwhile = limits[reason] >= _WORTHWHILE_GROWTH * last_size
        return limits[reason] if worthwhile else 0, reason
