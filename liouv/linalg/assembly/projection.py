"""[H, ·] projected on a basis of ladder strings, as a real sparse matrix.

A string and its adjoint share one complex coefficient z, since [H, ·] takes Hermitian operators to
anti-Hermitian ones and back. The matrix is that of the way back, and its transpose is that of the
way there. A string has two unknowns, the parts of z. If H and the operators are real it has one.
"""

import math

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows
from liouv.linalg.products.ladders import ADJOINT, NEGATIVE, TERM, LadderProducts, LadderTerms
from liouv.linalg.products.records import joined
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.layout import Layout


def projected(terms: LadderTerms, basis: Basis, parts: int) -> DividedRows:
    """Our rows, with so many `parts` for each string. Every rank knows all keys. Collective."""
    team, source = basis.team, LadderProducts(terms, basis.strings)
    keys, layout = (
        team.concatenate(basis.keys.view(np.int64)),
        Layout.of(parts * len(basis.strings), team),
    )
    table, coefficients = _table_of(keys), terms.coefficients.astype(complex)
    lengths = np.zeros(layout.owned, np.int32)
    own = (basis.orbit_sizes, source.energies, basis.layout.first)
    found, done = [(np.zeros(0, np.int32), np.zeros(0))], 0
    for records, end in source.batches_and_ends():
        found.append(_rows(records, done, end, table, keys, coefficients, own, parts, lengths))
        done = end
    rows = Csr.from_lengths(lengths, *(joined(list(arrays)) for arrays in zip(*found, strict=True)))
    if team.size == 1:
        return DividedRows(rows, Csr.empty(0), np.zeros(0, np.int32), layout)
    numbers = LocalNumbers([rows.columns], layout)
    numbers.renumber(rows.columns)
    matrix = sparse.csr_array(rows[::-1], (layout.owned, layout.owned + len(numbers.ghosts)))
    ours, theirs = (
        Csr(part.indptr.astype(np.int32), part.indices.astype(np.int32), part.data)
        for part in (matrix[:, : layout.owned], matrix[:, layout.owned :])
    )
    return DividedRows(ours, theirs, numbers.ghosts, layout)


@kernel
def _table_of(keys: np.ndarray) -> np.ndarray:
    """A hash table with linear probing of the keys' numbers. -1 is an empty slot."""
    size = 4
    while size < 6 * len(keys):
        size *= 2
    table = np.full(size, -1, np.int32)
    for number, key in enumerate(keys):
        slot = key >> 1 & size - 1
        while table[slot] >= 0:
            slot = slot + 1 & size - 1
        table[slot] = number
    return table


@kernel
def _rows(
    records: np.ndarray,
    begin: int,
    end: int,
    table: np.ndarray,
    keys: np.ndarray,
    coefficients: np.ndarray,
    own: tuple[np.ndarray, np.ndarray, int],
    parts: int,
    lengths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The columns and values of the rows of some strings, from the records of their products.

    A product g z adds √2 g z to its orbit's coefficient. If it is the adjoint it adds minus the
    conjugate of that, and if it is its own adjoint, 2i Im(g z).
    """
    orbit_sizes, energies, first = own
    room = parts**2 * (len(records) + end - begin)
    columns, values, count = np.empty(room, np.int32), np.empty(room), 0
    mask, last = np.uint64(len(table) - 1), 0
    for a in range(begin, end):
        start = last
        while last < len(records) and records[last, 1] >> 32 == a:
            last += 1
        for part in range(parts):
            front = count
            columns[count], values[count] = parts * (first + a) + part, energies[a]
            count += 1
            for k in range(start, last):
                key, tag = records[k, 0], records[k, 1]
                slot = np.uint64(key >> 1) & mask
                while table[slot] >= 0 and keys[np.uint32(table[slot])] != key:
                    slot = (slot + np.uint64(1)) & mask
                if table[slot] < 0:
                    continue
                image = coefficients[np.uint32(tag) >> np.uint32(TERM)] * (1j if part else 1 + 0j)
                image *= (1 - 2 * (tag & NEGATIVE)) * math.sqrt(2.0 * orbit_sizes[a])
                real = (-image.real if tag & ADJOINT else image.real) if key & 1 else 0.0
                for other in range(parts):
                    column, place = parts * table[slot] + other, count
                    value = image.imag * (1 if key & 1 else math.sqrt(2)) if other else real
                    if value == 0:
                        continue
                    while place > front and columns[place - 1] > column:
                        place -= 1
                    if place > front and columns[place - 1] == column:
                        values[place - 1] += value
                        continue
                    for later in range(count, place, -1):
                        columns[later], values[later] = columns[later - 1], values[later - 1]
                    columns[place], values[place], count = column, value, count + 1
            lengths[parts * a + part] = count - front
    return columns[:count].copy(), values[:count].copy()
