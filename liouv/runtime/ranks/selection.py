"""The best of many scores that are divided over the ranks, without gathering or sorting them."""

import numpy as np

from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

TIE = 1e-6  # scores this close count as equal: symmetry makes many equal but for rounding
_FEW = 4096  # so many words are cheaper to gather than to narrow down further
_DIGIT_BITS = 13  # five digits cover a word


def best_rows(
    scores: np.ndarray, keys: np.ndarray, sizes: np.ndarray, room: int, team: Team
) -> np.ndarray:
    """Our rows among the best, whose `sizes` fill `room` as far as they can. Collective.

    Tied scores are ranked by their distinct `keys`, and so not by rank or order.
    """
    cut = cut_value(scores, sizes, room, team)
    if cut < 0:
        return np.arange(len(scores))
    chosen = scores > cut * (1 + TIE)
    tied = np.flatnonzero(~chosen & (scores >= cut * (1 - TIE)))
    clear, level = team.sum([sizes[chosen].sum(), sizes[tied].sum()])
    room -= int(clear)
    if room == level:
        return np.flatnonzero(scores >= cut * (1 - TIE))
    order = (keys[tied] >> np.uint64(1)).view(np.int64)
    chosen[tied[order > _cut_word(order, sizes[tied], room + 1, team)]] = True
    room -= int(team.sum(sizes[tied[chosen[tied]]].sum()))
    if room > 0:  # the next best was too large
        fitting = np.flatnonzero(~chosen & (sizes <= room))
        best = best_rows(scores[fitting], keys[fitting], sizes[fitting], room, team)
        chosen[fitting[best]] = True
    return np.flatnonzero(chosen)


def largest_rows(values: np.ndarray, count: int, team: Team) -> np.ndarray:
    """Our rows among the `count` largest, and those that tie with the last. Collective."""
    return np.flatnonzero(values >= cut_value(values, None, count, team) * (1 - TIE))


def cut_value(scores: np.ndarray, sizes: np.ndarray | None, count: int, team: Team) -> float:
    """The score at which the best add up to `count`, or -1. No score may be negative."""
    # Such floats are ordered as their bits are.
    word = _cut_word(scores.view(np.int64), sizes, max(count, 1), team)
    return -1.0 if word < 0 else float(np.int64(word).view(float))


def _cut_word(words: np.ndarray, sizes: np.ndarray | None, count: int, team: Team) -> int:
    """Narrows the range digit by digit, by reducing counts, until few words are left in it."""
    if len(words) > count:  # no size is below 1, so the others cannot matter
        if sizes is None:
            words = np.partition(words, -count)[-count:]
            if team.size == 1:
                return int(words[0])
        elif len(words) > 2 * count:
            best = np.argpartition(words, -count)[-count:]
            words, sizes = words[best], sizes[best]
    sizes = np.ones(len(words), np.int8) if sizes is None else sizes
    shift, word = 5 * _DIGIT_BITS, 0
    while team.sum(len(words)) > _FEW:
        if shift == 0:
            return word
        shift -= _DIGIT_BITS
        digits = (words >> shift) & (2**_DIGIT_BITS - 1)
        from_top = np.cumsum(team.sum(np.bincount(digits, sizes, 2**_DIGIT_BITS))[::-1])
        if from_top[-1] < count:
            return -1
        above = int(np.searchsorted(from_top, count))
        count -= int(from_top[above - 1]) if above else 0
        digit = 2**_DIGIT_BITS - 1 - above
        word |= digit << shift
        inside = np.flatnonzero(digits == digit)
        words, sizes = words[inside], sizes[inside]
    words, sizes = team.concatenate(words), team.concatenate(sizes)
    return _word_at(words, sizes, words.argsort(), count)


@kernel
def _word_at(words: np.ndarray, sizes: np.ndarray, order: np.ndarray, count: int) -> int:
    """The word at which, from the largest down, the `sizes` add up to `count`; or -1."""
    for row in order[::-1]:
        count -= sizes[row]
        if count <= 0:
            return words[row]
    return -1
