"""What a search is asked: a list of terms and a start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.lattice import Lattice
from liouv.linalg.transport import our_part
from liouv.results import DividedOperator, Expansion, Result
from liouv.results.divided import piece_of
from liouv.runtime.ranks.team import Team
from liouv.search.driver.checkpoints import Checkpoint
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Term

Callback = Callable[[Expansion], Any]
# Stands for 0 in a saved guess, since a unitary's 0 cannot say which of its parts the basis holds.
LISTED_ZERO = 1e-200


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise the sum of `terms`, which begin with the commutator norm and the binarity.

    Attributes
    ----------
    first
        The start and any further strings of the first basis, whole and in the search's numbering.
    description
        The search's "kind", and whatever else tells it from another in a saved result.
    notes
        Warnings that are known before the search.
    belongs_on_edge
        Whether reaching an edge of the lattice is no cause for a warning.
    earlier
        A result to continue in place of `first`. Its last minimisation is done again.
    finished
        The answer, if a checkpoint of this very search already holds it.
    """

    hamiltonian: Operator
    lattice: Lattice | None
    start: Operator
    numbering: Numbering
    terms: Sequence[Term]
    first: Combination
    description: dict[str, Any]
    notes: tuple[str, ...] = ()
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
class Watch:
    """Who sees a search as it goes, and whether they take its operators `divided`."""

    callback: Callback | None = None
    checkpoint: Checkpoint | None = None
    divided: bool = False
