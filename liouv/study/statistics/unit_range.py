"""Any quantity as a number from 0 to 1 that grows with the strength, as the overlap does."""

from typing import Any

import numpy as np

from liouv.study.statistics.resampling import allowing_nan

_WIDE = 1000.0  # a ratio of positive values from which their logarithms are taken


class UnitRange:
    """The map for these `values`, by sample and ascending strength. An overlap stays as it is."""

    def __init__(self, quantity: str, values: np.ndarray) -> None:
        self._logarithmic, self._ends = False, (0.0, 1.0)
        if quantity == "overlap" or not len(finite := values[np.isfinite(values)]):
            return
        low, high = finite.min(), finite.max()
        self._logarithmic = bool(0 < _WIDE * low < high and np.median(finite) < high / 20)
        if self._logarithmic:
            self._ends = np.log(low), np.log(high)
        elif low < high and not (low >= 0 and 0.5 < high <= 1):
            margin = 1e-6 * (high - low)  # the test takes values at 0 and 1 for points of their own
            self._ends = low - margin, high + margin
        with allowing_nan():
            medians = np.nanmedian(values, axis=0)
        if (medians := medians[~np.isnan(medians)])[-1] < medians[0]:
            self._ends = self._ends[::-1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        first, last = self._ends
        return ((np.log(values) if self._logarithmic else values) - first) / (last - first)

    def back(self, places: Any) -> Any:
        first, last = self._ends
        values = first + (last - first) * np.asarray(places, float)
        return np.exp(values) if self._logarithmic else values
