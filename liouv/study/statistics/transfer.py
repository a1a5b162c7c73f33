"""Whether weight passes from one peak to the other as the strength grows.

`valleys` has a list for each strength, in ascending order, and `counts` a row of `cell_counts`.
"""

import math
from collections.abc import Sequence

import numpy as np

from liouv.study.statistics.valleys import Peak, Valley

_LEAST_SIDE = 0.2  # of the samples, on each side of a valley that shows a transition by itself
_LEAST_PASSAGE = 0.2  # of the samples, across the valley over the whole sweep
_LEAST_CHANGE = 0.1  # of the samples, for a share to have risen or a peak to have shrunk
_STANDARD_ERRORS = 3.5
_LASTING = 0.75  # a peak that keeps this much of its excess has not given weight away
_CLEAR = 0.01


def transfer_p_values(valleys: Sequence[Sequence[Valley]], counts: np.ndarray) -> np.ndarray:
    """By strength, the least p-value of a valley that weight passes over; 1 if there is none."""
    p_values = np.ones(len(counts))
    for row, found in enumerate(valleys):
        for valley in found:
            passage = _Passage(valley, row, valleys, counts)
            alone = valley.p_value if passage.crosses_midway() else 1.0
            p_values[row] = min(p_values[row], alone, passage.p_value_with_a_twin())
    return p_values


def minor_peak(valley: Valley, counts: np.ndarray) -> tuple[Peak, float]:
    """The peak on the side of the valley that has fewer samples, and the share on that side."""
    above = float(shares_above(valley, counts[None])[0])
    return (valley.high, above) if above < 0.5 else (valley.low, 1 - above)


class _Passage:
    """What happens to one valley's peaks at the other strengths."""

    def __init__(
        self, valley: Valley, row: int, valleys: Sequence[Sequence[Valley]], counts: np.ndarray
    ) -> None:
        self._valley, self._row = valley, row
        self._above, self._samples = shares_above(valley, counts), counts.sum(axis=1)
        self._others = [(k, item) for k, found in enumerate(valleys) for item in found if k != row]

    def crosses_midway(self) -> bool:
        """Both sides are well filled here, the upper one fills up, and neither peak stays put."""
        row, above = self._row, self._above
        before = int(np.argmin(above[: row + 1]))
        after = row + int(np.argmax(above[row:]))
        return (
            _LEAST_SIDE <= above[row] <= 1 - _LEAST_SIDE
            and min(above[row] - above[before], above[after] - above[row]) >= _LEAST_CHANGE
            and self._rises(before, after)
            and not any(self._outlasts_its_side(*other) for other in self._others)
        )

    def p_value_with_a_twin(self) -> float:
        """The same two peaks at another strength, with the lower smaller where that is stronger."""
        best = 1.0
        for row, other in self._others:
            (before, weak), (after, strong) = sorted([(self._row, self._valley), (row, other)])
            if (
                max(weak.p_value, strong.p_value) < best
                and weak.low.top < strong.cell < weak.high.top
                and strong.low.top < weak.cell < strong.high.top
                and weak.low.excess - strong.low.excess >= _LEAST_CHANGE
                and strong.high.excess - weak.high.excess >= _LEAST_CHANGE
                and self._rises(before, after)
            ):
                best = max(weak.p_value, strong.p_value)
        return best

    def _rises(self, before: int, after: int) -> bool:
        first, last = self._above[before], self._above[after]
        mean = (first + last) / 2
        inverses = 1 / self._samples[before] + 1 / self._samples[after]
        # Shared patterns make the true error smaller than this one of independent samples.
        error = math.sqrt(mean * (1 - mean) * inverses)
        return bool(last - first >= max(_LEAST_PASSAGE, _STANDARD_ERRORS * error))

    def _outlasts_its_side(self, row: int, other: Valley) -> bool:
        """A broad peak that moves past a fixed one empties that one's side, but leaves it whole."""
        later = row > self._row
        peak = self._valley.low if later else self._valley.high
        emptied = (self._above[row] - self._above[self._row]) * (1 if later else -1)
        remains = other.low if later else other.high
        return (
            other.p_value <= _CLEAR
            and emptied >= _LEAST_CHANGE / 2
            and peak.first - 1 <= remains.top <= peak.last + 1
            and remains.excess >= _LASTING * peak.excess
        )


def shares_above(valley: Valley, counts: np.ndarray) -> np.ndarray:
    above = counts[:, valley.cell + 1 :].sum(axis=1) + counts[:, valley.cell] / 2
    return above / counts.sum(axis=1)
