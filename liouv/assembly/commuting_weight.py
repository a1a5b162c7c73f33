"""How much of an operator's weight commutes with a string, in time independent of its size."""

import numpy as np

from liouv.algebra.jit import kernel
from liouv.algebra.strings import Strings

_LEADERS = 32


class CommutingWeight:
    """Exact for the operator's largest strings; half of the remaining weight is added.

    Anticommuting is linear in a string's factors, so each factor has a word with one bit for
    each large string, and a string's word is the XOR of its factors' words.
    """

    def __init__(self, strings: Strings, weights: np.ndarray) -> None:
        order = np.argsort(-weights.astype(np.float32), kind="stable")[:_LEADERS]
        leaders = strings.take(order)
        # One site past the last stands for all later ones.
        factors = np.arange(4 * leaders.sites[-1] + 8)
        singles = Strings(np.arange(len(factors) + 1), factors, strings.fermionic)
        near = np.flatnonzero(np.isin(factors >> 2, np.append(leaders.sites, factors[-1] >> 2)))
        singles = singles.take(near)
        clashes = singles.swap_parities(leaders) ^ leaders.swap_parities(singles).T
        words = clashes @ (1 << np.arange(len(order)))
        self._words = np.tile(words[-4:], len(factors) // 4)
        self._words[near] = words
        padded = np.append(weights[order], np.zeros(_LEADERS - len(order))).reshape(-1, 8)
        clear_bits = 1 - (np.arange(256) >> np.arange(8)[:, None] & 1)
        self._by_byte = padded @ clear_bits
        self._rest = max(0.0, weights.sum() - padded.sum()) / 2

    def of(self, strings: Strings) -> np.ndarray:
        return self._rest + _weights(strings.offsets, strings.factors, self._words, self._by_byte)


@kernel
def _weights(
    offsets: np.ndarray, factors: np.ndarray, words: np.ndarray, by_byte: np.ndarray
) -> np.ndarray:
    weights = np.zeros(len(offsets) - 1)
    for row in range(len(weights)):
        word = 0
        for k in range(offsets[row], offsets[row + 1]):
            word ^= words[min(factors[k], len(words) - 4 + (factors[k] & 3))]
        for byte in range(len(by_byte)):
            weights[row] += by_byte[byte, (word >> (8 * byte)) & 255]
    return weights
