"""Global numbers for items that are divided over the ranks."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from liouv.runtime.ranks.team import Team


@dataclass(frozen=True, eq=False)
class Layout:
    """Rank r owns the numbers from ``bounds[r]`` up to ``bounds[r + 1]``. Ours begin at `first`."""

    team: Team
    bounds: np.ndarray
    first: int
    owned: int
    total: int

    @classmethod
    def of(cls, owned: int, team: Team) -> "Layout":
        """Collective."""
        bounds = [0, *accumulate(team.gather(int(owned)))]
        return cls(team, np.array(bounds), bounds[team.rank], owned, bounds[-1])

    def to_owners(self, rows: np.ndarray) -> np.ndarray:
        """Send each row to the owner of the number in the upper half of its first word.

        The rows arrive with that number counted from `first`. Collective.
        """
        if self.team.size == 1:
            return rows
        owners = np.searchsorted(self.bounds[1:] << 32, rows[:, 0], "right")
        received = self.team.send(rows, owners)
        received[:, 0] -= self.first << 32
        return received


def tagged(tags: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows of a tag and the bits of a value, as `Layout.to_owners` sends them."""
    rows = np.empty((len(tags), 2), np.int64)
    rows[:, 0], rows[:, 1] = tags, values.view(np.int64)
    return rows
