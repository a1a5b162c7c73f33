"""What the solvers share that make an `Objective` small."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.symmetry.orbits import Orbits
from liouv.search.objective.objective import Objective
from liouv.search.objective.terms import Assembled, Footprint, Plan


class BasisSolver(ABC, Generic[Assembled]):
    """Holds the current basis with its matrices, and finds the best operator there. Collective.

    Attributes
    ----------
    coefficients, value
        Our slice of the guess or, after `solve`, of the solution; and the objective there.
    is_late
        Whether the time budget is spent, so that only what is needed should still be done.
    """

    is_late: Callable[[], bool]
    coefficients: np.ndarray
    value: float

    def __init__(self, objective: Objective[Assembled], orbits: Orbits) -> None:
        self.objective, self.orbits = objective, orbits
        self.backend, self.team = objective.backend, objective.team

    @property
    def basis(self) -> Basis:
        return self.objective.basis

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def tau(self) -> Combination:
        """Our piece of the operator, folded and not normalised."""
        return Combination(self.basis.strings, self.coefficients)

    @abstractmethod
    def solve(self, last: bool) -> None:
        """From the guess. A basis that is not the `last` needs only a rough solution."""

    def tighten(self) -> bool:
        """In a basis that turns out to be the last: whether it has solved again for that."""
        return False

    def needs_refining(self) -> bool:
        """Whether what screening leaves out is notable beside the value."""
        return False

    def refine(self) -> None:
        """Solve again with less screening, for as long as that is needed."""
        return

    def set_basis(self, tau: Combination, expandable: bool = True, share: float = 1.0) -> None:
        """Assemble L_H, C_H and L̄_O in the basis of a folded operator, which is the next guess.

        A basis that is only on trial may keep a `share` of the usual pairs.
        """
        self.objective.close()
        self.is_expandable = expandable
        generator = self.objective.terms.generator
        with self.backend.phase("assembly"):
            basis, self.coefficients = Basis.distributed(tau, generator, self.orbits, self.team)
            plan = Plan(self._begin(share * basis.size), expandable)
            self.objective.assemble(basis, self.coefficients, plan)

    def restrict(self, kept: np.ndarray) -> None:
        """Keep some of our orbits, and drop the rest."""
        with self.backend.phase("assembly"):
            size = int(self.team.sum(self.basis.orbit_sizes[kept].sum(dtype=float)))
            self.coefficients = self.coefficients[kept]
            plan = Plan(self._begin(size), self.is_expandable)
            self.objective.restrict(kept, self.coefficients, plan)

    def footprints(self) -> list[Footprint]:
        return self.objective.footprints()

    def close(self) -> None:
        self.objective.close()

    def _begin(self, size: float) -> float:
        """Prepare the guess for a basis of this size, and return how many pairs it may keep."""
        return np.inf
