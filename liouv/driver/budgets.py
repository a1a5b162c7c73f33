"""A target for Z, and limits on time and memory."""

import time
from dataclasses import replace

from liouv.driver.memory import MemoryModel
from liouv.errors import BasisTooLargeError
from liouv.objective.relaxation import Relaxation
from liouv.ranks.memory import available_bytes, resident_bytes
from liouv.ranks.team import Team
from liouv.results.result import Expansion

_WORTHWHILE_GROWTH = 1.2
_TIME_MARGIN = 1.4  # the time per string creeps up as caches overflow


class Budgets:
    """Shrinks or forgoes an expansion that is predicted to overrun."""

    def __init__(
        self,
        team: Team,
        model: MemoryModel,
        target: float | None,
        deadline: float | None,
        memory: float | None,
    ) -> None:
        self._team, self._model, self._target, self._deadline = team, model, target, deadline
        self._bytes = available_bytes(team)
        if memory is not None:
            resident = resident_bytes(team)
            if memory <= resident:
                raise BasisTooLargeError(
                    f"the memory budget of {memory / 1e9:.3g} GB is below the "
                    f"{resident / 1e9:.3g} GB in use before the search"
                )
            self._bytes = min(self._bytes, memory - resident)

    def check_fits(self, size: int) -> None:
        if self._model.needed(size) > self._bytes:
            raise BasisTooLargeError(
                f"a basis of {size:,} strings needs an estimated "
                f"{self._model.needed(size) / 1e9:,.1f} GB and {self._bytes / 1e9:,.1f} GB is "
                f"available, enough for about {self._model.largest_basis(self._bytes):,}; "
                "lower max_basis, or set memory_budget to stop at what fits"
            )

    def reached_target(self, objective: float) -> bool:
        return self._target is not None and objective <= self._target

    def affordable(self, size: int, last: Expansion, state: Relaxation) -> tuple[int, str]:
        """The size to go to instead of `size`, or 0; and which limit is the nearer."""
        model = replace(
            self._model,
            entries=self._team.sum(float(state.commutator.entries)) / last.basis_size,
            pairs_per_string=state.pairs_per_string,
        )
        limits = {"memory": model.largest_basis(self._bytes)}
        if self._deadline is not None:
            left = self._deadline - time.perf_counter()
            # The time of the smallest bases is overhead, which says nothing of larger ones.
            predicted = last.basis_size * left / (_TIME_MARGIN * last.seconds)
            ours = int(max(predicted, 200)) if left > 0 else 0
            limits["time"] = min(self._team.gather(ours))
        reason = min(limits, key=limits.__getitem__)
        if limits[reason] >= size:
            return size, reason
        return (
            limits[reason] if limits[reason] >= _WORTHWHILE_GROWTH * last.basis_size else 0
        ), reason
