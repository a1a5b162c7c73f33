"""The generators of motion in ladder strings: of a Hamiltonian, and of its Lindblad equation.

An orbit is a string and its adjoint. They share one complex coefficient z, since [H, ·] takes
Hermitian operators to anti-Hermitian ones and back. Its unknowns are the two parts of z, or only
the first if H and the operators are real.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import DIAGONAL
from liouv.algebra.noise import Noise
from liouv.algebra.strings import Strings, offsets_of
from liouv.algebra.turn import representatives
from liouv.linalg.products.generator import UNREACHED, Generator, Squared
from liouv.linalg.products.index import Index, number_of, numbers_of
from liouv.linalg.products.ladders import ADJOINT, NEGATIVE, LadderProducts, LadderTerms, term_of
from liouv.linalg.products.records import ListedStrings, column_of, joined
from liouv.linalg.products.sums import Image
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.assembly.basis import Basis
    from liouv.linalg.symmetry.orbits import Orbits


class Ladders(Generator):
    """i [H, ·], for operators that may be complex. Energies within a `resolution` are resonant.

    The vector of an odd power is kept without its factor i, so that a real H needs only one part.
    """

    is_antisymmetric = True

    def __init__(
        self, terms: LadderTerms, orbits: "Orbits", resolution: float, is_complex: bool
    ) -> None:
        self._terms, self._orbits, self._resolution = terms, orbits, resolution
        self.parts = 2 if is_complex or np.iscomplexobj(terms.coefficients) else 1

    def products(
        self, strings: Strings, turned_sites: int = 0, floors: np.ndarray | None = None
    ) -> LadderProducts:
        """Since entries are complex, the value of a record is the share of weight that it takes."""
        return LadderProducts(self._terms, strings, self._resolution)

    def projected(
        self, basis: "Basis", weights: np.ndarray, fineness: float = 1.0
    ) -> sparse.csr_array:
        source, index, parts = self.products(basis.strings), Index.of(basis), self.parts
        coefficients = self._terms.coefficients.astype(complex)
        own = (basis.orbit_sizes, source.energies, basis.layout.first)
        pieces, done = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))], 0
        for records, end in source.batches_and_ends():
            pieces.append(_rows(records, (done, end), index, coefficients, own, parts))
            done = end
        lengths, columns, values = map(joined, zip(*pieces, strict=True))
        starts = offsets_of(lengths).astype(np.int32)
        return sparse.csr_array((values, columns, starts), (len(lengths), parts * len(index.keys)))

    def on_unknowns(self, rows: sparse.csr_array, odd: bool = False) -> sparse.csr_array:
        parts, numbers = self.parts, -1j * rows.data if odd else rows.data
        values = np.column_stack([numbers.real, numbers.imag][:parts]).ravel()
        columns = np.add.outer(parts * rows.indices, range(parts)).ravel()
        shape = (rows.shape[0], parts * rows.shape[1])
        return sparse.csr_array((values, columns, parts * rows.indptr), shape)

    def leak_rates(self, basis: "Basis") -> np.ndarray:
        source, index = self.products(basis.strings), Index.of(basis)
        rates, squares = np.zeros(len(basis.strings)), 4 * self._terms.table.magnitudes**2
        for records in source.batches():
            _add_leaks(records, index, source.energies, self._terms.shifts, squares, rates)
        return rates

    def spread(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> list[Image]:
        return [Image(self.products(weighted.strings), weighted.coefficients + UNREACHED)]


class Lindbladian(Ladders):
    """The adjoint of a Lindblad equation. Its noise is diagonal, but that damping removes a Z."""

    is_antisymmetric = False

    def __init__(
        self, terms: LadderTerms, orbits: "Orbits", resolution: float, noise: Noise
    ) -> None:
        super().__init__(terms, orbits, resolution, is_complex=True)
        self._noise = noise

    def projected(
        self, basis: "Basis", weights: np.ndarray, fineness: float = 1.0
    ) -> sparse.csr_array:
        strings, noise, matrix = basis.strings, self._noise, super().projected(basis, weights)
        # The factor i makes the real part the imaginary one, and that the negative real part.
        matrix.data[matrix.indices % 2 == 1] *= -1
        matrix = sparse.csr_array((matrix.data, matrix.indices ^ 1, matrix.indptr), matrix.shape)

        sites, own = strings.factor_sites, np.arange(len(strings))
        is_diagonal = strings.letters == DIAGONAL
        rates = np.where(is_diagonal, noise.longitudinal[sites], noise.transverse[sites])
        decay = strings.sum_over_factors(rates)
        rows, shorter, jumps = self._jumps(strings)
        chosen = representatives(shorter, self._terms.site_count)
        targets = numbers_of(self._orbits.keys(chosen).view(np.int64), Index.of(basis))
        # A coefficient goes to an adjoint as its conjugate, with the sign of reversing fermions.
        is_adjoint = chosen.fingerprints != shorter.fingerprints
        if self._terms.fermionic:
            flips = shorter.sum_over_factors(shorter.letters != DIAGONAL)
            jumps[is_adjoint & (flips & 2 > 0)] *= -1
        inside = targets >= 0
        rows = np.append(own, rows[inside])
        columns = np.append(basis.layout.first + own, targets[inside])
        for part, sizes in enumerate([jumps, np.where(is_adjoint, -jumps, jumps)]):
            places = (2 * rows + part, 2 * columns + part)
            matrix -= sparse.csr_array((np.append(decay, sizes[inside]), places), matrix.shape)
        matrix.sort_indices()
        return matrix

    def spread(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> list[Image]:
        rows, shorter, rates = self._jumps(weighted.strings)
        shorter = representatives(shorter, self._terms.site_count)
        shares = rates**2 / (rates**2 + self._resolution**2)
        source = Squared(ListedStrings(shorter, self._orbits.keys(shorter)))
        jumps = Image(source, shares * (weighted.coefficients[rows] + UNREACHED))
        return [*super().spread(weighted, known, room, team), jumps]

    def _jumps(self, strings: Strings) -> tuple[np.ndarray, Strings, np.ndarray]:
        """For each Z on a site with damping: its string's row, the rest of that, and the rate."""
        rates = self._noise.damping[strings.factor_sites]
        places = np.flatnonzero((strings.letters == DIAGONAL) & (rates > 0))
        rows = strings.offsets.searchsorted(places, "right") - 1
        copies = strings.take(rows)
        factors = np.delete(copies.factors, copies.offsets[:-1] + places - strings.offsets[rows])
        return rows, Strings(offsets_of(copies.lengths - 1), factors, True), rates[places]


@kernel
def _add_leaks(
    records: np.ndarray,
    index: Index,
    energies: np.ndarray,
    shifts: np.ndarray,
    squares: np.ndarray,
    rates: np.ndarray,
) -> None:
    """The golden rule, π Σ L_ba² ρ_b(0), over the products b of string a that are outside.

    The spectrum ρ_b is taken as a Gaussian about b's energy, with the second moment of a.
    """
    keys, table = index
    last = 0
    while last < len(records):
        a, first, moment = column_of(records[last, 1]), last, 0.0
        while last < len(records) and column_of(records[last, 1]) == a:
            moment += squares[term_of(records[last, 1])]
            last += 1
        for k in range(first, last):
            if moment > 0 and number_of(records[k, 0], keys, table) < 0:
                term = term_of(records[k, 1])
                density = math.exp(-((energies[a] + shifts[term]) ** 2) / (2 * moment))
                rates[a] += squares[term] * density * math.sqrt(math.pi / (2 * moment))


@kernel
def _rows(
    records: np.ndarray,
    span: tuple[int, int],
    index: Index,
    coefficients: np.ndarray,
    own: tuple[np.ndarray, np.ndarray, int],
    parts: int,
) -> tuple[np.ndarray, ...]:
    """The lengths, columns and values of the rows of a `span` of strings, from their records.

    A product g z adds √2 g z to its orbit's coefficient. If it is the adjoint it adds minus the
    conjugate of that, and if it is its own adjoint, 2i Im(g z).
    """
    begin, end = span
    keys, table = index
    orbit_sizes, energies, first = own
    room = parts**2 * (len(records) + end - begin)
    lengths = np.empty(parts * (end - begin), np.int32)
    columns, values = np.empty(room, np.int32), np.empty(room)
    count = last = 0
    for a in range(begin, end):
        start = last
        while last < len(records) and column_of(records[last, 1]) == a:
            last += 1
        for part in range(parts):
            front = count
            columns[count], values[count] = parts * (first + a) + part, energies[a]
            count += 1
            for k in range(start, last):
                key, tag = records[k, 0], records[k, 1]
                orbit = number_of(key, keys, table)
                if orbit < 0:  # outside the basis
                    continue
                image = coefficients[term_of(tag)] * (1j if part else 1 + 0j)
                image *= (-1 if tag & NEGATIVE else 1) * math.sqrt(2.0 * orbit_sizes[a])
                real, imaginary = -image.real if tag & ADJOINT else image.real, image.imag
                if not key & 1:  # its own adjoint
                    real, imaginary = 0.0, math.sqrt(2) * imaginary
                for other in range(parts):
                    column, value = parts * orbit + other, imaginary if other else real
                    if value == 0:
                        continue
                    place = count  # a row is short, so we insert in order
                    while place > front and columns[place - 1] > column:
                        place -= 1
                    if place > front and columns[place - 1] == column:
                        values[place - 1] += value
                        continue
                    for later in range(count, place, -1):
                        columns[later], values[later] = columns[later - 1], values[later - 1]
                    columns[place], values[place] = column, value
                    count += 1
            lengths[parts * (a - begin) + part] = count - front
    return lengths, columns[:count].copy(), values[:count].copy()
