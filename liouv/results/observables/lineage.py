"""How each expansion's operator relates to the start and to the returned one."""

import math
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.algebra.strings import Strings, offsets_of
from liouv.linalg.transport import our_part, sent
from liouv.results import Result
from liouv.results.divided import DividedOperator, team_holding
from liouv.results.frame import sketch_of
from liouv.runtime.ranks.team import Team


class Lineage:
    """The expansions of a result up to `last`. Collective, if the result is divided."""

    def __init__(self, result: Result, last: int) -> None:
        self._team = team_holding(result.operator)
        steps = (step.operator for step in result.history[: last + 1])
        pieces = [_aligned(item, self._team) for item in (result.operator, result.start, *steps)]
        # A string has one number in all operators, and those of the returned one come first.
        numbers = Strings.join([piece.strings for piece in pieces]).first_occurrences()
        ends = offsets_of(np.array([len(piece) for piece in pieces]))
        self._numbers = [numbers[a:b] for a, b in zip(ends[2:-1], ends[3:], strict=True)]
        final, start, *self._coefficients = (piece.coefficients for piece in pieces)
        self._final, self._start = np.zeros((2, len(numbers)), np.result_type(final, start))
        self._final[: ends[1]] = final
        self._start[numbers[ends[1] : ends[2]]] = start
        self._added_by = np.zeros(len(numbers), np.int64)
        for index in reversed(range(len(self._numbers))):
            self._added_by[self._numbers[index]] = index

    def of(self, index: int) -> dict[str, Any]:
        """The fields of `Observables` that compare one expansion with the others."""
        numbers, coefficients = self._numbers[index], self._coefficients[index]
        final = self._final[numbers]
        added = np.abs(final[(self._added_by[numbers] == index) & (final != 0)])
        inner = np.array([np.vdot(other, coefficients) for other in (self._start[numbers], final)])
        sums = self._team.sum(np.array([len(added), np.log(added).sum(), *inner.real, *inner.imag]))
        count, logarithms = sums[:2]
        start_fidelity, final_fidelity = (sums[2:4] ** 2 + sums[4:] ** 2).tolist()
        return {
            "start_fidelity": start_fidelity,
            "final_fidelity": final_fidelity,
            "added_strings": int(count),
            "added_amplitude": math.exp(logarithms / count) if count else math.nan,
        }


def _aligned(operator: Operator | DividedOperator, team: Team) -> Combination:
    """Our share of an operator, with each string on the same rank in every operator."""
    operator = sketch_of(operator)
    if isinstance(operator, DividedOperator):
        piece = Combination.of(operator.piece)
    else:
        piece = our_part(Combination.of(operator), team)
    if team.size == 1:
        return piece
    # The low bits place a string in the table that `first_occurrences` builds.
    owners = (piece.strings.fingerprints >> np.uint64(40)).astype(np.int64) % team.size
    return sent(piece, owners, team)
