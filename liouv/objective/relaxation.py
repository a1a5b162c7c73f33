"""Minimising an objective in one basis, with the norm kept away from zero."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from liouv.objective.binarity import BinarityPart
from liouv.objective.commutator import CommutatorPart
from liouv.objective.objective import Objective
from liouv.objective.penalties import projections
from liouv.objective.terms import Figure, Point, Term
from liouv.solvers.backend import Backend, Eigenproblem
from liouv.solvers.newton import Tolerance, minimise

_ROUGH, _CLOSE, _CLOSE_UP_TO = Tolerance(0.05), Tolerance(0.002, 0.02), 5000
_UNSCREENED_UP_TO = 160
_EIGENVECTOR_UP_TO = 300
_MIN_SEED_OVERLAP = 0.5
_MAX_PAIR_GROWTH = 16
_SCREENING_ERROR = 0.03


def passing_tolerance(size: int) -> Tolerance:
    """For a basis that is about to change.

    A rough minimisation can stall beside a resonance and then choose the wrong strings, so it is
    close while that is cheap.
    """
    return _CLOSE if size <= _CLOSE_UP_TO else _ROUGH


class Relaxation:
    """Holds the current basis with its matrices, and the minimum found there.

    The terms must include a "commutator" and a "binarity". With a `seed`, the first basis
    larger than it starts from the lowest eigenvector of C_H, if that is better.
    """

    point: Point
    norm: float
    value: float
    converged: bool

    def __init__(
        self, terms: Sequence[Term], backend: Backend, pairs_per_string: float, seed: Point | None
    ) -> None:
        self.terms, self.backend, self.team = terms, backend, backend.team
        self.pairs_per_string = pairs_per_string
        self._most_pairs_per_string = _MAX_PAIR_GROWTH * pairs_per_string
        self._seed = seed
        self._objective: Objective | None = None
        self.first_guess = "seed"
        self.steps = self.iterations = 0

    @property
    def objective(self) -> Objective:
        assert self._objective is not None
        return self._objective

    @property
    def commutator(self) -> CommutatorPart:
        return cast(CommutatorPart, self.objective.parts["commutator"])

    @property
    def binarity(self) -> BinarityPart:
        return cast(BinarityPart, self.objective.parts["binarity"])

    def relax(self, point: Point, tolerance: Tolerance) -> None:
        """Assemble in the basis of `point` and minimise from its coefficients."""
        self.close()
        pairs = max(self.pairs_per_string * len(point), _UNSCREENED_UP_TO**2 / 2)
        with self.backend.phase("assembly"):
            self.point = point.in_block_order().normalised()
            self._objective = Objective(self.terms, self.point, self.backend, pairs)
        self._beta = self.binarity.weight
        if self._seed is not None and len(point) > np.count_nonzero(self._seed.coefficients):
            with self.backend.phase("start"):
                self._try_eigenvector(self._seed)
            self._seed = None
        if self.binarity.screened and not self.point.coefficients.all():
            # Screening needs to know which strings matter, and zeros do not say.
            self.polish(_ROUGH)
            with self.backend.phase("assembly"):
                self.binarity.close()
                part = BinarityPart(self._beta, self.point, self.backend, pairs)
                self.objective.parts["binarity"] = part
        self.polish(tolerance)

    def polish(self, tolerance: Tolerance) -> None:
        """Minimise again in the same basis.

        Along a direction whose quadratic terms cost 2β or more, the best norm is zero. The
        direction is then improved under a larger β, and the norm is reported as zero.
        """
        with self.backend.phase("solve"):
            cost, square = self._best_norm(self.point.normalised().coefficients)
            if cost > 1.8 * self._beta:
                self.binarity.weight = cost
                self._minimise(0.5, tolerance)
                raised = self.binarity.weight
                cost, square = self._best_norm(self.point.normalised().coefficients)
                if square < 1e-6:
                    self.binarity.weight = raised
                    self.objective.evaluate(self.point.coefficients)
                    self.norm = 0.0
                    return
            self._minimise(square, tolerance)

    def measure(self, exact: bool | None) -> dict[str, Figure]:
        """Each term for the normalised operator. Screens less from now on if that hurt."""
        with self.backend.phase("measure"):
            unit = self.point.normalised()
            figures = {
                name: part.measure(unit, exact) for name, part in self.objective.parts.items()
            }
            missed = abs(figures["binarity"].value - self.binarity.screened_value())
        if self._beta * missed > _SCREENING_ERROR * self.total(figures) + self.objective.noise:
            doubled = 2 * max(self.pairs_per_string, _UNSCREENED_UP_TO**2 / 2 / len(unit))
            self.pairs_per_string = min(doubled, self._most_pairs_per_string)
        return figures

    def total(self, figures: dict[str, Figure]) -> float:
        return sum(term.weight * figures[term.name].value for term in self.terms)

    def close(self) -> None:
        if self._objective is not None:
            self._objective.close()
            self._objective = None

    def _best_norm(self, direction: np.ndarray) -> tuple[float, float]:
        """The cost of the quadratic terms along a unit vector, and the best squared norm."""
        self.binarity.weight = self._beta
        values = self.objective.values(direction)
        binarity = values.pop("binarity")
        cost = sum(values.values())
        return cost, (self._beta - cost / 2) / (self._beta + binarity)

    def _minimise(self, square: float, tolerance: Tolerance) -> None:
        start = np.sqrt(square) * self.point.normalised().coefficients
        minimum = minimise(self.objective, start, self.backend, tolerance)
        self.point = Point(self.point.basis, minimum.coefficients)
        self.norm = float(np.linalg.norm(minimum.coefficients))
        self.value, self.converged = minimum.value, minimum.converged
        self.steps += minimum.steps
        self.iterations += minimum.iterations

    def _try_eigenvector(self, seed: Point) -> None:
        if len(self.point) > _EIGENVECTOR_UP_TO:
            self.first_guess = "seed: the basis is too large for the eigenvector to help"
            return
        initial = projections([seed], self.point)
        problem = Eigenproblem(self.commutator.commutant, self.objective.layout, initial)
        vectors = self.backend.lowest(problem)
        if not len(vectors):
            self.first_guess = "seed: the eigensolver did not converge"
        elif (overlap := float(vectors[0] @ initial[0])) ** 2 < _MIN_SEED_OVERLAP:
            self.first_guess = "seed: the eigenvector left it"
        elif self.objective.evaluate(vectors[0]) >= self.objective.evaluate(
            self.point.coefficients
        ):
            self.first_guess = "seed: the eigenvector did not lower Z"
        else:
            self.first_guess = "eigenvector"
            self.point = Point(self.point.basis, np.sign(overlap) * vectors[0])
