"""Evolution by Chebyshev polynomials.

exp(i K t) = Σ_k (2 - δ_k0) iᵏ J_k(a t) T_k(K / a), for a K = [H, ·] whose spectrum is within ±a.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from liouv.linalg.solvers.backend import Matrix, Product
from liouv.linalg.transport import norm
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

_LANCZOS_STEPS, _MARGIN = 16, 1.03  # for the bandwidth, which is raised if it proves too small
_TABLE_ENTRIES = 2**22  # of Bessel functions, at a time
_FIRST_PHASE, _LONGEST_PHASE = 2.0, 128.0  # of a step: its length times the bandwidth
_LAST_TERM = 1e-12  # of a step's vector, at most
_MOST_DAMPING = 0.5  # in one product
_STRETCH = 32  # products, between which the ranks do not ask each other whether one has failed
Probes = tuple[sparse.csr_array, sparse.csr_array] | None  # the B as rows, for even and for odd k


class Series(NamedTuple):
    """The moments ⟨B, T_k(K / `bandwidth`) A⟩, with a row for each k: A's `own`, and the `others`.

    Those of an odd k are multiplied by i. `weights` has the mean square of each of our unknowns.
    """

    own: np.ndarray
    others: np.ndarray
    bandwidth: float
    products: int
    weights: np.ndarray = np.zeros(0)

    def at(self, times: np.ndarray) -> np.ndarray:
        """⟨A(t), B⟩, with a row for A and each B."""
        moments = np.column_stack([self.own[: len(self.others)], self.others])
        signs = np.array([1, 1, -1, -1])[np.arange(len(moments)) % 4, None]
        return _bessel_sums(signs * moments, self.bandwidth * times)


class Step(NamedTuple):
    """From the time `begin` to `end`, at which we have our slice of the `vector`."""

    begin: float
    end: float
    moments: np.ndarray
    bandwidth: float
    vector: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row for each probe."""
        return _bessel_sums(self.moments, self.bandwidth * (times - self.begin))


def terms_needed(phase: float) -> int:
    """Beyond so many, J_k(`phase`) is below 1e-14."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


def bandwidth_of(matrix: Matrix, noise: np.ndarray, team: Team) -> float:
    """A little above the largest singular value, by Lanczos's method from a vector of `noise`."""
    before, now, lengths = np.zeros(len(noise)), noise / norm(noise, team), [0.0]
    with team.inside_library():
        for step in range(2 * _LANCZOS_STEPS):
            image = _alternating(matrix, step, now) - lengths[-1] * before
            if (length := norm(image, team)) <= 1e-12 * max(lengths):
                break
            before, now = now, image / length
            lengths.append(length)
    if len(lengths) == 1:
        return 0.0
    return _MARGIN * float(eigvalsh_tridiagonal(np.zeros(len(lengths)), lengths[1:])[-1])


def series_of(
    matrix: Matrix,
    start: np.ndarray,
    probes: Probes,
    time: float,
    reach: float,
    bandwidth: float,
    team: Team,
) -> Series:
    """Up to a `time`, and A's own moments up to the later time `reach`. Collective.

    Those come twice as fast, since T_2k = 2 T_k² - 1.
    """
    count, own_count = terms_needed(bandwidth * time), terms_needed(bandwidth * reach)
    squares, weights = np.zeros(max(count if probes else 0, own_count // 2 + 1)), start**2
    squares[0] = start @ start

    def advance(k: int, image: np.ndarray, before: np.ndarray) -> None:
        squares[k + 1] = _advance(image, (2 if k else 1) / bandwidth, before, weights)

    others = _overlaps(matrix, start, advance, len(squares), probes, count, team)
    squares = team.sum(squares)
    # No T_k is above 1 within the band, and outside it they soon are.
    if not squares.max() <= squares[0] * (1 + 1e-9):
        return series_of(matrix, start, probes, time, reach, 1.1 * bandwidth, team)
    own = np.zeros(own_count)
    own[::2] = 2 * squares[: len(own[::2])] - squares[0]
    return Series(own, others, bandwidth, len(squares), weights / len(squares))


def absorbed_series(
    matrix: Matrix,
    start: np.ndarray,
    probes: Probes,
    time: float,
    bandwidth: float,
    rates: np.ndarray,
    team: Team,
) -> Series:
    """With each unknown damped at its rate. The `bandwidth` must be known to suffice. Collective.

    The damping γ of one product enters the recurrence of the second kind of polynomials, as
    (1 + γ) u_(k+1) = 2 K u_k - (1 - γ) u_(k-1). That has the given rates at frequencies far below
    the bandwidth, and costs no more than without them. A's own moments still come twice as fast:
    ⟨A, u_2k⟩ = ⟨u_k, (1 + γ) u_k⟩ - ⟨u_(k-1), (1 - γ) u_(k-1)⟩.
    """
    damping, count = np.minimum(rates / bandwidth, _MOST_DAMPING), terms_needed(bandwidth * time)
    squares, first = (
        np.zeros((count if probes else count // 2 + 1, 2)),
        start / np.sqrt(1 + damping),
    )
    squares[0] = first @ first, first @ (damping * first)

    def advance(k: int, image: np.ndarray, before: np.ndarray) -> None:
        squares[k + 1] = _advance_damped(image, 2 / bandwidth, before, damping)

    others = _overlaps(matrix, first, advance, len(squares), probes, count, team)
    plain, damped = team.sum(squares).T
    own = np.zeros(count)
    own[::2] = (plain + damped - np.append(0, plain - damped)[:-1])[: len(own[::2])]
    return Series(_first_kind(own), _first_kind(others), bandwidth, len(squares))


def steps_of(
    product: Product, probes: sparse.csr_array, time: float, bandwidth: float, team: Team
) -> Iterator[Step]:
    """exp(G t) on the first of the `probes`, for a real G of any spectrum. Collective.

    The series converges for any G, but off the imaginary axis its vectors iᵏ T_k(G / i a) grow. So
    a step is halved until its last term is negligible.
    """
    vector, begin = probes[[0]].toarray()[0], 0.0
    phase, longest = _FIRST_PHASE, _LONGEST_PHASE
    while True:
        end = min(time, begin + phase / bandwidth)
        count = terms_needed(bandwidth * (end - begin))
        bessels = _bessel_table(np.array([bandwidth * (end - begin)]), count)[:, 0]
        moments = np.zeros((count, probes.shape[0]))
        before, now, total = np.zeros(len(vector)), vector.copy(), bessels[0] * vector
        moments[0] = probes @ now
        with team.inside_library():
            for k in range(1, count):
                _advance_real(product(now), min(k, 2) / bandwidth, before, 2 * bessels[k], total)
                before, now = now, before
                moments[k] = probes @ now
        first, last = team.sum([vector @ vector, now @ now])
        if not bessels[-1] ** 2 * last <= _LAST_TERM**2 * first:
            phase = longest = bandwidth * (end - begin) / 2
            continue
        yield Step(begin, end, team.sum(moments), bandwidth, total)
        if end == time:
            return
        vector, begin, phase = total, end, min(2 * phase, longest)


def _alternating(matrix: Matrix, k: int, vector: np.ndarray) -> np.ndarray:
    """K on the vector of the power k. The matrix holds the way back from an odd one."""
    return matrix.apply(vector) if k % 2 else matrix.apply_transpose(vector)


def _overlaps(
    matrix: Matrix,
    start: np.ndarray,
    advance: Callable[..., None],
    steps: int,
    probes: Probes,
    count: int,
    team: Team,
) -> np.ndarray:
    """Of the probes with the first `count` of the vectors that `advance` makes, in place."""
    before, now = np.zeros(len(start)), start.copy()
    overlaps = np.zeros((count, probes[0].shape[0] if probes else 0))
    for first in range(0, steps, _STRETCH):
        with team.inside_library():
            for k in range(first, min(steps, first + _STRETCH)):
                if probes and k < count:
                    overlaps[k] = probes[k % 2] @ now
                if k + 1 < steps:
                    advance(k, _alternating(matrix, k, now), before)
                    before, now = now, before
    return team.sum(overlaps) if probes else overlaps


def _first_kind(moments: np.ndarray) -> np.ndarray:
    """From those of the second kind: T_k = (U_k - U_(k-2)) / 2, and T_0 = U_0."""
    first = moments / 2
    first[2:] -= moments[:-2] / 2
    first[0] = moments[0]
    return first


def _bessel_sums(moments: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Σ (2 - δ_k0) J_k(phase) moment_k, with a row for each column of the `moments`."""
    doubled, count = 2 * moments, len(moments)
    doubled[0] = moments[0]
    chunks = np.array_split(phases, 1 + len(phases) * count // _TABLE_ENTRIES)
    return np.concatenate([doubled.T @ _bessel_table(chunk, count) for chunk in chunks], axis=1)


@kernel(allocates=False, fastmath={"reassoc", "contract"})
def _advance_damped(
    image: np.ndarray, scale: float, before: np.ndarray, damping: np.ndarray
) -> tuple[float, float]:
    """Replace u_(k-1) by u_(k+1). Returns the sums of its squares, and of those times γ."""
    plain = damped = 0.0
    for row in range(len(image)):
        gamma = damping[row]
        before[row] = value = (scale * image[row] - (1 - gamma) * before[row]) / (1 + gamma)
        plain += value * value
        damped += gamma * value * value
    return plain, damped


@kernel(allocates=False, fastmath={"contract"})
def _advance_real(
    image: np.ndarray, scale: float, before: np.ndarray, share: float, total: np.ndarray
) -> None:
    """Replace the vector of k - 1 by that of k + 1, and add a `share` of it to the `total`."""
    for row in range(len(image)):
        before[row] += scale * image[row]
        total[row] += share * before[row]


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
        firsts[column] = min(int(first), count - 1)
        inverses[column] = 2 / phase if size > 1e-16 else 0.0
    for k in range(count - 1, -1, -1):
        for column in range(len(phases)):
            value = (k + 1) * inverses[column] * table[k + 1, column] - table[k + 2, column]
            table[k, column] = 1.0 if k == firsts[column] else value
            totals[column] += table[k, column] * (0 if k & 1 else 2 if k else 1)
    for k in range(count):
        for column in range(len(phases)):
            table[k, column] /= totals[column]
    return table[:count]
