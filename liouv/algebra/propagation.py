"""Conjugating sums of Pauli strings with gates.

Gates are fused into blocks on one or two sites. A block acts on the 16 patterns of letters that a
string can have there by a real orthogonal matrix. While a string is propagated it is a row of
64-bit words: two bits for each site within reach, and then the words named below.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, random_word
from liouv.runtime.kernels.internals import allow_interrupt, popcount
from liouv.runtime.kernels.jit import inline, kernel

# From a row's end: the string's fingerprint, that of its letters on finished sites, its
# coefficient.
KEY, FINISHED, VALUE = -3, -2, -1
ROUNDING = 1e-17  # of an operator's norm: a smaller coefficient is what is left of a cancellation
_ZERO = 1e-15  # a smaller sine, cosine or entry of a block is rounding
_BUCKET = 1024  # rows that a block takes at a time, so that their sums stay in cache
_MIX, _EVEN = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x5555555555555555)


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

    def take(self, rows: np.ndarray) -> "Blocks":
        return Blocks(self.sites[rows], self.matrices[rows])

    def inverse(self) -> "Blocks":
        return Blocks(self.sites[::-1].copy(), self.matrices[::-1].transpose(0, 2, 1).copy())

    def levels(self) -> np.ndarray:
        """For each block, the length of the longest chain of blocks that must come before it."""
        return _levels(self.sites)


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
        """With `urgent` sites, the blocks are ordered so as to finish those one after the other."""
        rows = _within_reach(blocks.sites, sites)
        if urgent is not None:
            rows = rows[_finishing(blocks.sites[rows], urgent)]
        ours = blocks.take(rows)
        window = np.union1d(sites, ours.sites[ours.sites >= 0])
        slots = np.where(ours.sites < 0, len(window), np.searchsorted(window, ours.sites))
        keys, finished = _pattern_keys(ours.sites)
        return cls(slots, ours.matrices, keys, finished, window)

    @property
    def width(self) -> int:
        """Of a row. One slot beyond the window stands in for the second site of a lone one."""
        return len(self.window) // 32 + 1 - KEY

    def rows_of(self, operator: Combination) -> np.ndarray:
        strings, rows = operator.strings, np.zeros((len(operator), self.width), np.uint64)
        _set_letters(strings.offsets, strings.factors, self.window, rows)
        rows[:, KEY], rows[:, VALUE] = strings.fingerprints, operator.coefficients.view(np.uint64)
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
    targets = rows[:0] if targets is None else targets.copy()
    room = min(most, 32 * len(rows) + 50_000)
    while True:
        terms, spare = np.empty((2, max(room, len(rows)) + 30 * _BUCKET, program.width), np.uint64)
        terms[: len(rows)] = rows
        count, dropped, strayed = _all_at_once(program, terms, spare, len(rows), floor, targets)
        if count >= 0:
            return Propagated(terms[:count], dropped, strayed)
        if room >= most:
            return None
        del terms, spare
        room = min(most, 8 * room)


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
    `capacity` of them; and the next string. An image keeps at `most` so many terms.
    """
    width = max(program.width for program in programs)
    buffers = np.empty((2, (16 * most + 30 * _BUCKET) * width), np.uint64)
    return _one_by_one(programs, sign, strings, floors, most, first, capacity, dropped, buffers)


def _on_pairs(strings: Strings, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gate's two sites, pattern and angle. A longer one is wrapped in Clifford gates."""
    lengths, starts = strings.lengths, strings.offsets[:-1]
    if lengths.max(initial=0) > 2:
        gates: list[tuple[list[int], float]] = []
        for begin, length, angle in zip(
            starts.tolist(), lengths.tolist(), angles.tolist(), strict=True
        ):
            factors, turns = strings.factors[begin : begin + length].tolist(), []
            while len(factors) > 2:
                # A quarter turn about Q takes P to i Q P, which lacks the last site.
                last, near = factors.pop(), factors[-1]
                other = near & ~3 | (near & 3) % 3 + 1
                turns.append([other, last])
                angle *= -_HANDEDNESS[other & 3, near & 3]
                factors[-1] = near ^ (other & 3)
            gates += [(pair, -math.pi / 2) for pair in turns] + [(factors, angle)]
            gates += [(pair, math.pi / 2) for pair in reversed(turns)]
        rows, turned = zip(*gates, strict=True)
        return _on_pairs(Strings.from_lists(rows), np.array(turned))
    padded = np.append(strings.factors, [0, 0])
    first, second = padded[starts], np.where(lengths == 2, padded[starts + 1], -4)
    sites, patterns = np.column_stack([first >> 2, second >> 2]), (first & 3) + 4 * (second & 3)
    return sites[lengths > 0], patterns[lengths > 0], angles[lengths > 0]


# The product of two letters is i times this, times the third. X, Z and Y are 1, 2 and 3.
_HANDEDNESS = np.array([[0, 0, 0, 0], [0, 0, -1, 1], [0, 1, 0, -1], [0, -1, 1, 0]])


@kernel
def _fused(
    sites: np.ndarray, patterns: np.ndarray, angles: np.ndarray, site_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sites and matrices of blocks. A gate joins the latest block on its sites, if any.

    It takes a string Q that anticommutes with its own P to cos(angle) Q - i sin(angle) P Q.
    """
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
                        merged[latest[site]] = count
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
        cosine, sine = math.cos(angles[gate]), math.sin(angles[gate])
        for pattern in range(16):
            low, high = _HANDEDNESS[own & 3, pattern & 3], _HANDEDNESS[own >> 2, pattern >> 2]
            if (low != 0) != (high != 0) and pattern < pattern ^ own:
                for row in matrices[block]:
                    ours, theirs, turn = row[pattern], row[pattern ^ own], sine * (low + high)
                    for place, value in (
                        (pattern, cosine * ours - turn * theirs),
                        (pattern ^ own, cosine * theirs + turn * ours),
                    ):
                        row[place] = value if abs(value) > _ZERO else 0.0
    return pairs[:kept].copy(), matrices


@kernel
def _levels(sites: np.ndarray) -> np.ndarray:
    """One more than the level of the latest block on either site."""
    reached, levels = (
        np.zeros(sites.max() + 2 if len(sites) else 0, np.int64),
        np.empty(len(sites), np.int64),
    )
    for block in range(len(sites)):
        first, second = sites[block]
        levels[block] = max(reached[first], reached[second] * (second >= 0))
        reached[first] = reached[second] = levels[block] + 1
    return levels


@kernel
def _within_reach(sites: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The blocks in the light cone of some sites."""
    reached = np.zeros(
        max(sites.max() if len(sites) else 0, start[-1] if len(start) else 0) + 2, np.bool_
    )
    for site in start:
        reached[site] = True
    rows, count = np.empty(len(sites), np.int64), 0
    for block in range(len(sites)):
        first, second = sites[block]
        if reached[first] or (second >= 0 and reached[second]):
            reached[first] = reached[second] = True
            rows[count] = block
            count += 1
    return rows[:count]


@kernel
def _finishing(sites: np.ndarray, urgent: np.ndarray) -> np.ndarray:
    """An order in which the last block of each `urgent` site, and then of any, comes early."""
    latest = np.full(
        max(sites.max() if len(sites) else 0, urgent.max() if len(urgent) else 0) + 2, -1
    )
    before = np.empty((len(sites), 2), np.int64)
    for block in range(len(sites)):
        first, second = sites[block]
        before[block, 0], before[block, 1] = latest[first], latest[second] if second >= 0 else -1
        latest[first] = latest[second] = block
    order, stack = np.empty(len(sites), np.int64), np.empty(len(sites) + 1, np.int64)
    done, count = np.zeros(len(sites) + 1, np.bool_), 0
    done[-1] = True
    for goal in range(len(urgent) + len(sites)):
        stack[0], depth = latest[urgent[goal]] if goal < len(urgent) else goal - len(urgent), 0
        while depth >= 0 and not done[stack[0]]:
            first, second = before[stack[depth]]
            if done[first] and done[second]:
                order[count], done[stack[depth]] = stack[depth], True
                count, depth = count + 1, depth - 1
            else:
                depth += 1
                stack[depth] = second if done[first] else first
    return order


@kernel
def _pattern_keys(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Program.keys` and `Program.finished`."""
    keys, finished = np.zeros((len(sites), 16), np.uint64), np.zeros((len(sites), 16), np.uint64)
    used_later = np.zeros(sites.max() + 1 if len(sites) else 0, np.bool_)
    for block in range(len(sites) - 1, -1, -1):
        for side in range(2 if sites[block, 1] >= 0 else 1):
            site = sites[block, side]
            for pattern in range(16):
                letter = pattern >> 2 * side
                word = random_word(2 * site) * np.uint64(letter & 1)
                word ^= random_word(2 * site + 1) * np.uint64(letter >> 1 & 1)
                keys[block, pattern] ^= word
                finished[block, pattern] ^= np.uint64(0) if used_later[site] else word
            used_later[site] = True
    return keys, finished


@inline
def _put_letters(factors: np.ndarray, window: np.ndarray, row: np.ndarray) -> np.uint64:
    """Write a string's letters into a row of zeros, and return its fingerprint."""
    slot, key = 0, np.uint64(0)
    for factor in factors:
        while window[slot] < factor >> 2:
            slot += 1
        row[slot >> 5] |= np.uint64(factor & 3) << np.uint64(2 * (slot & 31))
        key ^= random_word(2 * (factor >> 2)) * np.uint64(factor & 1)
        key ^= random_word(2 * (factor >> 2) + 1) * np.uint64(factor >> 1 & 1)
    return key


@kernel
def _set_letters(
    offsets: np.ndarray, factors: np.ndarray, window: np.ndarray, rows: np.ndarray
) -> None:
    """Each string's letters, in its row."""
    for row in range(len(rows)):
        _put_letters(factors[offsets[row] : offsets[row + 1]], window, rows[row])


@kernel
def _factors(rows: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of the rows' strings."""
    offsets, one = np.zeros(len(rows) + 1, np.int64), np.uint64(1)
    for row in range(len(rows)):
        offsets[row + 1] = offsets[row]
        for word in range(rows.shape[1] + KEY):
            offsets[row + 1] += np.int64(
                popcount((rows[row, word] | rows[row, word] >> one) & _EVEN)
            )
    factors, count = np.empty(offsets[-1], np.int64), 0
    for row in range(len(rows)):
        for word in range(rows.shape[1] + KEY):
            left = (rows[row, word] | rows[row, word] >> one) & _EVEN
            while left:
                shift = popcount((left - one) & ~left)
                letter = np.int64(rows[row, word] >> shift & np.uint64(3))
                factors[count] = 4 * window[32 * word + np.int64(shift >> one)] + letter
                left, count = left & (left - one), count + 1
    return offsets, factors


@inline
def _pattern(rows: np.ndarray, row: int, places: tuple[np.uint64, ...]) -> np.uint64:
    """A row's two letters at the `places`: a word and a shift for each."""
    three, (word, shift, other_word, other_shift) = np.uint64(3), places
    return (rows[row, word] >> shift) & three | (
        (rows[row, other_word] >> other_shift) & three
    ) << np.uint64(2)


@inline
def _places(slots: np.ndarray, block: int) -> tuple[np.uint64, ...]:
    """The word and the shift of each of a block's sites."""
    first, second = slots[block, 0], slots[block, 1]
    return (
        np.uint64(first >> 5),
        np.uint64(2 * (first & 31)),
        np.uint64(second >> 5),
        np.uint64(2 * (second & 31)),
    )


@inline
def _scratch() -> tuple[np.ndarray, ...]:
    """For the groups of one bucket: a hash table, their keys, a row of each, and their 16 sums."""
    room = 2 * _BUCKET
    return (
        np.zeros(4 * room, np.uint16),
        np.empty(room + 1, np.uint64),
        np.empty(room + 1, np.uint32),
        np.zeros((room + 1, 16)),
    )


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
    places, width = _places(program.slots, block), np.uint64(terms.shape[1])
    keys, finished, matrix = program.keys[block], program.finished[block], program.matrices[block]
    key_at, finished_at, value_at = width - np.uint64(3), width - np.uint64(2), width - np.uint64(1)
    size, groups = 4, np.uint32(0)
    while size < 2 * (end - begin) and size < len(table):
        size *= 2
    mask, given, found = np.uint64(size - 1), source.view(np.float64), terms.view(np.float64)
    for slot in range(size):
        table[slot] = 0
    for row in range(np.uint64(begin), np.uint64(end)):
        pattern = _pattern(source, row, places)
        rest = source[row, key_at] ^ keys[pattern]
        slot = rest & mask
        while table[slot] and rests[table[slot]] != rest:
            slot = (slot + np.uint64(1)) & mask
        if not table[slot]:
            groups = np.uint32(groups + 1)
            table[slot], rests[groups], members[groups] = groups, rest, row
        group, value = table[slot], given[row, value_at]
        for other in range(16):
            sums[group, other] += value * matrix[pattern, other]
    dropped = strayed = 0.0
    last, three = np.uint64(count), np.uint64(3)
    for group in range(np.uint32(1), np.uint32(groups + 1)):
        row, large = members[group], np.uint64(0)
        for other in range(16):
            value = sums[group, other]
            large |= np.uint64(abs(value) > floor) << np.uint64(other)
            dropped += 0.0 if abs(value) > floor else value * value
        before = _pattern(source, row, places)
        while large:
            pattern = np.uint64(popcount((large - np.uint64(1)) & ~large))
            large &= large - np.uint64(1)
            done = source[row, finished_at] ^ finished[pattern]
            if len(allowed) and not _is_set(allowed, done):
                strayed += sums[group, pattern] ** 2
                continue
            for word in range(key_at):
                terms[last, word] = source[row, word]
            terms[last, places[0]] ^= ((pattern ^ before) & three) << places[1]
            terms[last, places[2]] ^= ((pattern ^ before) >> np.uint64(2)) << places[3]
            terms[last, key_at], terms[last, finished_at] = rests[group] ^ keys[pattern], done
            found[last, value_at] = sums[group, pattern]
            last += np.uint64(1)
        for other in range(16):
            sums[group, other] = 0.0
    return np.int64(last), dropped, strayed


@inline
def _is_set(bits: np.ndarray, key: np.uint64) -> bool:
    """A key's bit in a table whose length is a power of two."""
    word = (key >> np.uint64(6)) & np.uint64(len(bits) - 1)
    return (bits[word] >> (key & np.uint64(63))) & np.uint64(1) != 0


@kernel(allocates=False)
def _take_touched(
    terms: np.ndarray, count: int, places: tuple[np.uint64, ...], touched: np.ndarray
) -> tuple[Any, Any]:
    """Move the rows with a letter at the `places` to `touched`; how many stay and how many move."""
    row, left, moved, one = np.uint64(0), np.uint64(count), np.uint64(0), np.uint64(1)
    while row < left:
        if _pattern(terms, row, places):
            left -= one
            for word in range(np.uint64(terms.shape[1])):
                touched[moved, word], terms[row, word] = terms[row, word], terms[left, word]
            moved += one
        else:
            row += one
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
    places = _places(program.slots, block)
    count, moved = _take_touched(terms, count, places, spare)
    if moved <= 2 * _BUCKET:
        if count + 15 * moved > len(terms):
            return -1, 0.0, 0.0
        return _apply(program, block, spare, 0, moved, terms, count, floor, allowed, scratch)
    # Whole groups go to one bucket. They are sorted into the far end of `terms`, and back.
    buckets, width = np.empty(moved, np.uint32), np.uint64(terms.shape[1])
    ends = np.zeros(moved // _BUCKET + 2, np.int64)
    for row in range(moved):
        rest = spare[row, width - np.uint64(3)] ^ program.keys[block, _pattern(spare, row, places)]
        buckets[row] = (rest * _MIX >> np.uint64(32)) * np.uint64(len(ends) - 1) >> np.uint64(32)
        ends[buckets[row] + 1] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    far = len(terms) - moved
    for row in range(moved):
        place = np.uint64(far + ends[buckets[row]])
        ends[buckets[row]] += 1
        for word in range(width):
            terms[place, word] = spare[row, word]
    dropped = strayed = 0.0
    for bucket in range(len(ends) - 1):
        begin, end = far + (ends[bucket - 1] if bucket else 0), far + ends[bucket]
        if count + 15 * (end - begin) > begin or end - begin > 2 * _BUCKET:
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
        allow_interrupt()
        places, finishes = _places(program.slots, block), program.finished[block, 15] != 0
        if finishes:
            allowed[:] = 0
            for row in range(len(targets)):
                done = (
                    targets[row, FINISHED] ^ program.finished[block, _pattern(targets, row, places)]
                )
                targets[row, FINISHED] = done
                allowed[(done >> np.uint64(6)) & np.uint64(size - 1)] |= np.uint64(1) << (
                    done & np.uint64(63)
                )
        count, small, lost = _step(
            program, block, terms, spare, count, floor, allowed[: size * finishes], scratch
        )
        if count < 0:
            break
        dropped, strayed = dropped + small, strayed + lost
    return count, dropped, strayed


@kernel
def _one_by_one(
    programs: tuple[Program, Program],
    sign: float,
    strings: tuple[np.ndarray, np.ndarray],
    floors: np.ndarray,
    most: int,
    first: int,
    capacity: int,
    dropped: np.ndarray,
    buffers: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The loop of `columns`. What an image drops is added to its string's `dropped`."""
    (offsets, factors), scratch, anything = strings, _scratch(), np.zeros(0, np.uint64)
    records, total = np.empty((capacity + 2 * most, 3), np.int64), 0
    numbers, support = (
        records.view(np.float64),
        np.empty((1, buffers.shape[1] // (16 * most)), np.uint64),
    )
    while first < len(floors) and total < capacity:
        for half in range(2):
            program, floor, count = programs[half], floors[first], 1
            width = len(program.window) // 32 + 1 - KEY
            length = buffers.shape[1] // width
            terms = buffers[0, : length * width].reshape(length, width)
            spare, values = (
                buffers[1, : length * width].reshape(length, width),
                terms.view(np.float64),
            )
            terms[0, :] = 0
            terms[0, KEY] = _put_letters(
                factors[offsets[first] : offsets[first + 1]], program.window, terms[0]
            )
            values[0, VALUE] = -sign if half else 1.0
            for word in range(width):
                support[0, word] = terms[0, word]
            for block in range(len(program.slots)):
                places = _places(program.slots, block)
                if not _pattern(support, 0, places):
                    continue
                support[0, places[0]] |= np.uint64(1) << places[1]
                support[0, places[2]] |= (
                    np.uint64(program.slots[block, 1] < len(program.window)) << places[3]
                )
                count, small, _ = _step(
                    program, block, terms, spare, count, floor, anything, scratch
                )
                dropped[first] += small
                while count > most:
                    floor, kept = max(2 * floor, 1e-6), 0
                    for row in range(count):
                        if abs(values[row, VALUE]) > floor:
                            for word in range(width):
                                terms[kept, word] = terms[row, word]
                            kept += 1
                        else:
                            dropped[first] += values[row, VALUE] ** 2
                    count = kept
            for row in range(count):
                records[total, 0], records[total, 1] = terms[row, KEY] & ~np.uint64(1), first << 32
                numbers[total, 2] = values[row, VALUE]
                total += 1
        first += 1
    return records[:total], first
