"""Evolution by Chebyshev polynomials.

exp(i K t) = Σ_k (2 - δ_k0) iᵏ J_k(a t) T_k(K / a), for a K = [H, ·] whose spectrum is within ±a.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from liouv.linalg.solvers.backend import Matrix
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

_LANCZOS_STEPS, _MARGIN = 16, 1.03  # for the bandwidth, which is raised if it proves too small
_TABLE_ENTRIES = 2**22  # of Bessel functions, at a time


class Series(NamedTuple):
    """The `moments` ⟨B, T_k(K / `bandwidth`) A⟩: a row for each k, and a column for A and each B.

    Those of an odd k are multiplied by i. `weights` has the mean square of each of our unknowns.
    """

    moments: np.ndarray
    bandwidth: float
    weights: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """⟨A(t), B⟩, with a row for each B."""
        count = len(self.moments)
        signed = self.moments * np.array([2.0, 2, -2, -2])[np.arange(count) % 4, None]
        signed[0] /= 2
        chunks = np.array_split(self.bandwidth * times, 1 + len(times) * count // _TABLE_ENTRIES)
        return np.concatenate([signed.T @ _bessel_table(chunk, count) for chunk in chunks], axis=1)


def terms_needed(phase: float) -> int:
    """Beyond so many, J_k(`phase`) is below 1e-14."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


def bandwidth_of(matrix: Matrix, noise: np.ndarray, team: Team) -> float:
    """A little above the largest singular value, by Lanczos's method from a vector of `noise`."""
    before, now, lengths = np.zeros(len(noise)), noise / math.sqrt(team.sum(noise @ noise)), [0.0]
    for step in range(2 * _LANCZOS_STEPS):
        image = (matrix.apply if step % 2 else matrix.apply_transpose)(now) - lengths[-1] * before
        if (length := math.sqrt(team.sum(image @ image))) <= 1e-12 * max(lengths):
            break
        before, now = now, image / length
        lengths.append(length)
    return (
        _MARGIN * float(eigvalsh_tridiagonal(np.zeros(len(lengths)), lengths[1:])[-1])
        if len(lengths) > 1
        else 0.0
    )


def series_of(
    matrix: Matrix,
    start: np.ndarray,
    probes: tuple[sparse.csr_array, sparse.csr_array] | None,
    time: float,
    bandwidth: float,
    team: Team,
) -> Series:
    """Up to a `time`. `probes` has the B as rows, for even and for odd k. Collective.

    A's own moments come twice as fast, since T_2k = 2 T_k² - 1.
    """
    while True:
        count = terms_needed(bandwidth * time)
        steps = count if probes else count // 2 + 1
        squares, others = np.zeros(steps), np.zeros((count, probes[0].shape[0] if probes else 0))
        before, now, weights = np.zeros(len(start)), start.copy(), start**2
        squares[0] = start @ start
        for k in range(steps):
            if probes:
                others[k] = probes[k % 2] @ now
            if k + 1 < steps:
                image = matrix.apply(now) if k % 2 else matrix.apply_transpose(now)
                squares[k + 1] = _advance(image, (2 if k else 1) / bandwidth, before, weights)
                before, now = now, before
        # No T_k is above 1 within the band, and outside it they soon are.
        if (squares := team.sum(squares)).max() <= squares[0] * (1 + 1e-9):
            own = np.zeros(count)
            own[::2] = 2 * squares[: len(own[::2])] - squares[0]
            return Series(np.column_stack([own, team.sum(others)]), bandwidth, weights / steps)
        bandwidth *= 1.1


@kernel(allocates=False, fastmath={"reassoc", "contract"})
def _advance(image: np.ndarray, scale: float, before: np.ndarray, weights: np.ndarray) -> float:
    """Replace T_(k-1) A by T_(k+1) A, and add its squares to the `weights`. Returns their sum."""
    total = 0.0
    for row in range(len(image)):
        before[row] = value = scale * image[row] - before[row]
        weights[row] += value * value
        total += value * value
    return total


@kernel
def _bessel_table(phases: np.ndarray, count: int) -> np.ndarray:
    """J_k of each phase, for k below `count`, by Miller's recurrence from above."""
    table, totals = np.zeros((count + 2, len(phases))), np.zeros(len(phases))
    firsts, inverses = np.empty(len(phases), np.int64), np.empty(len(phases))
    for column, phase in enumerate(phases):
        size = abs(phase)
        # For a tiny phase they fall so fast with k that a later start would overflow.
        first = size + 11 * size ** (1 / 3) + 8 if size > 1e-8 else 1 * (size > 1e-16)
        firsts[column], inverses[column] = (
            min(int(first), count - 1),
            2 / phase if size > 1e-16 else 0.0,
        )
    for k in range(count - 1, -1, -1):
        for column in range(len(phases)):
            value = (k + 1) * inverses[column] * table[k + 1, column] - table[k + 2, column]
            table[k, column] = 1.0 if k == firsts[column] else value
            totals[column] += table[k, column] * (0 if k & 1 else 2 if k else 1)
    for k in range(count):
        for column in range(len(phases)):
            table[k, column] /= totals[column]
    return table[:count]
