"""A sum of terms assembled in one basis."""

from collections.abc import Sequence

import numpy as np

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.search.objective.terms import AssembledTerm, Plan, Term

_ROUNDING = float(4 * np.finfo(float).eps) ** 2


class Objective:
    """Derivatives refer to the coefficients last given to `evaluate`. Methods are collective."""

    noise = 0.0

    def __init__(self, terms: Sequence[Term], backend: Backend) -> None:
        self.terms, self.backend, self.team = terms, backend, backend.team
        self.assembled: dict[str, AssembledTerm] = {}

    def assemble(self, basis: Basis, coefficients: np.ndarray, plan: Plan) -> None:
        """Assemble the terms that are not yet assembled."""
        self.basis, known = basis, self.assembled
        for term in self.terms:
            if term.name not in known:
                known[term.name] = term.assemble(basis, coefficients, self.backend, plan)
        self.assembled = {term.name: known[term.name] for term in self.terms}

    def restrict(self, kept: np.ndarray, coefficients: np.ndarray, plan: Plan) -> None:
        """Go to the basis of our `kept` orbits, by submatrices where they will do."""
        for name in [name for name, term in self.assembled.items() if not term.can_restrict()]:
            self.release(name)
        basis = self.basis.take(kept)
        for term in self.assembled.values():
            term.restrict(kept, basis)
        self.assemble(basis, coefficients, plan)

    def values(self, coefficients: np.ndarray) -> dict[str, float]:
        """Evaluate, and return each term with its weight."""
        self._coefficients = coefficients
        ours = [term.weight * term.evaluate(coefficients) for term in self.assembled.values()]
        return dict(zip(self.assembled, map(float, self.team.sum(ours)), strict=True))

    def evaluate(self, coefficients: np.ndarray) -> float:
        return sum(self.values(coefficients).values())

    def rescale(self, factor: float) -> tuple[np.ndarray, float]:
        """Evaluate at `factor` times the last coefficients; those, and the value."""
        scaled = self._coefficients = factor * self._coefficients
        ours = sum(term.weight * term.rescale(scaled, factor) for term in self.assembled.values())
        return scaled, self.team.sum(ours)

    def gradient(self) -> np.ndarray:
        first, *others = (term.gradient() for term in self.assembled.values())
        return sum(others, first)

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        first, *others = self.assembled.values()
        image = first.hessian_product(vector, exact)
        for term in others:
            image += term.hessian_product(vector, exact)
        return image

    def diagonal(self) -> np.ndarray:
        """The diagonal of the Hessian's positive semidefinite part."""
        first, *others = (term.diagonal() for term in self.assembled.values())
        return sum(others, first)

    def preconditioner(self) -> Preconditioner:
        """The terms with a sparse Hessian, plus the diagonal of the others."""
        matrices = []
        rest, whole = np.zeros((2, self.basis.layout.owned))
        for term in self.assembled.values():
            whole += (diagonal := term.diagonal())
            if (matrix := term.sparse_hessian()) is None:
                rest += diagonal
            else:
                matrices.append(matrix)
        self.noise = _ROUNDING * self.team.sum(float(whole @ self._coefficients**2))
        # A block can be singular, for instance where two fields are equal.
        rest += 1e-9 * whole + 1e-14 * (self.team.max(whole.max(initial=0)) or 1.0)
        return Preconditioner(matrices, rest, self.basis)

    def release(self, name: str) -> None:
        self.assembled.pop(name).close()

    def close(self) -> None:
        for name in list(self.assembled):
            self.release(name)
