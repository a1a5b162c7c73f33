"""Conjugating sums of Pauli strings with gates.

Gates are fused into blocks on one or two sites. A block acts on the 16 patterns of letters that a
string can have there by a real orthogonal matrix. While a string is propagated it is a row of
64-bit words: two bits for each site within reach, and then the words named below.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, factor_of, factor_word, letter_of, lowest_bit, site_of
from liouv.runtime.kernels.jit import inline, kernel, popcount

Found = TypeVar("Found")
# From a row's end: the string's fingerprint, that of its letters on finished sites, its
# coefficient.
KEY, FINISHED, VALUE = -3, -2, -1
ROUNDING = 1e-17  # of an operator's norm: a smaller coefficient is what is left of a cancellation
_ZERO = 1e-15  # a smaller sine, cosine or entry of a block is rounding
_BUCKET = 1024  # rows that a block takes at a time, so that their sums stay in cache
_SLACK = 32 * _BUCKET  # rows that the image of the largest bucket may need
_MIX, _EVEN = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x5555555555555555)
_ONE, _TWO, _LETTER = map(np.uint64, (1, 2, 3))
# The product of two letters is i times this, times the third. X, Z and Y are 1, 2 and 3.
_HANDEDNESS = np.array([[0, 0, 0, 0], [0, 0, -1, 1], [0, 1, 0, -1], [0, -1, 1, 0]])


@dataclass(frozen=True, eq=False)
class Blocks:
    """A sequence of maps. Block k takes pattern a + 4 b on ``sites[k]`` to that row of its matrix.

    A block on one site has -1 as its second.
    """

    sites: np.ndarray
    matrices: np.ndarray

    @classmethod
    def of_gates(cls, strings: Strings, angles: np.ndarray) -> "Blocks":
        """O → U O U†, for the gates exp(-i angle P / 2) in time order, on sites numbered from 0."""
        sites, patterns, angles = _on_pairs(strings, angles)
        return cls(*_fused(sites, patterns, angles, int(strings.sites.max(initial=0)) + 1))

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def site_count(self) -> int:
        """With a spare site at the end, which the second site -1 of a lone one then names."""
        return int(self.sites.max(initial=0)) + 2

    def take(self, rows: np.ndarray) -> "Blocks":
        return Blocks(self.sites[rows], self.matrices[rows])

    def inverse(self) -> "Blocks":
        return Blocks(self.sites[::-1].copy(), self.matrices[::-1].transpose(0, 2, 1).copy())

    def after(self, channels: np.ndarray) -> "Blocks":
        """With each site's channel, a map of its four letters, before the first block there."""
        matrices, waiting = self.matrices.copy(), dict(enumerate(channels))
        for block, (first, second) in enumerate(self.sites.tolist()):
            before = np.kron(waiting.pop(second, np.eye(4)), waiting.pop(first, np.eye(4)))
            matrices[block] = before @ matrices[block]
        return Blocks(self.sites, matrices)

    def levels(self) -> np.ndarray:
        """For each block, the length of the longest chain of blocks that must come before it."""
        return _levels(self.sites, self.site_count)


class Program(NamedTuple):
    """The blocks that can reach some strings, on the `window` of sites that those then have.

    Attributes
    ----------
    slots, matrices
        As in `Blocks`, with each site's place in the window.
    keys, finished
        The fingerprint of each pattern, and of its letters on sites that no later block acts on.
    """

    slots: np.ndarray
    matrices: np.ndarray
    keys: np.ndarray
    finished: np.ndarray
    window: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, sites: np.ndarray, urgent: np.ndarray | None = None) -> "Program":
        """The blocks are ordered so as to finish the `urgent` ones of the `sites` in turn."""
        site_count = max(blocks.site_count, int(sites.max(initial=0)) + 2)
        reached = np.zeros(site_count, bool)
        reached[sites] = True
        rows = _light_cone(blocks.sites, reached)
        if urgent is not None:
            rows = rows[_finishing(blocks.sites[rows], urgent, site_count)]
        ours = blocks.take(rows)
        window = np.union1d(sites, ours.sites[ours.sites >= 0])
        slots = np.where(ours.sites < 0, len(window), np.searchsorted(window, ours.sites))
        keys, finished = _pattern_keys(ours.sites, site_count)
        return cls(slots, ours.matrices, keys, finished, window)

    @property
    def width(self) -> int:
        return _width(self.window)

    def squared(self) -> "Program":
        """That which moves weights, as if no two paths interfered."""
        return self._replace(matrices=self.matrices**2)

    def rows_of(self, operator: Combination) -> np.ndarray:
        strings, rows = operator.strings, np.zeros((len(operator), self.width), np.uint64)
        _fill_rows(strings.offsets, strings.factors, self.window, rows)
        rows[:, VALUE] = operator.coefficients.view(np.uint64)
        return rows

    def operator_of(self, rows: np.ndarray) -> Combination:
        strings = Strings(*_factors(rows, self.window))
        return Combination(strings, rows[:, VALUE].copy().view(float))


class Propagated(NamedTuple):
    """The `rows` that are left, and the squared norms of those that were too small or strayed."""

    rows: np.ndarray
    dropped: float
    strayed: float


def propagated(
    program: Program, rows: np.ndarray, floor: float, most: int, targets: np.ndarray | None = None
) -> Propagated | None:
    """Apply the blocks, dropping coefficients below a `floor`. None if that needs over `most` rows.

    With `targets`, a string is set aside as soon as its finished sites show that it cannot become
    one of those. The blocks keep norms, so its weight is all that matters of it from then on.
    """
    targets = rows[:0] if targets is None else targets
    for terms, spare in ever_more_room(rows, most):
        fresh = targets.copy()  # an attempt marks their finished sites as it goes
        count, dropped, strayed = _all_at_once(program, terms, spare, len(rows), floor, fresh)
        if count >= 0:
            return Propagated(terms[:count], dropped, strayed)
        del terms, spare
    return None


def ever_more_room(rows: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Pairs of arrays, of which the first begins with the `rows`, until they hold `most` rows."""
    room = 32 * len(rows) + 50_000
    while True:
        room = most if most < 8 * room else room  # pages that stay untouched cost nothing
        both = np.empty((2, max(room, len(rows)) + _SLACK, rows.shape[1]), np.uint64)
        both[0, : len(rows)] = rows
        yield both
        if room == most:
            return
        del both
        room *= 8


def with_floor_raised(
    attempt: Callable[[float], Found | None], floor: float, least: float
) -> Found:
    """The first attempt whose rows fit. A floor that is raised is at `least` so high."""
    while (found := attempt(floor)) is None:
        floor = max(4 * floor, least)
    return found


def _on_pairs(strings: Strings, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gate's two sites, pattern and angle."""
    if strings.lengths.max(initial=0) > 2:
        rows = np.split(strings.factors, strings.offsets[1:-1])
        pairs = zip(rows, angles.tolist(), strict=True)
        gates = [gate for row, angle in pairs for gate in _shortened(row.tolist(), angle)]
        strings = Strings.from_lists([factors for factors, _ in gates])
        angles = np.array([angle for _, angle in gates])
    lengths, starts = strings.lengths, strings.offsets[:-1]
    padded = np.append(strings.factors, [0, 0])
    first, second = padded[starts], np.where(lengths == 2, padded[starts + 1], factor_of(-1, 0))
    sites = np.column_stack([site_of(first), site_of(second)])
    patterns = letter_of(first) + 4 * letter_of(second)
    return sites[lengths > 0], patterns[lengths > 0], angles[lengths > 0]


def _shortened(factors: list[int], angle: float) -> list[tuple[list[int], float]]:
    """A gate as one on at most two sites, wrapped in Clifford gates."""
    turns = []
    while len(factors) > 2:
        # A quarter turn about Q takes P to i Q P, which lacks the last site.
        last = factors.pop()
        site, letter = site_of(factors[-1]), letter_of(factors[-1])
        other = letter % 3 + 1
        turns.append([factor_of(site, other), last])
        angle *= -_HANDEDNESS[other, letter]
        factors[-1] = factor_of(site, letter ^ other)
    before = [(pair, -math.pi / 2) for pair in turns]
    return [*before, (factors, angle), *((pair, math.pi / 2) for pair in reversed(turns))]


@inline
def _rotate(matrix: np.ndarray, own: int, angle: float) -> None:
    """Follow a block's map by the gate of the pattern P = `own`.

    It takes a pattern Q that anticommutes with P to cos(angle) Q - i sin(angle) P Q.
    """
    cosine, sine = math.cos(angle), math.sin(angle)
    for pattern in range(16):
        partner = pattern ^ own
        low, high = _HANDEDNESS[own & 3, pattern & 3], _HANDEDNESS[own >> 2, pattern >> 2]
        if (low != 0) != (high != 0) and pattern < partner:
            for row in matrix:
                ours = cosine * row[pattern] - sine * (low + high) * row[partner]
                theirs = cosine * row[partner] + sine * (low + high) * row[pattern]
                row[pattern] = ours if abs(ours) > _ZERO else 0.0
                row[partner] = theirs if abs(theirs) > _ZERO else 0.0


@kernel
def _fused(
    sites: np.ndarray, patterns: np.ndarray, angles: np.ndarray, site_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sites and matrices of blocks. A gate joins the latest block on its sites, if any."""
    latest, owners = np.full(site_count, -1), np.empty(len(sites), np.int64)
    pairs, merged = np.empty((len(sites), 2), np.int64), np.arange(len(sites))
    count = 0
    for gate in range(len(sites)):
        first, second = sites[gate]
        if latest[first] < 0 or (second >= 0 and latest[second] != latest[first]):
            pairs[count, 0], pairs[count, 1] = first, second
            for site in (first, second):
                if site >= 0:
                    if latest[site] >= 0 and pairs[latest[site], 1] < 0:
                        merged[latest[site]] = count  # a block on one site joins the next
                    latest[site] = count
            count += 1
        owners[gate] = latest[first]
    places, kept = np.empty(count, np.int64), 0
    for block in range(count):
        places[block] = kept
        if merged[block] == block:
            pairs[kept, 0], pairs[kept, 1] = pairs[block, 0], pairs[block, 1]
            kept += 1
    matrices = np.zeros((kept, 16, 16))
    for block in range(kept):
        for row in range(16):
            matrices[block, row, row] = 1.0
    for gate in range(len(sites)):
        block = places[merged[owners[gate]]]
        own = patterns[gate] << (2 if sites[gate, 0] == pairs[block, 1] else 0)
        _rotate(matrices[block], own, angles[gate])
    return pairs[:kept].copy(), matrices


@kernel
def _levels(sites: np.ndarray, site_count: int) -> np.ndarray:
    """One more than the level of the latest block on either site."""
    reached, levels = np.zeros(site_count, np.int64), np.empty(len(sites), np.int64)
    for block in range(len(sites)):
        first, second = sites[block]
        levels[block] = max(reached[first], reached[second] if second >= 0 else 0)
        reached[first] = reached[second] = levels[block] + 1
    return levels


@kernel
def _light_cone(sites: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """The blocks that act on what starts on the sites marked in `reached`."""
    rows, count = np.empty(len(sites), np.int64), 0
    for block in range(len(sites)):
        first, second = sites[block]
        if reached[first] or (second >= 0 and reached[second]):
            reached[first] = reached[second] = True
            rows[count] = block
            count += 1
    return rows[:count]


@kernel
def _finishing(sites: np.ndarray, urgent: np.ndarray, site_count: int) -> np.ndarray:
    """An order in which the last block of each `urgent` site, and then of any, comes early."""
    latest = np.full(site_count, -1)
    before = np.empty((len(sites), 2), np.int64)
    for block in range(len(sites)):
        first, second = sites[block]
        before[block, 0], before[block, 1] = latest[first], latest[second] if second >= 0 else -1
        latest[first] = latest[second] = block
    order, stack = np.empty(len(sites), np.int64), np.empty(len(sites) + 1, np.int64)
    done, count = np.zeros(len(sites) + 1, np.bool_), 0
    done[-1] = True  # stands for no block
    for goal in range(len(urgent) + len(sites)):
        # Depth first, through the blocks that must come before the goal.
        stack[0] = latest[urgent[goal]] if goal < len(urgent) else goal - len(urgent)
        depth = 0
        while not done[stack[0]]:
            first, second = before[stack[depth]]
            if done[first] and done[second]:
                order[count] = stack[depth]
                done[stack[depth]] = True
                count += 1
                depth -= 1
            else:
                depth += 1
                stack[depth] = second if done[first] else first
    return order


@kernel
def _pattern_keys(sites: np.ndarray, site_count: int) -> tuple[np.ndarray, np.ndarray]:
    """`Program.keys` and `Program.finished`."""
    keys, finished = np.zeros((len(sites), 16), np.uint64), np.zeros((len(sites), 16), np.uint64)
    used_later = np.zeros(site_count, np.bool_)
    for block in range(len(sites) - 1, -1, -1):
        for side in range(2 if sites[block, 1] >= 0 else 1):
            site = sites[block, side]
            for pattern in range(16):
                word = factor_word(site, (pattern >> 2 * side) & 3)
                keys[block, pattern] ^= word
                finished[block, pattern] ^= np.uint64(0) if used_later[site] else word
            used_later[site] = True
    return keys, finished


@register_jitable
def _width(window: np.ndarray) -> int:
    """Of a row. One slot beyond the window stands in for the second site of a lone one."""
    return len(window) // 32 + 1 - KEY


@inline
def _place(slot: int) -> tuple[np.uint64, np.uint64]:
    """The word of a row, and the shift within it, of a slot's letter."""
    return np.uint64(slot >> 5), np.uint64(2 * (slot & 31))


@inline
def places_of(slots: np.ndarray, block: int) -> tuple[np.uint64, ...]:
    """The word and the shift of each of a block's two sites."""
    return _place(slots[block, 0]) + _place(slots[block, 1])


@inline
def pattern_of(rows: np.ndarray, row: int, places: tuple[np.uint64, ...]) -> np.uint64:
    """A row's two letters at the `places`."""
    first = (rows[row, places[0]] >> places[1]) & _LETTER
    second = (rows[row, places[2]] >> places[3]) & _LETTER
    return first | (second << _TWO)


@inline
def _copy_row(source: np.ndarray, row: int, target: np.ndarray, place: int) -> None:
    for word in range(np.uint64(source.shape[1])):
        target[place, word] = source[row, word]


@inline
def _bit_of(table: np.ndarray, key: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The word and the mask of a key, in a table of bits whose length is a power of two."""
    return (key >> np.uint64(6)) & np.uint64(len(table) - 1), _ONE << (key & np.uint64(63))


@kernel
def _fill_rows(
    offsets: np.ndarray, factors: np.ndarray, window: np.ndarray, rows: np.ndarray
) -> None:
    """Write each string's letters and fingerprint into its row of zeros."""
    for row in range(len(offsets) - 1):
        slot = 0
        for k in range(offsets[row], offsets[row + 1]):
            site, letter = site_of(factors[k]), letter_of(factors[k])
            while window[slot] < site:
                slot += 1
            word, shift = _place(slot)
            rows[row, word] |= np.uint64(letter) << shift
            rows[row, KEY] ^= factor_word(site, letter)


@inline
def _occupied(word: np.uint64) -> np.uint64:
    """The lower bit of each slot that holds a letter."""
    return (word | (word >> _ONE)) & _EVEN


@kernel
def _factors(rows: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of the rows' strings."""
    words, count = rows.shape[1] + KEY, 0
    for row in range(len(rows)):
        for word in range(words):
            count += int(popcount(_occupied(rows[row, word])))
    offsets, factors = np.zeros(len(rows) + 1, np.int64), np.empty(count, np.int64)
    count = 0
    for row in range(len(rows)):
        for word in range(words):
            left = _occupied(rows[row, word])
            while left:
                shift = lowest_bit(left)
                site = window[32 * word + np.int64(shift) // 2]
                factors[count] = factor_of(site, np.int64((rows[row, word] >> shift) & _LETTER))
                count += 1
                left &= left - _ONE
        offsets[row + 1] = count
    return offsets, factors


@inline
def _scratch() -> tuple[np.ndarray, ...]:
    """For the groups of one bucket: a hash table, their keys, a row of each, and their 16 sums."""
    room = 2 * _BUCKET + 1  # group 0 stands for an empty slot
    table, sums = np.zeros(8 * _BUCKET, np.uint16), np.zeros((room, 16))
    return table, np.empty(room, np.uint64), np.empty(room, np.uint32), sums


@kernel(allocates=False, fastmath={"contract"})
def _apply(
    program: Program,
    block: int,
    source: np.ndarray,
    begin: int,
    end: int,
    terms: np.ndarray,
    count: int,
    floor: float,
    allowed: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> tuple[Any, float, float]:
    """Append a block's image of some rows of `source` to the `count` rows of `terms`.

    Rows that agree outside the block form a group, which gives each pattern once. A string whose
    finished letters miss the bit table `allowed`, unless that is empty, strays. Returns the new
    count, and the squared norms of what was below the `floor` and of what strayed.
    """
    table, rests, members, sums = scratch
    places, width = places_of(program.slots, block), np.uint64(terms.shape[1])
    keys, finished, matrix = program.keys[block], program.finished[block], program.matrices[block]
    key_at, finished_at, value_at = width - np.uint64(3), width - np.uint64(2), width - np.uint64(1)
    size, groups = 4, np.uint32(0)
    while size < 2 * (end - begin) and size < len(table):
        size *= 2
    mask, given, found = np.uint64(size - 1), source.view(np.float64), terms.view(np.float64)
    for slot in range(size):
        table[slot] = 0
    for row in range(np.uint64(begin), np.uint64(end)):
        pattern = pattern_of(source, row, places)
        rest = source[row, key_at] ^ keys[pattern]
        slot = rest & mask
        while table[slot] and rests[table[slot]] != rest:
            slot = (slot + _ONE) & mask
        if not table[slot]:
            groups = np.uint32(groups + 1)
            table[slot], rests[groups], members[groups] = groups, rest, row
        group, value = table[slot], given[row, value_at]
        for other in range(16):
            sums[group, other] += value * matrix[pattern, other]
    dropped = strayed = 0.0
    last = np.uint64(count)
    for group in range(np.uint32(1), np.uint32(groups + 1)):
        row, large = members[group], np.uint64(0)
        for other in range(16):
            value = sums[group, other]
            large |= np.uint64(abs(value) > floor) << np.uint64(other)
            dropped += 0.0 if abs(value) > floor else value * value
        before = pattern_of(source, row, places)
        while large:
            pattern = lowest_bit(large)
            large &= large - _ONE
            done = source[row, finished_at] ^ finished[pattern]
            place, bit = _bit_of(allowed, done)
            if len(allowed) and not allowed[place] & bit:
                strayed += sums[group, pattern] ** 2
                continue
            for word in range(key_at):
                terms[last, word] = source[row, word]
            terms[last, places[0]] ^= ((pattern ^ before) & _LETTER) << places[1]
            terms[last, places[2]] ^= ((pattern ^ before) >> _TWO) << places[3]
            terms[last, key_at], terms[last, finished_at] = rests[group] ^ keys[pattern], done
            found[last, value_at] = sums[group, pattern]
            last += _ONE
        for other in range(16):
            sums[group, other] = 0.0
    return np.int64(last), dropped, strayed


@kernel(allocates=False)
def take_touched(
    terms: np.ndarray, count: int, places: tuple[np.uint64, ...], touched: np.ndarray
) -> tuple[Any, Any]:
    """Move the rows with a letter at the `places` to `touched`; how many stay and how many move."""
    row = moved = np.uint64(0)
    left = np.uint64(count)
    while row < left:
        if pattern_of(terms, row, places):
            left -= _ONE
            for word in range(np.uint64(terms.shape[1])):
                touched[moved, word], terms[row, word] = terms[row, word], terms[left, word]
            moved += _ONE
        else:
            row += _ONE
    return np.int64(left), np.int64(moved)


@kernel
def _step(
    program: Program,
    block: int,
    terms: np.ndarray,
    spare: np.ndarray,
    count: int,
    floor: float,
    allowed: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> tuple[int, float, float]:
    """As `_apply`, for all rows and in place. The count is -1 if they no longer fit."""
    places = places_of(program.slots, block)
    count, moved = take_touched(terms, count, places, spare)
    if moved <= 2 * _BUCKET:
        if count + 16 * moved > len(terms):
            return -1, 0.0, 0.0
        return _apply(program, block, spare, 0, moved, terms, count, floor, allowed, scratch)
    # Whole groups go to one bucket. They are sorted into the far end of `terms`, and back.
    buckets, ends = np.empty(moved, np.uint32), np.zeros(moved // _BUCKET + 2, np.int64)
    for row in range(moved):
        rest = spare[row, KEY] ^ program.keys[block, pattern_of(spare, row, places)]
        buckets[row] = (rest * _MIX >> np.uint64(32)) * np.uint64(len(ends) - 1) >> np.uint64(32)
        ends[buckets[row] + 1] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    far = len(terms) - moved
    for row in range(moved):
        _copy_row(spare, row, terms, np.uint64(far + ends[buckets[row]]))
        ends[buckets[row]] += 1
    dropped = strayed = 0.0
    for bucket in range(len(ends) - 1):
        begin, end = far + (ends[bucket - 1] if bucket else 0), far + ends[bucket]
        if count + 16 * (end - begin) > begin or end - begin > 2 * _BUCKET:
            return -1, 0.0, 0.0
        count, small, lost = _apply(
            program, block, terms, begin, end, terms, count, floor, allowed, scratch
        )
        dropped, strayed = dropped + small, strayed + lost
    return count, dropped, strayed


@kernel
def _all_at_once(
    program: Program,
    terms: np.ndarray,
    spare: np.ndarray,
    count: int,
    floor: float,
    targets: np.ndarray,
) -> tuple[int, float, float]:
    """The loop of `propagated`."""
    size = 1 if len(targets) else 0
    while 0 < size < len(targets) // 2:
        size *= 2
    allowed, scratch = np.zeros(size, np.uint64), _scratch()
    dropped = strayed = 0.0
    for block in range(len(program.slots)):
        finishes = program.finished[block, 15] != 0  # it is the last on one of its sites
        places = places_of(program.slots, block)
        if finishes:
            allowed[:] = 0
            for row in range(len(targets)):
                targets[row, FINISHED] ^= program.finished[block, pattern_of(targets, row, places)]
                word, bit = _bit_of(allowed, targets[row, FINISHED])
                allowed[word] |= bit
        table = allowed if finishes else allowed[:0]
        count, small, lost = _step(program, block, terms, spare, count, floor, table, scratch)
        if count < 0:
            break
        dropped, strayed = dropped + small, strayed + lost
    return count, dropped, strayed


@inline
def _drop_small(terms: np.ndarray, count: int, floor: float) -> tuple[int, float]:
    """Keep the rows above a `floor`. Returns how many those are, and the others' squared norm."""
    values, kept, dropped = terms.view(np.float64), 0, 0.0
    for row in range(count):
        if abs(values[row, VALUE]) > floor:
            _copy_row(terms, row, terms, kept)
            kept += 1
        else:
            dropped += values[row, VALUE] ** 2
    return kept, dropped


@kernel
def columns(
    programs: tuple[Program, Program],
    sign: float,
    strings: tuple[np.ndarray, np.ndarray],
    floors: np.ndarray,
    most: int,
    first: int,
    capacity: int,
    dropped: np.ndarray,
) -> tuple[np.ndarray, int]:
    """For each string from the `first` on, its image under one program minus `sign` the other's.

    Returns records of a key, the string's number in the upper 32 bits, and a value, until there are
    `capacity` of them; and the next string. An image keeps at `most` so many terms, and the squared
    norm that it drops is added to its string's `dropped`.
    """
    offsets, factors = strings
    scratch, anything = _scratch(), np.zeros(0, np.uint64)
    records, total = np.empty((capacity + 2 * most, 3), np.int64), 0
    widths = _width(programs[0].window), _width(programs[1].window)
    length = 16 * most + _SLACK
    buffer = np.empty(2 * length * max(widths), np.uint64)
    support = np.empty((1, max(widths)), np.uint64)  # a letter on each site that the image reaches
    while first < len(floors) and total < capacity:
        for half, program in enumerate(programs):
            both = buffer[: 2 * length * widths[half]].reshape(2, length, widths[half])
            terms, spare, values = both[0], both[1], both[0].view(np.float64)
            terms[0, :] = 0
            _fill_rows(offsets[first : first + 2], factors, program.window, terms)
            values[0, VALUE] = -sign if half else 1.0
            _copy_row(terms, 0, support, 0)
            floor, count = floors[first], 1
            for block in range(len(program.slots)):
                places = places_of(program.slots, block)
                if not pattern_of(support, 0, places):
                    continue
                support[0, places[0]] |= _ONE << places[1]
                if program.slots[block, 1] < len(program.window):
                    support[0, places[2]] |= _ONE << places[3]
                count, small, _ = _step(
                    program, block, terms, spare, count, floor, anything, scratch
                )
                dropped[first] += small
                while count > most:
                    floor = max(2 * floor, 1e-6)
                    count, small = _drop_small(terms, count, floor)
                    dropped[first] += small
            for row in range(count):
                records[total, 0] = terms[row, KEY] & ~_ONE
                records[total, 1] = first << 32
                records[total, 2] = terms[row, VALUE]
                total += 1
        first += 1
    return records[:total], first
