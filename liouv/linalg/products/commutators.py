"""Commutators of a fixed operator with many strings, visiting only the terms that touch them."""

from collections.abc import Iterator

import numpy as np

from liouv.algebra.strings import Strings, letter_of, site_of, site_swap, swap_parity
from liouv.algebra.turn import Sides, sides_of, turned_letter
from liouv.linalg.products.records import (
    BATCH,
    LOWERED,
    PLAIN,
    RAISED,
    StringProducts,
    orbit_key,
    pack_tag,
    product_sign,
)
from liouv.linalg.products.terms import TermTable, clash
from liouv.runtime.kernels.jit import inline, kernel

_SCREENED_VISITS = 40  # a guess for each string, which only sizes the buckets
_CLASH, _SWAP, _TURNED_SWAP = 1, 2, 4  # flags for two letters on one site, and for their images


class CommutatorProducts(StringProducts):
    """The image of each orbit under a table's map, from the orbit's representative in `strings`.

    The table's terms have these `coefficients`. The product of string a with a term smaller than
    ``floors[a]`` is dropped.
    """

    def __init__(
        self,
        table: TermTable,
        coefficients: np.ndarray,
        strings: Strings,
        turned_sites: int,
        floors: np.ndarray | None,
    ) -> None:
        self.own, self.others, self.turned_sites = strings, table.strings, turned_sites
        self.other_coefficients, self._table = coefficients, table
        self.other_count = len(table.strings)
        self._floors = np.zeros(len(strings)) if floors is None else floors
        self.expected = self._visits = table.visits(strings)
        if floors is not None:
            self.expected = min(self._visits, _SCREENED_VISITS * len(strings))

    def batches(self) -> Iterator[np.ndarray]:
        table, fermionic = self._table, self.own.fermionic
        own, terms = (sides_of(strings, self.turned_sites) for strings in (self.own, self.others))
        index = (table.starts, table.terms, table.magnitudes, self._floors)
        kind = (table.local, table.anticommutator, fermionic)
        row, capacity = 0, min(self._visits, BATCH) + 1
        while row < len(self.own):
            records, row = _products(own, terms, index, kind, _SITE_RULES[fermionic], row, capacity)
            yield records


def _site_rules(fermionic: bool) -> np.ndarray:
    """The flags of each letter of a term with each letter of a string."""
    rules = np.zeros(16, np.uint8)
    for term, own in np.ndindex(4, 4):
        images = turned_letter(term, fermionic), turned_letter(own, fermionic)
        swaps = _SWAP * site_swap(term, own) + _TURNED_SWAP * site_swap(*images)
        rules[4 * term + own] = _CLASH * clash(term, own, fermionic) + swaps
    return rules


_SITE_RULES = {fermionic: _site_rules(fermionic) for fermionic in (False, True)}


@inline
def nearby_terms(
    string: np.ndarray, a: int, index: tuple[np.ndarray, ...], seen_by: np.ndarray, out: np.ndarray
) -> int:
    """List once in `out` each term that clashes with a factor of string a; returns how many.

    `seen_by` holds, for each term, one more than the last string that met it.
    """
    starts, terms, magnitudes, floors = index
    floor, count = floors[a], np.uint32(0)
    for factor in string:
        for k in range(np.uint64(starts[factor]), np.uint64(starts[factor + 1])):
            j = np.uint32(terms[k])
            if magnitudes[j] < floor:
                break
            out[count] = j
            count = np.uint32(count + (seen_by[j] != a + 1))
            seen_by[j] = a + 1
    return int(count)


@kernel
def _products(
    own: Sides,
    terms: Sides,
    index: tuple[np.ndarray, ...],
    kind: tuple[bool, bool, bool],
    rules: np.ndarray,
    first_row: int,
    capacity: int,
) -> tuple[np.ndarray, int]:
    """The entries J_j f^k_ja of L_H, as defined below the paper's Eq. (S2), or those of {A, ·}.

    For string a, each nearby term j that anticommutes with it gives one record, whose key names
    the product k and whose tag holds the sign. Returns the records from `first_row` on, until
    `capacity` is met, and the next row.
    """
    local, anticommutator, fermionic = kind
    magnitudes, floors = index[2], index[3]
    letters = np.zeros(len(index[0]) // 4, np.uint32)  # of the current string, by site
    nearby = np.empty(len(magnitudes) + 1, np.uint32)
    seen_by = np.zeros(len(magnitudes), np.uint32)
    records = np.empty((capacity + len(magnitudes), 2), np.int64)
    count, a = np.uint64(0), first_row
    while a < len(floors) and count < capacity:
        string = own.factors[own.offsets[a] : own.offsets[a + 1]]
        for factor in string:
            letters[np.uint64(site_of(factor))] = letter_of(factor)
        near = nearby_terms(string, a, index, seen_by, nearby) if local else 0
        while not local and near < len(magnitudes) and magnitudes[near] >= floors[a]:
            nearby[near] = near
            near += 1
        plain, image = own.fingerprints[a, 0], own.fingerprints[a, 1]
        # An entry carries the square root of the column's orbit length over the row's.
        short_code, long_code = (PLAIN, LOWERED) if plain == image else (RAISED, PLAIN)
        for j in nearby[:near]:
            begin, end = np.uint64(terms.offsets[j]), np.uint64(terms.offsets[j + 1])
            flags = 0
            for k in range(begin, end):
                letter = letters[np.uint64(site_of(terms.factors[k]))]
                flags ^= rules[4 * letter_of(terms.factors[k]) + letter]
            if fermionic:
                term = terms.factors[begin:end]
                swaps = swap_parity(term, string, True)
                if swaps != (flags & _SWAP != 0):  # by swaps between sites, as the images have too
                    flags ^= _SWAP | _TURNED_SWAP
                if not local:  # two odd strings also anticommute where they do not meet
                    flags = (flags & ~_CLASH) | (swaps ^ swap_parity(string, term, True))
            product, turned = plain ^ terms.fingerprints[j, 0], image ^ terms.fingerprints[j, 1]
            side = np.uint64(turned < product)  # on which the representative is
            anticommutes = flags & _CLASH
            phase = own.phases[a, side] + terms.phases[j, side] - anticommutes  # [A, O] is over i
            sign = product_sign(phase, (flags & (_SWAP << side)) != 0)
            code = short_code if product == turned else long_code
            # Writing every record, and counting only those wanted, needs no branch.
            records[count, 0] = orbit_key(product, turned)
            records[count, 1] = pack_tag(a, j, code + sign)
            count += np.uint64(anticommutes != anticommutator)
        for factor in string:
            letters[np.uint64(site_of(factor))] = 0
        a += 1
    return records[:count], a
