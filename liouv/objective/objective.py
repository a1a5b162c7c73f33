"""A sum of terms assembled in one basis."""

from collections.abc import Sequence

import numpy as np

from liouv.assembly.blocks import Layout
from liouv.objective.terms import Part, Point, Term
from liouv.solvers.backend import Backend, Preconditioner

_ROUNDING = float(4 * np.finfo(float).eps) ** 2


class Objective:
    """Derivatives refer to the coefficients last given to `evaluate`."""

    noise = 0.0

    def __init__(self, terms: Sequence[Term], point: Point, backend: Backend, pairs: float) -> None:
        self.team = backend.team
        self.layout = Layout.of(point.basis, self.team.size)
        self.parts: dict[str, Part] = {}
        try:
            for term in terms:
                self.parts[term.name] = term.assemble(point, backend, pairs)
        except BaseException:
            self.close()
            raise

    def values(self, coefficients: np.ndarray) -> dict[str, float]:
        """Evaluate, and return each term with its weight."""
        self._coefficients = coefficients
        shares = [part.weight * part.evaluate(coefficients) for part in self.parts.values()]
        return dict(zip(self.parts, map(float, self.team.sum(shares)), strict=True))

    def evaluate(self, coefficients: np.ndarray) -> float:
        return sum(self.values(coefficients).values())

    def gradient(self) -> np.ndarray:
        return self.team.sum(sum(part.gradient_share() for part in self.parts.values()))

    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        first, *others = self.parts.values()
        image = first.hessian_share(vector, exact)
        for part in others:
            image += part.hessian_share(vector, exact)
        return image

    def diagonal(self) -> np.ndarray:
        """The diagonal of the Hessian's positive semidefinite part."""
        return self.team.sum(sum(part.diagonal_share() for part in self.parts.values()))

    def preconditioner(self) -> Preconditioner:
        """The terms with a sparse Hessian, plus the diagonal of the others."""
        shares = [part.sparse_share() for part in self.parts.values()]
        matrices = [share for share in shares if share is not None]
        rest = np.zeros(self.layout.size)
        whole = np.zeros(self.layout.size)
        for part, share in zip(self.parts.values(), shares, strict=True):
            diagonal = part.diagonal_share()
            whole += diagonal
            if share is None:
                rest += diagonal
        rest, whole = self.team.sum(np.array([rest, whole]))
        self.noise = _ROUNDING * float(whole @ self._coefficients**2)
        # A block can be singular, for instance where two fields are equal.
        rest += 1e-9 * whole + 1e-14 * (whole.max() or 1.0)
        return Preconditioner(sum(matrices[1:], matrices[0]), rest, self.layout)

    def close(self) -> None:
        while self.parts:
            self.parts.popitem()[1].close()
