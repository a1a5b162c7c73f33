"""Commutators of a fixed operator with many strings, visiting only the terms that touch them."""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.jit import inline, kernel
from liouv.algebra.strings import Strings, swap_parity
from liouv.assembly.buckets import Buckets, Products
from liouv.assembly.screening import screening_threshold


class TermTable:
    """A real operator A, indexed for [A, O] / i or, with `anticommutator`, for {A, O}.

    For every factor it lists the terms that could give a product with a string holding that
    factor, largest first. A term far from a string commutes with it, unless both have odd
    fermion parity. Then, and for anticommutators, every term is tried.
    """

    def __init__(
        self, strings: Strings, coefficients: np.ndarray, site_count: int, anticommutator: bool
    ) -> None:
        # This order depends on the terms alone, not on how they were listed.
        order = np.argsort(strings.fingerprints)
        order = order[np.argsort(-np.abs(coefficients[order]), kind="stable")]
        self.strings = strings.take(order)
        self.coefficients = coefficients[order]
        self.magnitudes = np.abs(self.coefficients)
        self.anticommutator = anticommutator
        self.local = not anticommutator and not self.strings.odd.any()
        self.site_count = site_count
        self.starts, self.terms, self._squares = _index_terms(
            self.strings.offsets,
            self.strings.factors,
            self.coefficients,
            site_count,
            strings.fermionic,
        )

    def visits(self, strings: Strings) -> int:
        """An upper bound on the number of products with `strings`."""
        if not self.local:
            return len(strings) * len(self.strings)
        return int((self.starts[strings.factors + 1] - self.starts[strings.factors]).sum())

    def visit_counts(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        """Magnitudes of terms, and how often an average one of `strings` visits each."""
        if not self.local:
            return self.magnitudes, np.ones(len(self.magnitudes))
        terms, counts = _visit_counts(self.starts, self.terms, strings.factors)
        return self.magnitudes[terms], counts / len(strings)

    def rough_norms(self, strings: Strings) -> np.ndarray:
        """An upper bound on the squared norm of each string's image, cheap and usually close."""
        if not self.local:
            return np.full(len(strings), 4 * self.coefficients @ self.coefficients)
        return 4 * _sum_over_factors(strings.offsets, strings.factors, self._squares)


def visit_threshold(
    tables: Sequence[TermTable], strings: Strings, magnitudes: np.ndarray, budget: float
) -> float:
    """The screening threshold that leaves about `budget` visits in all."""
    if np.isinf(budget):
        return 0.0
    sizes, counts = zip(*(table.visit_counts(strings) for table in tables), strict=True)
    return screening_threshold(magnitudes, np.concatenate(sizes), budget, np.concatenate(counts))


class LocalProducts:
    """Half of the image of each of the `left` strings under a table's map, for our buckets.

    A product is dropped if ``magnitudes[a] * |A_j|`` is below `threshold`. `only` names other
    buckets in place of ours.
    """

    def __init__(
        self,
        table: TermTable,
        strings: Strings,
        buckets: Buckets,
        magnitudes: np.ndarray | None = None,
        threshold: float = 0.0,
        only: np.ndarray | None = None,
    ) -> None:
        self.left, self.right = strings, table.strings
        floors = np.zeros(len(strings))
        if magnitudes is not None and threshold > 0:
            with np.errstate(divide="ignore", over="ignore"):
                floors = threshold / magnitudes
        owned = np.zeros(buckets.count, bool)
        owned[buckets.ours if only is None else only] = True
        groups = buckets.of(self.right.fingerprints)
        # For a few buckets it is quicker to try the terms that land in them than those nearby.
        few = np.zeros(0, np.int64) if only is None else np.flatnonzero(owned)
        by_group = few if only is None else np.argsort(groups, kind="stable")
        self._starts, self._entries = _local_products(
            (strings.offsets, strings.factors, strings.phases, buckets.of(strings.fingerprints)),
            (self.right.offsets, self.right.factors, self.right.phases, groups),
            (table.starts, table.terms, table.magnitudes, floors),
            (owned, few, buckets.offsets(groups[by_group]), by_group),
            table.local,
            table.anticommutator,
            strings.fermionic,
        )

    def bucket(self, number: int) -> Products:
        entries = self._entries[self._starts[number] : self._starts[number + 1]]
        return Products(*_unpack(entries, self.left.fingerprints, self.right.fingerprints))


@inline
def _clash(first: int, second: int, fermionic: bool) -> int:
    """One site's share of the parity that says whether an even term anticommutes."""
    if fermionic:
        common = first & second
        return (common ^ (common >> 1)) & 1
    return ((first >> 1) & second ^ (second >> 1) & first) & 1


@kernel
def _index_terms(
    offsets: np.ndarray,
    factors: np.ndarray,
    coefficients: np.ndarray,
    site_count: int,
    fermionic: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.zeros(4 * site_count + 2, np.int64)
    for factor in factors:
        for letter in range(1, 4):
            starts[(factor & ~3) + letter + 2] += _clash(factor & 3, letter, fermionic)
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    terms = np.empty(starts[-1], np.int32)
    squares = np.zeros(4 * site_count)
    for term in range(len(coefficients)):
        for factor in factors[offsets[term] : offsets[term + 1]]:
            for letter in range(1, 4):
                if _clash(factor & 3, letter, fermionic):
                    key = (factor & ~3) + letter
                    terms[starts[key + 1]] = term
                    starts[key + 1] += 1
                    squares[key] += coefficients[term] ** 2
    return starts[:-1], terms, squares


@kernel
def _visit_counts(
    starts: np.ndarray, terms: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    uses = np.zeros(len(starts) - 1)
    for factor in factors:
        uses[factor] += 1
    visited = np.empty(len(terms), np.int32)
    counts = np.empty(len(terms))
    total = 0
    for key in range(len(uses)):
        if uses[key]:
            for k in range(starts[key], starts[key + 1]):
                visited[total] = terms[k]
                counts[total] = uses[key]
                total += 1
    return visited[:total], counts[:total]


@kernel
def _sum_over_factors(offsets: np.ndarray, factors: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(offsets) - 1)
    for row in range(len(totals)):
        for k in range(offsets[row], offsets[row + 1]):
            totals[row] += values[factors[k]]
    return totals


@kernel
def _local_products(
    basis: tuple[np.ndarray, ...],
    operator: tuple[np.ndarray, ...],
    index: tuple[np.ndarray, ...],
    wanted: tuple[np.ndarray, ...],
    local: bool,
    anticommutator: bool,
    fermionic: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Entries ``string << 32 | term << 1 | negative``, by bucket and then by string."""
    offsets, factors, phases, groups = basis
    term_offsets, term_factors, term_phases, term_groups = operator
    starts, terms, magnitudes, floors = index
    owned, few, group_starts, by_group = wanted
    by_site, all_terms = local and not len(few), not local and not len(few)
    letters = np.zeros(len(starts) // 4, np.int8)
    found = np.empty(16 * len(phases) + 1024, np.int64)
    nearby = np.empty(len(terms) + len(term_phases) + 1, np.int32)
    seen_by = np.full(len(term_phases), -1, np.int32)
    count = 0
    for a in range(len(phases)):
        string = factors[offsets[a] : offsets[a + 1]]
        floor, group = floors[a], groups[a]
        near = 0
        for factor in string:
            letters[factor >> 2] = factor & 3
            for k in range(starts[factor], starts[factor + 1] if by_site else 0):
                j = terms[k]
                if magnitudes[j] < floor:
                    break
                nearby[near] = j
                near += (seen_by[j] != a) & owned[group ^ term_groups[j]]
                seen_by[j] = a
        for bucket in few:
            for k in range(group_starts[group ^ bucket], group_starts[(group ^ bucket) + 1]):
                nearby[near] = by_group[k]
                near += magnitudes[by_group[k]] >= floor
        for j in range(len(term_phases) if all_terms else 0):
            nearby[near] = j
            near += (magnitudes[j] >= floor) & owned[group ^ term_groups[j]]
        if count + near >= len(found):
            larger = np.empty(2 * (count + near), np.int64)
            for k in range(count):
                larger[k] = found[k]
            found = larger
        for j in nearby[:near]:
            swaps = 0
            anticommutes = 0
            if fermionic:
                term = term_factors[term_offsets[j] : term_offsets[j + 1]]
                swaps = swap_parity(term, string, True)
                anticommutes = swaps ^ swap_parity(string, term, True)
            else:
                for k in range(term_offsets[j], term_offsets[j + 1]):
                    letter = letters[term_factors[k] >> 2]
                    swaps ^= (term_factors[k] >> 1) & letter & 1
                    anticommutes ^= _clash(term_factors[k] & 3, letter, False)
            turns = phases[a] + term_phases[j] + 2 * swaps - anticommutes
            found[count] = (a << 32) | (j << 1) | ((turns >> 1) & 1)
            count += anticommutes != anticommutator
        for factor in string:
            letters[factor >> 2] = 0

    cursor = np.zeros(len(owned) + 2, np.int64)
    for entry in found[:count]:
        cursor[(groups[entry >> 32] ^ term_groups[(entry & 0xFFFFFFFF) >> 1]) + 2] += 1
    for bucket in range(1, len(cursor)):
        cursor[bucket] += cursor[bucket - 1]
    entries = np.empty(count, np.int64)
    for entry in found[:count]:
        slot = (groups[entry >> 32] ^ term_groups[(entry & 0xFFFFFFFF) >> 1]) + 1
        entries[cursor[slot]] = entry
        cursor[slot] += 1
    return cursor, entries


@kernel
def _unpack(
    entries: np.ndarray, left_keys: np.ndarray, right_keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    keys = np.empty(len(entries), np.uint64)
    left = np.empty(len(entries), np.int32)
    right = np.empty(len(entries), np.int32)
    signs = np.empty(len(entries), np.int8)
    for k, entry in enumerate(entries):
        left[k] = entry >> 32
        right[k] = (entry & 0xFFFFFFFF) >> 1
        signs[k] = 1 - 2 * (entry & 1)
        keys[k] = left_keys[left[k]] ^ right_keys[right[k]]
    return keys, left, right, signs
