"""What a search is asked, and how it is to run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.choice import released_to_user
from liouv.linalg.transport import our_part
from liouv.results import DividedOperator, Result
from liouv.results.divided import piece_of
from liouv.runtime.ranks.team import Team
from liouv.search.driver.checkpoints import Checkpoint
from liouv.search.driver.options import SearchOptions
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Terms

Callback = Callable[[Any], Any]
# Stands for 0 in a saved guess, since a unitary's 0 cannot say which of its parts the basis holds.
LISTED_ZERO = 1e-200


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise the sum of `terms`, from a `start`.

    Attributes
    ----------
    first
        The start and any further strings of the first basis, whole and in the search's numbering.
    description
        The search's "kind", and whatever else tells it from another in a saved result.
    coupling
        The size J of H's couplings.
    notes
        Warnings that are known before the search.
    has_zero
        Whether a whole basis is known to hold a zero of Z, so that a stop above zero is suspect.
    returns_last
        Whether the last basis's operator is returned, even if an earlier one had a lower Z.
    belongs_on_edge
        Whether reaching an edge of the lattice is no cause for a warning.
    earlier
        A result to continue in place of `first`. Its last minimisation is done again.
    finished
        The answer, if a checkpoint of this very search already holds it.
    """

    hamiltonian: Operator | Circuit
    lattice: Lattice | None
    start: Operator
    numbering: Numbering
    terms: Terms[Any]
    first: Combination
    description: dict[str, Any]
    coupling: float
    notes: tuple[str, ...] = ()
    has_zero: bool = False
    returns_last: bool = False
    belongs_on_edge: bool = False
    earlier: Result | None = None
    finished: Result | None = None

    @property
    def site(self) -> int | None:
        return int(self.start.sites[0]) if len(self.start.sites) == 1 else None

    @property
    def first_size(self) -> int:
        return len(self.first) if self.earlier is None else self.earlier.history[-1].basis_size

    def first_piece(self, team: Team) -> Combination:
        """Our piece of the operator that the search begins with, in plain strings."""
        if self.earlier is None:
            return our_part(self.first, team)
        left = self.earlier.unfinished
        operator = left.guess if left else self.earlier.history[-1].operator
        piece = self.numbering.encode(piece_of(operator))
        piece = piece.scaled(np.abs(piece.coefficients) > 2 * LISTED_ZERO)
        return piece if isinstance(operator, DividedOperator) else our_part(piece, team)


@dataclass(frozen=True)
class Run:
    """How a search runs, who sees it as it goes, and whether they take its operators `divided`.

    Its time, and its time budget, count from `began`.
    """

    options: SearchOptions
    backend: Backend
    began: float
    callback: Callback | None = None
    checkpoint: Checkpoint | None = None
    divided: bool = False

    def asks_to_stop(self, record: Any) -> bool:
        """Give a record to the callback; whether that says True on any rank. Collective."""
        with released_to_user():
            answer = None if self.callback is None else self.callback(record)
        return self.backend.team.any(isinstance(answer, bool | np.bool_) and bool(answer))

    def held(self, piece: Operator) -> Any:
        """Our piece of an operator, as a result holds it until it is delivered."""
        team = self.backend.team
        return DividedOperator(piece, team) if self.divided or team.size > 1 else piece
