"""Ways to invert A = C_H + SHIFT × its diagonal, and which of them suits a basis.

At strong disorder the low eigenvalues of C_H spread over twenty decades, and only an accurate
inverse tells them apart. A sparse factorisation gives one for a small basis or a long lattice. In
a grown basis it fills in, but there the slow operators are a few *soft* strings, those that the
fields do not move, each dressed by the others; eliminating those gives an inverse as well. What
remains are large bases with no such separation, where a preconditioned iteration does best.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Product
from liouv.linalg.solvers.eigen import NotConverged
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team
from liouv.search.objective.image import AssembledImageNorm

SHIFT = 1e-13  # as small as keeps the pivots above their rounding errors
_PRECONDITIONER_SHIFT = 1e-4  # LOBPCG breaks down if one direction swamps all its corrections
# The limits below only choose among methods that give the same answer.
MAX_ITERATIONS = 20_000
_TRIAL_ITERATIONS = 2000  # when there is another way to turn to
_GATHERED_ENTRIES = 2e7  # every rank holds a factorisation whole
_CHEAP_WORK, _MOST_WORK = 2e10, 2e12  # multiplications in a factorisation
_CHEAP_PRODUCTS, _STIFF_ITERATIONS = 12_000, 100  # with the stiff strings: in all, and in one solve
_WORK_PER_ENTRY = 5  # of those multiplications, in the time that a product spends on one entry
_VERY_SLOW = 1e-6  # of a vector's value, over what its strings would have each alone
_SOLVES = 40  # that an eigensolver asks for, roughly
_MOST_DRESSED_ENTRIES = 2e8  # 1.6 GB of dense vectors
_SOFT = 1 / 8  # of the typical diagonal entry
_BLOCK_ENTRIES_PER_STRING = 200  # larger blocks cost more than they gain
_BLOCK_SHARE = 0.9  # of the squared entries off the diagonal, as the fields put them there
_SYMMETRIC = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class Commutant:
    """C_H in a basis. Collective.

    Attributes
    ----------
    largest, smallest, typical
        Of the diagonal entries: the largest, which is within a small factor of the norm; the
        smallest that is not zero to rounding; and their geometric mean.
    diagonal
        Ours, with `smallest` in place of a zero.
    """

    def __init__(self, term: AssembledImageNorm, basis: Basis) -> None:
        self.rows = term.triangle
        self.basis, self.layout, self.team = basis, basis.layout, basis.team
        self._matrix, self._lone_squares = term.liouvillian, term.lone_squares
        diagonal, team = self.rows.diagonal(), basis.team
        self.largest = largest = team.max(diagonal.max(initial=0))
        self.smallest = -team.max(-diagonal[diagonal > 1e-20 * largest].min(initial=largest))
        self.diagonal = np.maximum(diagonal, self.smallest)
        logarithms = np.log(self.diagonal).sum() if largest else -np.inf
        self.typical = float(np.exp(team.sum(logarithms) / basis.layout.total))

    def image(self, vector: np.ndarray) -> np.ndarray:
        """Our rows of L_H v."""
        return np.append(self._matrix.apply(vector), np.sqrt(self._lone_squares) * vector)

    def product(self, vector: np.ndarray) -> np.ndarray:
        """Our slice of L_Hᵀ L_H v, which keeps more digits than C_H v."""
        image = self._matrix.apply_transpose(self._matrix.apply(vector))
        return image + self._lone_squares * vector

    def is_very_slow(self, vector: np.ndarray) -> bool:
        """Too slow for an iteration to resolve in good time, and yet not conserved."""
        value, alone = self.team.sum([np.sum(self.image(vector) ** 2), vector**2 @ self.diagonal])
        return bool(1e-26 * self.largest < value < _VERY_SLOW * alone)

    def shifted(self, vector: np.ndarray) -> np.ndarray:
        return self.product(vector) + SHIFT * self.diagonal * vector

    def conjugate_gradients(
        self,
        product: Product,
        preconditioner: Product,
        side: np.ndarray,
        tolerance: float,
        most: int,
    ) -> np.ndarray:
        """The x with `product`(x) = `side`, to a relative tolerance."""
        solution, residual = np.zeros_like(side), side
        direction = preconditioner(residual)
        size = first_size = self.team.sum(residual @ direction)
        for _ in range(most + 1):
            if size <= tolerance**2 * first_size:
                return solution
            image = product(direction)
            curvature = self.team.sum(direction @ image)
            if not curvature > 0:
                break
            solution += size / curvature * direction
            residual = residual - size / curvature * image
            smoothed, last_size = preconditioner(residual), size
            size = self.team.sum(residual @ smoothed)
            direction = smoothed + size / last_size * direction
        raise NotConverged(f"conjugate gradients did not converge within {most:,} steps")


class Inverse(NamedTuple):
    """A way to apply A⁻¹ accurately. If it is `dear`, an eigensolver does better with less."""

    name: str
    make: Callable[[], Product]
    make_preconditioner: Callable[[], Product]
    dear: bool = False
    max_iterations: int = MAX_ITERATIONS


def inverses(commutant: Commutant, probe: np.ndarray, guesses: np.ndarray) -> Iterator[Inverse]:
    """The ways within reach, the most promising first. `probe` is a random vector. Collective."""
    entries = 2 * commutant.team.sum(commutant.rows.entries)
    factors = _Factors(commutant) if entries <= _GATHERED_ENTRIES else None
    if factors and factors.banded_work <= _CHEAP_WORK:
        yield factors.inverse()
        return
    blocks = _block_inverse(commutant)
    soft = _SoftStrings(commutant, blocks, probe)

    # First an exact inverse that is cheap. On a wide lattice, a band is a poor order for factors.
    if soft.needs_at_most(min(_CHEAP_PRODUCTS, _STIFF_ITERATIONS * soft.solves)):
        yield soft.inverse()
    if factors and soft.count > commutant.layout.total / 25 and factors.work <= _CHEAP_WORK:
        yield factors.inverse()
        return

    # Then the iteration, which gets only a trial where an exact inverse could take over.
    hopeless = len(guesses) > 0 and commutant.is_very_slow(guesses[-1])
    on_trial = hopeless or (factors is not None and soft.count > 0)
    if not hopeless:
        yield _iteration(commutant, blocks, _TRIAL_ITERATIONS if on_trial else MAX_ITERATIONS)

    # Then the exact inverses at any cost, the cheaper first.
    if factors and factors.work <= _MOST_WORK:
        if soft.needs_at_most(int(factors.work / _WORK_PER_ENTRY / entries)):
            yield soft.inverse()
        yield factors.inverse()
    if soft.is_available:
        yield soft.inverse()
    if on_trial:
        yield _iteration(commutant, blocks, MAX_ITERATIONS)


def _iteration(commutant: Commutant, blocks: Product, limit: int) -> Inverse:
    solve = partial(
        commutant.conjugate_gradients, commutant.shifted, blocks, tolerance=1e-7, most=2 * limit
    )
    return Inverse("preconditioned iteration", lambda: solve, lambda: blocks, True, limit)


def constrained(inverse: Product, excluded: np.ndarray, team: Team) -> Product:
    """From A's inverse, that of A among the vectors orthogonal to the `excluded` rows."""
    if not len(excluded):
        return inverse
    # A conserved direction is amplified 1e13 times more than the others. Each rotation gathers
    # it in one row, so that the others keep their digits.
    for rotations_left in (3, 2, 1, 0):
        images = np.array([inverse(row) for row in excluded])
        overlaps = team.sum(excluded @ images.T)
        sizes, rotation = team.broadcast(np.linalg.eigh(overlaps))
        if sizes[0] > 1e-4 * sizes[-1] or not rotations_left:
            break
        excluded = rotation.T @ excluded
    weights = _scaled_inverse(overlaps)

    def solve(vector: np.ndarray) -> np.ndarray:
        # Taking the constraint's force off first leaves nothing huge to cancel afterwards.
        solution = inverse(vector - weights @ team.sum(images @ vector) @ excluded)
        return solution - weights @ team.sum(excluded @ solution) @ images

    return solve


class _Factors:
    """SuperLU's factors of the whole of A, scaled to a unit diagonal, on every rank."""

    def __init__(self, commutant: Commutant) -> None:
        self._layout = commutant.layout
        team, ours = commutant.team, commutant.rows.to_scipy()
        lengths = team.concatenate(np.diff(ours.indptr).astype(np.int32))
        columns = team.concatenate(ours.indices.astype(np.int32))
        self._scales = scales = team.concatenate(commutant.diagonal) ** -0.5
        values = team.concatenate(ours.data) * scales[columns] * np.repeat(scales, lengths)
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        self._matrix = sparse.csc_matrix((values, columns, starts), (len(scales), len(scales)))

    @cached_property
    def banded_work(self) -> float:
        """The work in a banded order, which is quick to find and seldom the best."""
        return self._work_in(reverse_cuthill_mckee(self._matrix, True), _CHEAP_WORK)

    @cached_property
    def work(self) -> float:
        # SciPy gives its minimum-degree order only with factors; these drop every entry.
        order = spilu(self._shifted(1e6), 0.5, 1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC).perm_c
        return self._work_in(np.argsort(order), _MOST_WORK)

    def inverse(self) -> Inverse:
        exact, rough = partial(self._solver, SHIFT), partial(self._solver, _PRECONDITIONER_SHIFT)
        return Inverse("factorisation", exact, rough)

    def _solver(self, shift: float) -> Product:
        factors = splu(self._shifted(shift), "MMD_AT_PLUS_A", **_SYMMETRIC)
        scales, layout = self._scales, self._layout

        def solve(vector: np.ndarray) -> np.ndarray:
            whole = scales * factors.solve(scales * layout.team.concatenate(vector))
            return whole[layout.first : layout.first + layout.owned]

        return solve

    def _shifted(self, shift: float) -> sparse.csc_matrix:
        return self._matrix + shift * sparse.identity(self._layout.total, format="csc")

    def _work_in(self, order: np.ndarray, limit: float) -> float:
        ordered = self._matrix[order][:, order]
        return _elimination_work(ordered.indptr, ordered.indices, limit)


class _SoftStrings:
    """A⁻¹ = F⁻¹ + Z (Zᵀ A Z)⁻¹ Zᵀ, with F = A on the stiff strings and Z the dressed soft ones."""

    def __init__(self, commutant: Commutant, blocks: Product, probe: np.ndarray) -> None:
        self._commutant, self._blocks, self._probe = commutant, blocks, probe
        self._stiff = commutant.diagonal >= _SOFT * commutant.typical
        self._ours = np.flatnonzero(~self._stiff)
        self._numbers = Layout.of(len(self._ours), commutant.team)
        self.count = self._numbers.total
        self.solves = self.count + _SOLVES
        # It is offered once, and only if Z fits in memory.
        self.is_available = 0 < self.count * commutant.layout.total <= _MOST_DRESSED_ENTRIES

    def needs_at_most(self, products: int) -> bool:
        """Whether so many products with A will do for all solves, judged by one."""
        if not self.is_available:
            return False
        try:
            self._solve_stiff(self._probe * self._commutant.diagonal**0.5, products // self.solves)
        except NotConverged:
            return False
        return True

    def inverse(self) -> Inverse:
        self.is_available = False
        return Inverse("elimination of soft strings", self._solver, lambda: self._blocks)

    def _solver(self) -> Product:
        shifted, team = self._commutant.shifted, self._commutant.team
        dressed = np.zeros((self.count, len(self._stiff)))  # Z, by rows
        dressed[self._numbers.first + np.arange(len(self._ours)), self._ours] = 1
        for row in dressed:
            row -= self._solve_stiff(shifted(row))
        weights = _scaled_inverse(team.sum(np.array([dressed @ shifted(row) for row in dressed])))
        return lambda side: self._solve_stiff(side) + weights @ team.sum(dressed @ side) @ dressed

    def _solve_stiff(self, vector: np.ndarray, limit: int = MAX_ITERATIONS) -> np.ndarray:
        stiff, commutant = self._stiff, self._commutant
        return commutant.conjugate_gradients(
            lambda trial: stiff * commutant.shifted(trial),
            lambda residual: stiff * self._blocks(residual),
            stiff * vector,
            1e-9,
            limit,
        )


def _block_inverse(commutant: Commutant) -> Product:
    """The inverse of A's blocks or, where those would not repay their cost, of its diagonal."""
    basis, diagonal, team = commutant.basis, commutant.diagonal, commutant.team
    sizes = np.diff(np.flatnonzero(np.r_[True, basis.blocks[1:] != basis.blocks[:-1], True]))
    if team.sum(sizes @ sizes) > _BLOCK_ENTRIES_PER_STRING * commutant.layout.total:
        return lambda vector: vector / diagonal
    rows, unshifted = commutant.rows, commutant.rows.diagonal()
    shift = (1 + _PRECONDITIONER_SHIFT) * diagonal - unshifted
    blocks = Preconditioner([(1.0, rows)], shift, basis).blocks()
    # The sums of the squares off the diagonal: within the blocks, and in all.
    within = team.sum(blocks.values @ blocks.values - np.sum((unshifted + shift) ** 2))
    total = 2 * team.sum(rows.local.values @ rows.local.values - unshifted @ unshifted)
    if within <= _BLOCK_SHARE * total or not len(diagonal):
        return lambda vector: vector / diagonal
    return splu(sparse.csc_matrix(blocks.to_scipy(len(diagonal))), "NATURAL", **_SYMMETRIC).solve


def _scaled_inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric positive definite matrix, whose rows may differ vastly in size."""
    scales = np.abs(matrix.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 * np.outer(scales, scales))
    vectors *= scales[:, None]
    return vectors / np.maximum(values, 1e-15) @ vectors.T


@kernel
def _elimination_work(starts: np.ndarray, columns: np.ndarray, limit: float) -> float:
    """The sum of the squared column lengths of the Cholesky factor, counted up to `limit`."""
    size = len(starts) - 1
    parents, reached_by, lengths = np.full(size, -1), np.full(size, -1), np.zeros(size)
    work = 0.0
    for row in range(size):
        for column in columns[starts[row] : starts[row + 1]]:
            while column < row and reached_by[column] != row:
                reached_by[column] = row
                work += 2 * lengths[column] + 1
                lengths[column] += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]
        if work > limit:
            break
    return work
