"""[H, ·] projected on a basis of ladder strings, as a real sparse matrix.

A string and its adjoint share one complex coefficient z, since [H, ·] takes Hermitian operators to
anti-Hermitian ones and back. The matrix is that of the way back, and its transpose is that of the
way there. A string has two unknowns, the parts of z. If H and the operators are real it has one.
"""

import itertools
import math

import numpy as np

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import DividedRows, Piece, divided_rows
from liouv.linalg.products.ladders import ADJOINT, NEGATIVE, LadderProducts, LadderTerms, term_of
from liouv.linalg.products.records import column_of
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.ranks.layout import Layout


def projected(terms: LadderTerms, basis: Basis, parts: int) -> DividedRows:
    """Our rows, with so many `parts` for each string. Every rank knows all keys. Collective."""
    team, source = basis.team, LadderProducts(terms, basis.strings)
    keys = team.concatenate(basis.keys.view(np.int64))
    index, coefficients = (_table_of(keys), keys), terms.coefficients.astype(complex)
    own = (basis.orbit_sizes, source.energies, basis.layout.first)
    batches = itertools.chain([(np.zeros((0, 2), np.int64), 0)], source.batches_and_ends())
    pieces, done = [], 0
    for records, end in batches:
        lengths, columns, values = _rows(records, (done, end), index, coefficients, own, parts)
        pieces.append(Piece(lengths, columns, values, np.arange(parts * done, parts * end)))
        done = end
    return divided_rows(pieces, Layout.of(parts * len(basis.strings), team), reorder=False)[0]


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
