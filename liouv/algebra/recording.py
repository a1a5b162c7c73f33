"""Propagating Pauli strings once, and recording the arithmetic so that it can be replayed.

The blocks act on the strings' weights as if no two paths interfered, and a string that gets too
little is left out. Each string that a block makes is a new number on a tape, which is a sum over
earlier numbers. Since whole strings are left out, and never single entries, the replay is a product
of projections and the blocks' own maps. So it cannot grow, however often it is repeated.
"""

from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.propagation import (
    FINISHED,
    KEY,
    VALUE,
    Program,
    ever_more_room,
    pattern_of,
    places_of,
    take_touched,
)
from liouv.runtime.kernels.jit import inline, kernel

_NUMBER = FINISHED  # the word of a row that holds its number on the tape
_ONE, _TWO, _LETTER = map(np.uint64, (1, 2, 3))
_NUMBERS_PER_ROW, _ENTRIES_PER_NUMBER = 8, 3  # for the room that a recording gets


class Tape(NamedTuple):
    """Compressed sparse rows. The inputs have the first numbers, and each row makes the next."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Replay:
    """The linear map of a tape, whose numbers `outputs` are the result; -1 stands for zero."""

    def __init__(self, tape: Tape, outputs: np.ndarray) -> None:
        self._tape, self._outputs = Tape(*_needed(tape, outputs)), outputs
        self._numbers = np.zeros(len(outputs) + len(self._tape.starts))  # with a zero at the end

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        self._numbers[: len(inputs)] = inputs
        _play(self._tape, len(inputs), self._numbers)
        return self._numbers.take(self._outputs)


def recorded(program: Program, rows: np.ndarray, floor: float, most: int) -> Replay | None:
    """The map among the `rows`, whose values are weights. None if it needs over `most` rows."""
    order = np.argsort(rows[:, KEY])
    keys = rows[order, KEY]
    rows[:, _NUMBER] = np.arange(len(rows))
    for terms, spare in ever_more_room(rows, most):
        length = max(_NUMBERS_PER_ROW, len(program.slots) // len(program.window)) * len(terms)
        entries = _ENTRIES_PER_NUMBER * length
        tape = Tape(np.empty(length, np.int64), np.empty(entries, np.uint32), np.empty(entries))
        count, made = _record(program, terms, spare, len(rows), floor, tape)
        if count >= 0:
            ends, outputs = terms[:count], np.full(len(keys), -1)
            places = keys.searchsorted(ends[:, KEY]) % len(keys)
            is_wanted = keys[places] == ends[:, KEY]
            outputs[order[places[is_wanted]]] = ends[is_wanted, _NUMBER]
            return Replay(tape._replace(starts=tape.starts[: made + 1]), outputs)
    return None


@kernel
def _record(
    program: Program, terms: np.ndarray, spare: np.ndarray, count: int, floor: float, tape: Tape
) -> tuple[Any, Any]:
    """The numbers of rows that are left and of those on the tape, or -1 if they do not fit.

    Writing the tape after `propagated` has found the rows would take twice as long.
    """
    weights, given = terms.view(np.float64), spare.view(np.float64)
    slots, following = np.empty(4 * len(terms), np.int32), np.empty(len(terms), np.int32)
    firsts, rests = np.empty(len(terms), np.int32), np.empty(len(terms), np.uint64)
    patterns, numbers, sums = np.empty(16, np.uint64), np.empty(16, np.uint32), np.empty(16)
    inputs, made, entries = count, 0, 0
    tape.starts[0] = 0
    for block in range(len(program.slots)):
        places, keys = places_of(program.slots, block), program.keys[block]
        matrix = program.matrices[block]
        count, moved = take_touched(terms, count, places, spare)
        size, groups = 4, 0
        while size < 2 * moved:
            size *= 2
        table = slots[:size]
        table[:] = -1
        # Rows that agree outside the block form a group, in which each names the following one.
        for row in range(moved):
            rest = spare[row, KEY] ^ keys[pattern_of(spare, row, places)]
            place = _place_of(rest, table, rests)
            if table[place] < 0:
                table[place], rests[groups], firsts[groups] = groups, rest, -1
                groups += 1
            following[row], firsts[table[place]] = firsts[table[place]], row
        # Damping removes letters, so a row that has none here may belong to a group too.
        removes = False
        for pattern in range(1, 16):
            removes |= matrix[pattern, 0] != 0
        for row in range(count - 1 if removes else -1, -1, -1):
            group = table[_place_of(terms[row, KEY], table, rests)]
            if group >= 0:
                count -= 1
                for word in range(terms.shape[1]):
                    spare[moved, word], terms[row, word] = terms[row, word], terms[count, word]
                following[moved], firsts[group] = firsts[group], moved
                moved += 1
        for group in range(groups):
            is_full = made + 16 >= len(tape.starts) or entries + 256 > len(tape.values)
            if is_full or count + 16 > len(terms):
                return -1, 0
            members, row = 0, firsts[group]
            for pattern in range(16):
                sums[pattern] = 0.0
            while row >= 0:
                patterns[members] = own = pattern_of(spare, row, places)
                numbers[members] = spare[row, _NUMBER]
                for pattern in range(16):
                    sums[pattern] += given[row, VALUE] * matrix[own, pattern] ** 2
                members += 1
                row = following[row]
            for pattern in range(16):
                if sums[pattern] <= floor:
                    continue
                for member in range(members):
                    tape.columns[entries] = numbers[member]
                    tape.values[entries] = value = matrix[patterns[member], pattern]
                    entries += value != 0
                for word in range(terms.shape[1] + KEY):
                    terms[count, word] = spare[firsts[group], word]
                change = np.uint64(pattern) ^ patterns[0]
                terms[count, places[0]] ^= (change & _LETTER) << places[1]
                terms[count, places[2]] ^= (change >> _TWO) << places[3]
                terms[count, KEY] = rests[group] ^ keys[pattern]
                terms[count, _NUMBER], weights[count, VALUE] = inputs + made, sums[pattern]
                count += 1
                made += 1
                tape.starts[made] = entries
    return count, made


@inline
def _place_of(rest: np.uint64, table: np.ndarray, rests: np.ndarray) -> np.uint64:
    """In a hash table of groups: the place of the one with this `rest`, or else an empty one."""
    mask = np.uint64(len(table) - 1)
    place = rest & mask
    while table[place] >= 0 and rests[table[place]] != rest:
        place = (place + _ONE) & mask
    return place


@kernel
def _needed(tape: Tape, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Only the rows on which the `outputs` depend. Those get their new numbers."""
    starts, columns, values = tape
    inputs, rows = len(outputs), len(starts) - 1
    is_needed = np.zeros(inputs + rows + 1, np.bool_)  # the last stands for zero
    for number in outputs:
        is_needed[number] = True
    kept = entries = 0
    for row in range(rows - 1, -1, -1):
        if is_needed[inputs + row]:
            kept += 1
            entries += starts[row + 1] - starts[row]
            for k in range(starts[row], starts[row + 1]):
                is_needed[columns[k]] = True
    numbers, ends = np.arange(inputs + rows), np.zeros(kept + 1, np.uint64)
    new_columns, new_values = np.empty(entries, np.uint32), np.empty(entries)
    kept = entries = 0
    for row in range(rows):
        if is_needed[inputs + row]:
            for k in range(starts[row], starts[row + 1]):
                new_columns[entries], new_values[entries] = numbers[columns[k]], values[k]
                entries += 1
            numbers[inputs + row] = inputs + kept
            kept += 1
            ends[kept] = entries
    for place, number in enumerate(outputs):
        outputs[place] = numbers[number] if number >= 0 else -1
    return ends, new_columns, new_values


@kernel(allocates=False, fastmath={"contract"})
def _play(tape: Tape, inputs: int, numbers: np.ndarray) -> None:
    starts, columns, values = tape
    for row in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * numbers[columns[k]]
        numbers[np.uint64(inputs + row)] = total
