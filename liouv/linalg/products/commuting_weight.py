"""How much of an operator's weight commutes with a string, in time independent of its size."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import MAJORANA_A, MAJORANA_B, Strings, factor_of, letter_of, site_of
from liouv.linalg.products.terms import clash
from liouv.runtime.kernels.jit import kernel

LEADERS = 32  # the largest strings, which hold nearly all of an l-bit's weight
_CLEAR_BITS = 1.0 - (np.arange(256) >> np.arange(8)[:, None] & 1)


class CommutingWeight:
    """Exact for the largest of some `terms`; half of the rest of the `total` weight is added.

    Anticommuting is linear in a string's factors, so each factor has a word with one bit for
    each large string, and a string's word is the XOR of its factors' words.
    """

    def __init__(self, terms: Combination, total: float) -> None:
        weights = terms.coefficients**2
        rounded = np.round(np.log(weights + 1e-300), 4)  # so that ties go by the string
        order = np.lexsort((terms.strings.fingerprints, -rounded))[:LEADERS]
        leaders = terms.strings.take(order)
        # The last row of words stands for every site beyond the leaders'.
        words = np.zeros((leaders.factor_sites.max(initial=0) + 2, 4), np.int64)
        _mark_clashes(leaders.offsets, leaders.factors, leaders.odd, leaders.fermionic, words)
        self._words = words.ravel()
        padded = np.zeros(LEADERS)
        padded[: len(order)] = weights[order]
        self._by_byte = padded.reshape(-1, 8) @ _CLEAR_BITS
        self._rest = max(0.0, total - padded.sum()) / 2

    def of(self, strings: Strings) -> np.ndarray:
        return self._rest + _weights(strings.offsets, strings.factors, self._words, self._by_byte)


@kernel
def _mark_clashes(
    offsets: np.ndarray, factors: np.ndarray, odd: np.ndarray, fermionic: bool, words: np.ndarray
) -> None:
    """For each site and letter, set the bits of the leaders that it clashes with."""
    for leader in range(len(odd)):
        if odd[leader]:  # it anticommutes with every Majorana
            for site in range(len(words)):
                words[site, MAJORANA_A] ^= 1 << leader
                words[site, MAJORANA_B] ^= 1 << leader
        for factor in factors[offsets[leader] : offsets[leader + 1]]:
            for letter in range(1, 4):
                words[site_of(factor), letter] ^= (
                    clash(letter_of(factor), letter, fermionic) << leader
                )


@kernel
def _weights(
    offsets: np.ndarray, factors: np.ndarray, words: np.ndarray, by_byte: np.ndarray
) -> np.ndarray:
    """For each string, Σ c² over the leaders that commute with it."""
    weights, last_site = np.zeros(len(offsets) - 1), site_of(len(words) - 1)
    for row in range(len(weights)):
        word = 0
        for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            word ^= words[np.uint64(min(factors[k], factor_of(last_site, letter_of(factors[k]))))]
        for byte in range(len(by_byte)):
            weights[row] += by_byte[byte, (word >> (8 * byte)) & 255]
    return weights
