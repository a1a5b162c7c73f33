"""`DividedOperator`: an operator of which each rank holds only a piece."""

from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.weights import site_weights, unnormalised_weights
from liouv.linalg.transport import gathered, norm
from liouv.runtime.ranks.team import Team


class DividedOperator:
    """What a search with ``divided=True`` returns in place of an `Operator`.

    It is no `Operator`, so that a piece is never taken for the whole. `len`, `sites` and
    `fermionic` are known on every rank. The methods are collective: every rank of the search must
    call them.

    Attributes
    ----------
    piece
        This rank's terms, as an `Operator`. No term is on two ranks.
    sites, fermionic
        As for the whole `Operator`.
    """

    def __init__(self, piece: Operator, team: Team) -> None:
        self.piece, self._team = piece, team
        strings = arrays_of(piece)[0]
        with team.together():
            self._length = int(team.sum(len(piece)))
            sites, weights = map(team.concatenate, (strings.sites, unnormalised_weights(piece)))
        self.sites, positions = np.unique(sites, return_inverse=True)
        self._weights = np.bincount(positions, weights)
        self.fermionic = strings.fermionic

    def __len__(self) -> int:
        return self._length

    def __repr__(self) -> str:
        return f"<DividedOperator: {len(self):,} terms on {self._team.size} ranks>"

    def gather(self) -> Operator:
        """The whole `Operator`, on every rank. Collective."""
        return self._joined(self.piece)

    def largest(self, count: int) -> Operator:
        """The `count` terms of largest magnitude, largest first, on every rank. Collective."""
        return self._joined(self.piece.largest(count)).largest(count)

    def inner(self, other: Operator) -> Any:
        """tr(self† other) / tr(I), for an `other` that every rank holds whole. Collective."""
        with self._team.together():
            value = complex(self.piece.inner(other))
            real, imaginary = self._team.sum([value.real, value.imag])
        return complex(real, imaginary) if imaginary else float(real)

    def norm(self) -> float:
        """The square root of tr(self† self) / tr(I). Collective."""
        with self._team.together():
            return norm(arrays_of(self.piece)[1], self._team)

    def _joined(self, piece: Operator) -> Operator:
        with self._team.together():
            return gathered(Combination.of(piece), self._team).to_operator()


def team_holding(operator: Operator | DividedOperator) -> Team:
    return operator._team if isinstance(operator, DividedOperator) else Team()


def piece_of(operator: Operator | DividedOperator) -> Operator:
    return operator.piece if isinstance(operator, DividedOperator) else operator


def whole(operator: Operator | DividedOperator) -> Operator:
    """Collective, if it is divided."""
    return operator.gather() if isinstance(operator, DividedOperator) else operator


def is_real(operator: Operator | DividedOperator) -> bool:
    """Whether a search kept its coefficients real, so that it is Hermitian. Not collective."""
    return not np.iscomplexobj(arrays_of(piece_of(operator))[1])


def weights_of(operator: Operator | DividedOperator) -> tuple[np.ndarray, np.ndarray]:
    """As `site_weights`, for either kind. Not collective."""
    if isinstance(operator, Operator):
        return site_weights(operator)
    weights = operator._weights
    return operator.sites[weights > 0], weights[weights > 0] / weights.sum()
