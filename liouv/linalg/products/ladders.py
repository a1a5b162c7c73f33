"""[H, ·] on ladder strings."""

from collections.abc import Iterator

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import DIAGONAL, LOWERING, MOST_FLIPS, RAISING, in_ladders
from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives, sides_of
from liouv.linalg.products.commutators import nearby_terms
from liouv.linalg.products.records import BATCH, ProductSource, orbit_key
from liouv.linalg.products.terms import TermTable
from liouv.runtime.kernels.internals import popcount
from liouv.runtime.kernels.jit import kernel

# The lower half of a tag, from its end: whether the product is negative, whether it is the adjoint
# of its orbit's representative, which of its σ⁺σ⁻ have become σᶻ and not 1, and the term of H.
NEGATIVE, ADJOINT, _CHOICE, TERM = 1, 2, 2, 2 + MOST_FLIPS


class LadderTerms:
    """H's terms, but for its fields along z. Those give each string its `energies`.

    Attributes
    ----------
    table, coefficients, shifts
        The terms by the factors that they act on; and for each its coefficient, and the energy that
        it adds to a string.
    """

    def __init__(self, hamiltonian: Combination, site_count: int) -> None:
        self.fermionic, self.site_count = hamiltonian.strings.fermionic, site_count
        terms = in_ladders("H", hamiltonian)
        firsts = terms.strings.factors[terms.strings.offsets[:-1]]
        is_field = (terms.strings.lengths == 1) & ((firsts & 3) == DIAGONAL)
        self._steps = np.zeros((site_count, 4))
        self._steps[firsts[is_field] >> 2, RAISING] = 2 * terms.coefficients[is_field].real
        self._steps[:, LOWERING] = -self._steps[:, RAISING]
        terms = terms.take(np.flatnonzero(~is_field))
        if len(terms) >= 2 ** (32 - TERM):
            raise ValueError(
                f"H has {len(terms):,} ladder terms, and at most {2 ** (32 - TERM):,} fit"
            )
        # As for spins, two different letters on one site do not commute.
        plain = Strings(terms.strings.offsets, terms.strings.factors)
        self.table = TermTable(Combination(plain, terms.coefficients), site_count, False)
        self.coefficients, self.shifts = self.table.coefficients, self.energies(self.table.strings)
        singles = Strings(np.arange(4 * site_count + 1), np.arange(4 * site_count))
        self.words = singles.fingerprints

    def energies(self, strings: Strings) -> np.ndarray:
        """The E with [fields, string] = E string."""
        return np.add.reduceat(
            np.append(self._steps.ravel()[strings.factors], 0), strings.offsets[:-1]
        )


class LadderProducts(ProductSource):
    """The commutators of the terms with some representatives, of which each rank has its own.

    A record's value is how much of its string's weight the product would come to hold, by second
    order in perturbation theory. `resolution` is the γ within which two energies are alike.
    """

    def __init__(self, terms: LadderTerms, strings: Strings, resolution: float = 1.0) -> None:
        self._terms, self._strings, self._resolution = terms, strings, resolution
        self.expected, self.other_count = terms.table.visits(strings) / 2, len(terms.coefficients)
        self.energies = terms.energies(strings)

    def batches(self) -> Iterator[np.ndarray]:
        return (records for records, _ in self.batches_and_ends())

    def batches_and_ends(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each batch, with the first string that comes after it."""
        terms, table, row = self._terms, self._terms.table, 0
        own = (
            self._strings.offsets,
            self._strings.factors,
            sides_of(self._strings, terms.site_count).fingerprints,
        )
        index = (table.starts, table.terms, table.magnitudes, np.zeros(len(self._strings)))
        others, capacity = (
            (table.strings.offsets, table.strings.factors),
            int(min(2 * self.expected, BATCH)) + 1,
        )
        while row < len(self._strings):
            records, row = _products(
                own, others, index, terms.words, terms.fermionic, row, capacity
            )
            yield records, row

    def values(self, records: np.ndarray) -> np.ndarray:
        """Only for our own records."""
        terms = self._terms
        return _scores(
            records, self.energies, terms.shifts, terms.table.magnitudes, self._resolution
        )

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        own, others = self._strings, self._terms.table.strings
        offsets, factors = _built(own.offsets, own.factors, others.offsets, others.factors, tags)
        built = Strings(offsets, factors, True)
        return representatives(built, self._terms.site_count), np.ones(len(tags))


@kernel
def _products(
    own: tuple[np.ndarray, ...],
    terms: tuple[np.ndarray, ...],
    index: tuple[np.ndarray, ...],
    words: np.ndarray,
    fermionic: bool,
    a: int,
    capacity: int,
) -> tuple[np.ndarray, int]:
    """The strings of [term, string], which is ±2 times each, from string `a` on; and the next.

    On one site, Z σ± = ±σ± = -σ± Z and σ±σ∓ = 1 ± Z. The two orders of a product differ by a sign
    for each Z that is met or made in this way, and for fermions by one more for each σ±σ∓.
    """
    (offsets, factors, fingerprints), (term_offsets, term_factors) = own, terms
    letters, met = np.zeros(len(words) // 4, np.uint8), np.empty(MOST_FLIPS, np.uint64)
    nearby, seen_by = (
        np.empty(len(term_offsets), np.uint32),
        np.zeros(len(term_offsets), np.uint32),
    )
    records, count = np.empty((capacity + 2**MOST_FLIPS, 2), np.int64), 0
    while a < len(offsets) - 1 and count < capacity:
        string, flips = factors[offsets[a] : offsets[a + 1]], 0
        for factor in string:
            letters[np.uint64(factor >> 2)] = factor & 3
            flips += (factor & 3) != DIAGONAL
        for j in nearby[: nearby_terms(string, a, index, seen_by, nearby)]:
            plain, image, odd = fingerprints[a, 0], fingerprints[a, 1], flips
            negative = swaps = meetings = lowered = 0
            for k in range(np.uint64(term_offsets[j]), np.uint64(term_offsets[j + 1])):
                site, theirs = np.uint64(term_factors[k] & ~3), term_factors[k] & 3
                ours = np.int64(letters[site >> np.uint64(2)])
                left = _LEFT[theirs, ours]
                if left < 0:
                    meetings = -1
                    break
                plain ^= words[site + np.uint64(ours)] ^ words[site + np.uint64(left)]
                image ^= words[site + _ADJOINTS[ours]] ^ words[site + _ADJOINTS[left]]
                negative, swaps = negative + _SIGNS[theirs, ours], swaps + _SWAPS[theirs, ours]
                if fermionic and theirs != DIAGONAL:
                    odd += 1
                    for factor in string:
                        negative += (factor < np.int64(site)) & ((factor & 3) != DIAGONAL)
                if ours * theirs == RAISING * LOWERING:
                    met[meetings] = words[site + np.uint64(DIAGONAL)]
                    lowered, meetings = lowered | (theirs == LOWERING) << meetings, meetings + 1
            if count + 2**MOST_FLIPS > len(records):
                larger = np.empty((2 * len(records), 2), np.int64)
                for row in range(count):
                    larger[row, 0], larger[row, 1] = records[row, 0], records[row, 1]
                records = larger
            for choice in range(1 << meetings if meetings >= 0 else 0):
                if (swaps + popcount(choice) + meetings * fermionic) & 1:
                    made = np.uint64(0)
                    for place in range(meetings):
                        made ^= met[place] * np.uint64(choice >> place & 1)
                    is_adjoint = (image ^ made) < (plain ^ made)
                    # The adjoint of k fermions has the sign of k (k - 1) / 2.
                    sign = (
                        negative
                        + popcount(choice & lowered)
                        + (is_adjoint and fermionic) * ((odd >> 1) + meetings)
                    )
                    records[count, 0] = orbit_key(plain ^ made, image ^ made)
                    records[count, 1] = (
                        a << 32
                        | np.int64(j) << TERM
                        | choice << _CHOICE
                        | ADJOINT * is_adjoint
                        | sign & 1
                    )
                    count += 1
        for factor in string:
            letters[np.uint64(factor >> 2)] = 0
        a += 1
    return records[:count], a


# By the term's letter and the string's: the letter that is left, or -1 if the product vanishes;
# whether the product is negative; and whether that depends on the order.
_LEFT = np.array([[0, 1, 2, 3], [1, -1, 0, 1], [2, 0, -1, 2], [3, 1, 2, 0]])
_SIGNS = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 1, 0]])
_SWAPS = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 1, 1, 0]])
_ADJOINTS = np.array([0, LOWERING, RAISING, DIAGONAL], np.uint64)


@kernel
def _built(
    offsets: np.ndarray,
    factors: np.ndarray,
    term_offsets: np.ndarray,
    term_factors: np.ndarray,
    tags: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of the products that some tags name."""
    room = 0
    for tag in tags:
        a, j = tag >> 32, (tag & 0xFFFFFFFF) >> TERM
        room += offsets[a + 1] - offsets[a] + term_offsets[j + 1] - term_offsets[j]
    ends, built, count = np.zeros(len(tags) + 1, np.int64), np.empty(room, np.int64), 0
    for row, tag in enumerate(tags):
        a, j, choice = tag >> 32, (tag & 0xFFFFFFFF) >> TERM, tag >> _CHOICE
        i, k = offsets[a], term_offsets[j]
        while i < offsets[a + 1] or k < term_offsets[j + 1]:
            site = factors[i] >> 2 if i < offsets[a + 1] else 2**60
            site = min(site, term_factors[k] >> 2) if k < term_offsets[j + 1] else site
            ours = theirs = 0
            if i < offsets[a + 1] and factors[i] >> 2 == site:
                ours, i = factors[i] & 3, i + 1
            if k < term_offsets[j + 1] and term_factors[k] >> 2 == site:
                theirs, k = term_factors[k] & 3, k + 1
            left = _LEFT[theirs, ours]
            if ours * theirs == RAISING * LOWERING:
                left, choice = DIAGONAL * (choice & 1), choice >> 1
            built[count] = 4 * site + left
            count += left != 0
        ends[row + 1] = count
    return ends, built[:count]


@kernel
def _scores(
    records: np.ndarray,
    energies: np.ndarray,
    shifts: np.ndarray,
    sizes: np.ndarray,
    resolution: float,
) -> np.ndarray:
    """L_ba² [1 / (E_b² + γ²) + f / ((E_b - E_a)² + γ²)], for string a and its product b.

    The first part follows a's slow motion. The second follows a's own oscillation, of which a far
    smaller share f is excited if E_a is large.
    """
    scores, square = np.empty(len(records)), resolution**2
    for k in range(len(records)):
        ours, j = (
            energies[np.uint32(records[k, 1] >> 32)],
            np.uint32(records[k, 1]) >> np.uint32(TERM),
        )
        share = 0.02 + 1 / (1 + ours**2 / (180 * square))
        scores[k] = sizes[j] ** 2 * (
            1 / ((ours + shifts[j]) ** 2 + square) + share / (shifts[j] ** 2 + square)
        )
    return scores
