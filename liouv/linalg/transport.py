"""Moving strings with their coefficients between ranks. Every function is collective."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, offsets_of
from liouv.runtime.ranks.team import Team


def sent(piece: Combination, ranks: np.ndarray, team: Team) -> Combination:
    """Send each string to its rank, and return those received."""
    if team.size == 1:
        return piece
    order, ends = team.by_rank(ranks)
    piece = piece.take(order)
    return _exchanged(piece, np.append(0, ends[:-1]), ends, team)


def gathered(piece: Combination, team: Team) -> Combination:
    """All ranks' strings, in the order of the ranks."""
    if team.size == 1:
        return piece
    return _exchanged(piece, np.zeros(team.size, int), np.full(team.size, len(piece)), team)


def our_part(whole: Combination, team: Team) -> Combination:
    """An equal part of what every rank holds in the same order. Sends nothing."""
    return whole if team.size == 1 else whole.take(np.arange(team.rank, len(whole), team.size))


def normalised(piece: Combination, team: Team) -> Combination:
    return piece.scaled(1 / norm(piece.coefficients, team))


def norm(vector: np.ndarray, team: Team) -> float:
    return float(team.sum(np.vdot(vector, vector).real)) ** 0.5


def _exchanged(piece: Combination, begins: np.ndarray, ends: np.ndarray, team: Team) -> Combination:
    strings = piece.strings
    factor_begins, factor_ends = strings.offsets[begins], strings.offsets[ends]
    counts = team.transposed(np.column_stack([ends - begins, factor_ends - factor_begins]))
    rows = list(map(slice, begins, ends))
    lengths, coefficients = (
        team.exchange([array[span] for span in rows], counts[:, 0])
        for array in (strings.lengths, piece.coefficients)
    )
    parts = [strings.factors[span] for span in map(slice, factor_begins, factor_ends)]
    factors = team.exchange(parts, counts[:, 1])
    return Combination(Strings(offsets_of(lengths), factors, strings.fermionic), coefficients)
