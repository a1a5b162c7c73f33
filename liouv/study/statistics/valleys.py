"""The test of one peak against two, for the overlaps at one strength.

The statistic is the likelihood ratio of the best two-peak histogram to the best one-peak
histogram. Neither has any other assumption on its shape. docs/studies.md has the method.

Hartigan's dip test finds a valley about as well. But it takes ties and rounding for peaks, misses
a small peak on a slope, and does not say where a second valley lies.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from liouv.runtime.kernels.jit import inline, kernel

BINS = 50
# Values at 0 and at 1 may be the clipped tail of a peak, so each end has a cell as wide as the
# whole range. Only a pile that is denser than its neighbours even then counts as a peak.
_WIDTHS = np.array([BINS, *[1] * BINS, BINS])
_CENTRES = np.array([0, *(np.arange(BINS) + 0.5) / BINS, 1])
_ROUNDING = 1e-9
_BATCHES = (40, 60, 100, 300, 500, 1000)
_ENOUGH_EXCEEDANCES = 25
_TAIL_SHARE = 0.05
_REAL_STEP = 9.0  # twice the log-likelihood ratio at three standard errors
_PLAIN = 35.0  # a ratio so large that further draws could not change a verdict
_LOOK_FURTHER = 0.05


class Peak(NamedTuple):
    """The cells `first` to `last` rise above the valley, by the share `excess` of all samples."""

    top: int
    first: int
    last: int
    excess: float

    @property
    def overlap(self) -> float:
        return float(_CENTRES[self.top])


class Valley(NamedTuple):
    """`cell` is the middle of the valley's floor."""

    p_value: float
    cell: int
    low: Peak
    high: Peak

    @property
    def overlap(self) -> float:
        return float(_CENTRES[self.cell])


def cell_counts(values: np.ndarray) -> np.ndarray:
    """A row of counts for each column of overlaps: those at 0, those in each bin, those at 1."""
    present = ~np.isnan(values)
    overlaps = _unrounded(np.clip(values[present], 0, 1))
    cells = np.where(overlaps < _ROUNDING, 0, 1 + np.floor((overlaps + _ROUNDING) * BINS))
    cells = np.nonzero(present)[1] * len(_WIDTHS) + cells.astype(np.int64)
    return np.bincount(cells, minlength=values.shape[1] * len(_WIDTHS)).reshape(-1, len(_WIDTHS))


def valleys_of(counts: np.ndarray) -> list[Valley]:
    """The likeliest valley, if there is any, and then those on either side of a significant one."""
    rng = np.random.default_rng(counts)  # the same counts always give the same p-values
    logs = np.log(np.maximum(1, np.arange(max(counts.sum(), _WIDTHS.sum()) + 1)))

    def within(begin: int, end: int, least_p: float, tests: int) -> list[Valley]:
        part, widths = counts[begin:end], _WIDTHS[begin:end]
        ratio, top, low_top, split, high_top = _best_fits(part, widths, logs)
        if ratio < _ROUNDING * len(logs):
            return []
        null = _flattened(part, widths, _one_peak(part, widths, top), logs)
        p_value = max(least_p, min(1.0, tests * _p_value(ratio, null, widths, logs, rng)))
        sides = (
            _one_peak(part[:split], widths[:split], low_top),
            _one_peak(part[split:], widths[split:], high_top - split),
        )
        valley = _described(p_value, sides, begin, counts.sum())
        if p_value > _LOOK_FURTHER:
            return [valley]
        below, above = (begin, valley.cell + 1), (valley.cell, end)
        return [valley, *within(*below, p_value, 2 * tests), *within(*above, p_value, 2 * tests)]

    return within(0, len(counts), 0.0, 1)


def _unrounded(overlaps: np.ndarray) -> np.ndarray:
    """Values that were rounded to a grid are spread over its steps, or its gaps are valleys."""
    distinct = np.unique(overlaps)
    for steps in range(max(10, len(distinct) - 1), 4 * BINS + 1):
        if np.all(np.abs(distinct * steps - np.rint(distinct * steps)) < 1e-4):
            lowest = np.where(overlaps < _ROUNDING, -1, overlaps - 0.5 / steps)
            highest = np.where(overlaps > 1 - _ROUNDING, 2, overlaps + 0.5 / steps)
            return np.clip(np.random.default_rng(0).uniform(lowest, highest), 0, 1)
    return overlaps


def _one_peak(counts: np.ndarray, widths: np.ndarray, top: int) -> np.ndarray:
    """The likeliest counts per bin that rise up to the cell `top` and fall after it."""
    heights = counts / widths
    fitted = isotonic_regression(heights[: top + 1], weights=widths[: top + 1]).x
    if top + 1 == len(counts):
        return fitted
    falling = isotonic_regression(heights[top + 1 :], weights=widths[top + 1 :], increasing=False)
    return np.concatenate([fitted, falling.x])


@kernel
def _flattened(
    counts: np.ndarray, widths: np.ndarray, heights: np.ndarray, logs: np.ndarray
) -> np.ndarray:
    """The expected counts of a one-peak fit, after levelling every step that may be noise.

    Flat stretches make the most false valleys. A fit is steeper than the truth wherever that is
    flat, so resampling the fit itself would give p-values that are too small.
    """
    totals, spans = np.zeros(len(counts) + 1, np.int64), np.zeros(len(counts) + 1, np.int64)
    edges = [0]  # the cells at which a level begins, and the end
    for cell in range(1, len(counts) + 1):
        totals[cell] = totals[cell - 1] + counts[cell - 1]
        spans[cell] = spans[cell - 1] + widths[cell - 1]
        if cell == len(counts) or heights[cell] != heights[cell - 1]:
            edges.append(cell)
    while True:
        weakest, least = 0, _REAL_STEP
        for k in range(1, len(edges) - 1):
            step = 0.0
            for a, b, sign in ((k - 1, k, 2), (k, k + 1, 2), (k - 1, k + 1, -2)):
                count = totals[edges[b]] - totals[edges[a]]
                step += sign * count * (logs[count] - logs[spans[edges[b]] - spans[edges[a]]])
            if step < least:
                weakest, least = k, step
        if not weakest:
            break
        edges.pop(weakest)
    expected = np.empty(len(counts))
    for k in range(len(edges) - 1):
        a, b = edges[k], edges[k + 1]
        for cell in range(a, b):
            expected[cell] = widths[cell] * (totals[b] - totals[a]) / (spans[b] - spans[a])
    return expected


def _p_value(
    ratio: float, null: np.ndarray, widths: np.ndarray, logs: np.ndarray, rng: np.random.Generator
) -> float:
    """The share of histograms drawn from `null` whose ratio is as large."""
    drawn, samples = np.zeros(0), round(null.sum())
    for size in _BATCHES:
        histograms = rng.multinomial(samples, null / null.sum(), size)
        drawn = np.append(drawn, _ratios(histograms, widths, logs))
        exceeding = np.count_nonzero(drawn >= ratio * (1 - _ROUNDING))
        if exceeding >= _ENOUGH_EXCEEDANCES:
            return float((exceeding + 1) / (len(drawn) + 1))
        if len(drawn) >= 200 and ratio > max(_PLAIN, 2 * drawn.max()):
            break
    # Beyond the draws the tail is exponential, and falls no faster than that of a χ².
    tail = np.sort(drawn)[-round(_TAIL_SHARE * len(drawn)) - 1 :]
    scale = max(2.0, float(np.mean(tail[1:] - tail[0])))
    return max(_TAIL_SHARE * math.exp((tail[0] - ratio) / scale), 1e-300)


def _described(
    p_value: float, sides: tuple[np.ndarray, np.ndarray], begin: int, samples: int
) -> Valley:
    heights = np.concatenate(sides)
    low_top, high_top = int(np.argmax(sides[0])), len(sides[0]) + int(np.argmax(sides[1]))
    between = heights[low_top : high_top + 1]
    floor = low_top + np.flatnonzero(between == between.min())
    middle = int(floor[len(floor) // 2])
    excess = np.maximum(0, heights - between.min()) * _WIDTHS[begin : begin + len(heights)]

    def peak(top: int, first: int, end: int) -> Peak:
        cells = begin + np.append(first + np.flatnonzero(excess[first:end]), top)
        share = float(excess[first:end].sum() / samples)
        return Peak(begin + top, int(cells.min()), int(cells.max()), share)

    return Valley(
        p_value, begin + middle, peak(low_top, 0, middle), peak(high_top, middle, len(heights))
    )


@kernel
def _ratios(histograms: np.ndarray, widths: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """For each histogram, twice the log-likelihood ratio of two peaks against one."""
    ratios = np.empty(len(histograms))
    for row in range(len(ratios)):
        ratios[row] = _best_fits(histograms[row], widths, logs)[0]
    return ratios


@kernel
def _best_fits(
    counts: np.ndarray, widths: np.ndarray, logs: np.ndarray
) -> tuple[float, int, int, int, int]:
    """Twice the log-likelihood ratio, the top of one peak, and the tops and the split of two."""
    size = len(counts)
    left, left_tops = _one_peak_prefixes(counts, widths, logs)
    right, right_tops = _one_peak_prefixes(counts[::-1].copy(), widths[::-1].copy(), logs)
    gain, split = 0.0, 0
    for cut in range(1, size):
        if left[cut] + right[size - cut] - left[size] > gain:
            gain, split = left[cut] + right[size - cut] - left[size], cut
    return 2 * gain, left_tops[size], left_tops[split], split, size - 1 - right_tops[size - split]


@kernel
def _one_peak_prefixes(
    counts: np.ndarray, widths: np.ndarray, logs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the first k cells, the log-likelihood of the best single peak, and its top."""
    size = len(counts)
    blocks, sums = np.zeros((size + 1, 2), np.int64), np.zeros(size + 1)
    best, tops, depth = np.zeros(size + 1), np.arange(-1, size), 0
    for cell in range(size):
        depth = _pool(blocks, sums, depth, counts[cell], widths[cell], 1, logs)
        best[cell + 1] = sums[depth]
    rising = best.copy()
    for top in range(size - 1):
        # The top of the best fit is a local maximum of the data.
        if counts[top] * widths[top + 1] <= counts[top + 1] * widths[top] or (
            top and counts[top] * widths[top - 1] < counts[top - 1] * widths[top]
        ):
            continue
        depth = 0
        for cell in range(top + 1, size):
            depth = _pool(blocks, sums, depth, counts[cell], widths[cell], -1, logs)
            if rising[top + 1] + sums[depth] > best[cell + 1]:
                best[cell + 1], tops[cell + 1] = rising[top + 1] + sums[depth], top
    return best, tops


@inline
def _pool(
    blocks: np.ndarray,
    sums: np.ndarray,
    depth: int,
    count: int,
    width: int,
    direction: int,
    logs: np.ndarray,
) -> int:
    """Add a cell to a monotone fit by pooling adjacent violators; returns its number of blocks."""
    while depth and direction * (count * blocks[depth, 1] - blocks[depth, 0] * width) <= 0:
        count += blocks[depth, 0]
        width += blocks[depth, 1]
        depth -= 1
    blocks[depth + 1, 0], blocks[depth + 1, 1] = count, width
    sums[depth + 1] = sums[depth] + count * (logs[count] - logs[width])
    return depth + 1
