"""Z as terms in their roles, and those terms assembled in one basis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

import numpy as np

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.products.generator import Generator
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.search.objective.image import AssembledImageNorm, ImageNorm
from liouv.search.objective.terms import Assembled, AssembledTerm, Footprint, Plan, Term

_TYPICAL_SITES = 7  # of a string in a large grown basis
_ROUNDING = float(4 * np.finfo(float).eps) ** 2
# A block can be singular, for instance where two fields are equal. So the preconditioner gains
# these shares of its own diagonal, and of the largest entry there.
_SHIFT, _LEAST_SHIFT = 1e-9, 1e-14


@dataclass(frozen=True, eq=False)
class Terms(Generic[Assembled]):
    """α‖G τ‖² + a constraint + penalties. With G = [H, ·] and the binarity, the paper's Eq. (6).

    The `constraint` keeps τ away from zero; an eigensolver needs none. Iterating gives the terms
    that count. A penalty of weight 0 is not among them, and is only reported.
    """

    generator: Generator
    alpha: float
    constraint: Term[Assembled] | None
    penalties: tuple[Term[Any], ...] = ()

    def __post_init__(self) -> None:
        names = [term.name for term in self.penalties]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two penalties are named {repeated[0]!r}; give each its own name")

    @cached_property
    def image(self) -> ImageNorm:
        return ImageNorm(self.generator.name, self.alpha, [self.generator])

    def __iter__(self) -> Iterator[Term[Any]]:
        terms = (self.image, self.constraint, *self.penalties)
        return (term for term in terms if term is not None and term.weight > 0)

    def total(self, image: float, constraint: float, penalties: Mapping[str, float]) -> float:
        """The weighted sum of the figures that a search reports."""
        first = self.alpha * image + (self.constraint.weight if self.constraint else 0) * constraint
        return sum((term.weight * penalties[term.name] for term in self.penalties), first)


class Objective(Generic[Assembled]):
    """Derivatives refer to the coefficients last given to `evaluate`. Methods are collective."""

    noise = 0.0

    def __init__(self, terms: Terms[Assembled], backend: Backend) -> None:
        self.terms, self.backend, self.team = terms, backend, backend.team
        self.assembled: dict[Term[Any] | None, Any] = {}

    @property
    def image(self) -> AssembledImageNorm:
        return self.assembled[self.terms.image]

    @property
    def constraint(self) -> Assembled:
        return self.assembled[self.terms.constraint]

    def __iter__(self) -> Iterator[AssembledTerm]:
        return iter(self.assembled.values())

    def assemble(self, basis: Basis, coefficients: np.ndarray, plan: Plan) -> None:
        """Assemble the terms that are not yet assembled."""
        self.basis, known = basis, self.assembled
        for term in self.terms:
            if term not in known:
                known[term] = term.assemble(basis, coefficients, self.backend, plan)
        self.assembled = {term: known[term] for term in self.terms}

    def restrict(self, kept: np.ndarray, coefficients: np.ndarray, plan: Plan) -> None:
        """Go to the basis of our `kept` orbits, by submatrices where they will do."""
        for term in [term for term, part in self.assembled.items() if not part.can_restrict()]:
            self.release(term)
        basis = self.basis.take(kept)
        for part in self:
            part.restrict(kept, basis)
        self.assemble(basis, coefficients, plan)

    def values(self, coefficients: np.ndarray) -> dict[Any, float]:
        """Evaluate, and return the value of each `Term` with its weight."""
        self._coefficients = coefficients
        ours = [part.weight * part.evaluate(coefficients) for part in self]
        return dict(zip(self.assembled, map(float, self.team.sum(ours)), strict=True))

    def evaluate(self, coefficients: np.ndarray) -> float:
        return sum(self.values(coefficients).values())

    def rescale(self, factor: float) -> tuple[np.ndarray, float]:
        """Evaluate at `factor` times the last coefficients; those, and the value."""
        scaled = self._coefficients = factor * self._coefficients
        return scaled, self.team.sum(
            sum(part.weight * part.rescale(scaled, factor) for part in self)
        )

    def gradient(self) -> np.ndarray:
        first, *others = (part.gradient() for part in self)
        return sum(others, first)

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        first, *others = self
        image = first.hessian_product(vector, exact)
        for part in others:
            image += part.hessian_product(vector, exact)
        return image

    def diagonal(self) -> np.ndarray:
        """The diagonal of the Hessian's positive semidefinite part."""
        first, *others = (part.diagonal() for part in self)
        return sum(others, first)

    def preconditioner(self) -> Preconditioner:
        """The terms with a sparse Hessian, plus the diagonal of the others."""
        matrices = []
        rest, whole = np.zeros((2, self.basis.layout.owned))
        for part in self:
            whole += (diagonal := part.diagonal())
            if (matrix := part.sparse_hessian()) is None:
                rest += diagonal
            else:
                matrices.append(matrix)
        self.noise = _ROUNDING * self.team.sum(float(whole @ self._coefficients**2))
        rest += _SHIFT * whole + _LEAST_SHIFT * (self.team.max(whole.max(initial=0)) or 1.0)
        return Preconditioner(matrices, rest, self.basis)

    def footprints(
        self, pairs_per_string: float = 0, sites_per_string: float = _TYPICAL_SITES
    ) -> list[Footprint]:
        """Of each term: as it is assembled, or else as it guesses."""
        guesses = {term: term.footprint(pairs_per_string, sites_per_string) for term in self.terms}
        return [
            self.assembled[term].footprint(guess) if term in self.assembled else guess
            for term, guess in guesses.items()
        ]

    def assemble_again(self, term: Term[Any] | None, coefficients: np.ndarray, plan: Plan) -> None:
        """Screen one term anew, in the same basis and with the weight that it has now."""
        weight = self.assembled[term].weight
        with self.backend.phase("assembly"):
            self.release(term)
            self.assemble(self.basis, coefficients, plan)
        self.assembled[term].weight = weight

    def release(self, term: Term[Any] | None) -> None:
        self.assembled.pop(term).close()

    def close(self) -> None:
        for term in list(self.assembled):
            self.release(term)
