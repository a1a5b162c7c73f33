"""[H, ·] projected on a basis of ladder strings, as a real sparse matrix. All is collective.

A string and its adjoint share one complex coefficient z, since [H, ·] takes Hermitian
operators to anti-Hermitian ones and back. The matrix is that of the way back, and its transpose is
that of the way there. A string has two unknowns, the parts of z. If H and the operators are real it
has one.
"""

import itertools
import math

import numpy as np
from scipy import sparse

from liouv.algebra.ladders import DIAGONAL
from liouv.algebra.strings import Strings, offsets_of
from liouv.algebra.turn import representatives
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import DividedRows, Piece, divided_rows
from liouv.linalg.products.ladders import ADJOINT, NEGATIVE, LadderProducts, LadderTerms, term_of
from liouv.linalg.products.records import (
    column_of,
)
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.ranks.layout import Layout


def projected(terms: LadderTerms, basis: Basis, parts: int) -> DividedRows:
    """Our rows of [H, ·], with so many `parts` for each string. Every rank knows all keys."""
    team, source = basis.team, LadderProducts(terms, basis.strings)
    index, coefficients = _index_of(basis), terms.coefficients.astype(complex)
    own = (basis.orbit_sizes, source.energies, basis.layout.first)
    batches = itertools.chain([(np.zeros((0, 2), np.int64), 0)], source.batches_and_ends())
    pieces, done = [], 0
    for records, end in batches:
        lengths, columns, values = _rows(records, (done, end), index, coefficients, own, parts)
        pieces.append(Piece(lengths, columns, values, np.arange(parts * done, parts * end)))
        done = end
    return divided_rows(pieces, Layout.of(parts * len(basis.strings), team), reorder=False)[0]


def lindbladian(
    terms: LadderTerms,
    basis: Basis,
    transverse: np.ndarray,
    longitudinal: np.ndarray,
    damping: np.ndarray,
) -> DividedRows:
    """i [H, ·] and noise, on both parts of each coefficient. A row is the image of its unknown.

    On each site σ± and Z decay at their rates, and Z gives -`damping` times the identity.
    """
    strings, first = basis.strings, basis.layout.first
    commutator = projected(terms, basis, 2)
    layout, matrix = commutator.layout, commutator.to_scipy()
    # The factor i makes the real part the imaginary one, and that the negative real part.
    matrix.data[matrix.indices % 2 == 1] *= -1
    matrix = sparse.csr_array((matrix.data, matrix.indices ^ 1, matrix.indptr), matrix.shape)

    sites, own = strings.factor_sites, np.arange(len(strings))
    rates = np.where(strings.letters == DIAGONAL, longitudinal[sites], transverse[sites])
    decay = strings.sum_over_factors(rates)
    rows, shorter, jumps = without_one(strings, damping)
    chosen = representatives(shorter, terms.site_count)
    targets = _numbers_of(basis.orbits.keys(chosen).view(np.int64), *_index_of(basis))
    # A coefficient goes to an adjoint as its conjugate, with the sign of reversing its fermions.
    is_adjoint = chosen.fingerprints != shorter.fingerprints
    if terms.fermionic:
        jumps[is_adjoint & (shorter.sum_over_factors(shorter.letters != DIAGONAL) & 2 > 0)] *= -1
    inside = targets >= 0
    rows, columns = np.append(own, rows[inside]), np.append(first + own, targets[inside])
    for part, sizes in enumerate([jumps, np.where(is_adjoint, -jumps, jumps)]):
        places = (2 * rows + part, 2 * columns + part)
        matrix = matrix - sparse.csr_array((np.append(decay, sizes[inside]), places), matrix.shape)
    matrix.sort_indices()
    lengths, columns = np.diff(matrix.indptr).astype(np.int32), matrix.indices.astype(np.int32)
    piece = Piece(lengths, columns, matrix.data, np.arange(len(lengths)))
    return divided_rows([piece], layout, reorder=False)[0]


def without_one(strings: Strings, rates: np.ndarray) -> tuple[np.ndarray, Strings, np.ndarray]:
    """For each Z on a site that has a rate: its string's row, the rest of that, and the rate."""
    sites = strings.factor_sites
    places = np.flatnonzero((strings.letters == DIAGONAL) & (rates[sites] > 0))
    rows = strings.offsets.searchsorted(places, "right") - 1
    copies = strings.take(rows)
    factors = np.delete(copies.factors, copies.offsets[:-1] + places - strings.offsets[rows])
    return rows, Strings(offsets_of(copies.lengths - 1), factors, True), rates[sites[places]]


def leak_rates(terms: LadderTerms, basis: Basis) -> np.ndarray:
    """The rate at which each of our ladder strings would decay into those outside the basis."""
    source, index = LadderProducts(terms, basis.strings), _index_of(basis)
    rates, squares = np.zeros(len(basis.strings)), 4 * terms.table.magnitudes**2
    for records in source.batches():
        _add_leaks(records, index, source.energies, terms.shifts, squares, rates)
    return rates


def _index_of(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """A hash table of all ranks' keys, and those."""
    keys = basis.team.concatenate(basis.keys.view(np.int64))
    return _table_of(keys), keys


@kernel
def _add_leaks(
    records: np.ndarray,
    index: tuple[np.ndarray, np.ndarray],
    energies: np.ndarray,
    shifts: np.ndarray,
    squares: np.ndarray,
    rates: np.ndarray,
) -> None:
    """The golden rule, π Σ L_ba² ρ_b(0), over the products b of string a that are outside.

    The spectrum ρ_b is taken as a Gaussian about b's energy, with the second moment of a.
    """
    table, keys = index
    last = 0
    while last < len(records):
        a, first, moment = column_of(records[last, 1]), last, 0.0
        while last < len(records) and column_of(records[last, 1]) == a:
            moment += squares[term_of(records[last, 1])]
            last += 1
        for k in range(first, last):
            if moment > 0 and _number_of(records[k, 0], table, keys) < 0:
                term = term_of(records[k, 1])
                density = math.exp(-((energies[a] + shifts[term]) ** 2) / (2 * moment))
                rates[a] += squares[term] * density * math.sqrt(math.pi / (2 * moment))


@kernel
def _numbers_of(wanted: np.ndarray, table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(wanted), np.int64)
    for k, key in enumerate(wanted):
        numbers[k] = _number_of(key, table, keys)
    return numbers


@kernel
def _table_of(keys: np.ndarray) -> np.ndarray:
    """A hash table with linear probing of the keys' numbers. -1 is an empty slot."""
    size = 4
    while size < 6 * len(keys):
        size *= 2
    table = np.full(size, -1, np.int32)
    for number, key in enumerate(keys):
        slot = (key >> 1) & (size - 1)
        while table[slot] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot] = number
    return table


@inline
def _number_of(key: int, table: np.ndarray, keys: np.ndarray) -> int:
    """The key's number, or -1."""
    mask = np.uint64(len(table) - 1)
    slot = np.uint64(key >> 1) & mask
    while table[slot] >= 0 and keys[np.uint32(table[slot])] != key:
        slot = (slot + np.uint64(1)) & mask
    return table[slot]


@kernel
def _rows(
    records: np.ndarray,
    span: tuple[int, int],
    index: tuple[np.ndarray, np.ndarray],
    coefficients: np.ndarray,
    own: tuple[np.ndarray, np.ndarray, int],
    parts: int,
) -> tuple[np.ndarray, ...]:
    """The lengths, columns and values of the rows of a `span` of strings, from their records.

    A product g z adds √2 g z to its orbit's coefficient. If it is the adjoint it adds minus the
    conjugate of that, and if it is its own adjoint, 2i Im(g z).
    """
    begin, end = span
    table, keys = index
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
                orbit = _number_of(key, table, keys)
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
