"""Minimising Z in the current basis, with the norm kept away from zero and screening in check."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.eigen import lowest_vector
from liouv.linalg.solvers.newton import Tolerance, minimise
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm, normalised
from liouv.search.objective.binarity import AssembledBinarity
from liouv.search.objective.commutator import AssembledCommutatorNorm
from liouv.search.objective.norms import measure_binarity
from liouv.search.objective.objective import Objective
from liouv.search.objective.penalties import projections
from liouv.search.objective.terms import Figure, Plan, Term

_ROUGH, _CLOSE, _CLOSE_UP_TO = Tolerance(0.05), Tolerance(0.01, 0.02), 5000
_UNSCREENED_UP_TO = 160
_EIGENVECTOR_UP_TO = 300
_MIN_SEED_OVERLAP = 0.5
_MAX_PAIR_GROWTH = 16
# Shares of Z: screening that errs by the first is eased in the next basis, by the second at once.
_SCREENING_ERROR, _SCREENING_FLOOR = 0.03, 0.1
# With no string left to add, the way down is a flat valley, which a far smaller error can block.
_EXHAUSTED_FLOOR = 1e-4
_NUDGE, _SOLVED = 0.1, 1e-12  # as shares of τ's norm, and of β


class Settings(NamedTuple):
    """How a search minimises.

    tolerance, always_closely
        The relative gain at which Newton's method ends in the last basis, or in every one.
    pairs_per_string, more_pairs
        The pairs that τ² keeps at first; and, from those it has and the basis's size, how many it
        may keep next to lift a floor.
    exact_binarity
        As for `measure_binarity`.
    alpha_factor, detour_size
        In bases of up to `detour_size` strings, α is multiplied by `alpha_factor`.
    """

    tolerance: float
    always_closely: bool
    pairs_per_string: float
    more_pairs: Callable[[float, int], float]
    exact_binarity: bool | None
    alpha_factor: float = 1.0
    detour_size: int = 0


class Beginning(NamedTuple):
    guess: np.ndarray
    pairs_per_string: float
    eigen_start: bool


class Minimiser:
    """Holds the current basis with its matrices, and the minimum found there. Collective.

    The terms must include a "commutator" and a "binarity". With a `seed`, the first basis
    larger than it starts from the lowest eigenvector of C_H, if that is better.

    Attributes
    ----------
    coefficients, norm, value
        Our slice of the minimum, its norm, and Z there as the screened pairs see it.
    beginning
        How the minimisation in this basis began.
    floored
        Whether screening holds Z up.
    """

    coefficients: np.ndarray
    norm: float
    value: float
    converged: bool
    _true_binarity: Figure | None

    def __init__(
        self,
        terms: Sequence[Term],
        orbits: Orbits,
        backend: Backend,
        settings: Settings,
        seed: Combination | None,
    ) -> None:
        self.objective, self.orbits, self.backend = Objective(terms, backend), orbits, backend
        self.team, self._settings, self.seed = backend.team, settings, seed
        self._weights = {term.name: term.weight for term in terms}
        self.pairs_per_string = settings.pairs_per_string
        self.first_guess, self.makes_detour = "seed", settings.detour_size > 0
        self.steps = self.iterations = 0

    @property
    def basis(self) -> Basis:
        return self.objective.basis

    @property
    def commutator(self) -> AssembledCommutatorNorm:
        return cast(AssembledCommutatorNorm, self.objective.assembled["commutator"])

    @property
    def binarity(self) -> AssembledBinarity:
        return cast(AssembledBinarity, self.objective.assembled["binarity"])

    @property
    def tau(self) -> Combination:
        """Our piece of the minimum, folded and not normalised."""
        return Combination(self.basis.strings, self.coefficients)

    def set_basis(self, tau: Combination, expandable: bool = True, share: float = 1.0) -> None:
        """Assemble L_H, C_H and L̄_O in the basis of a folded operator, our next guess.

        A basis that is only on trial may keep a `share` of the usual pairs.
        """
        self.objective.close()
        with self.backend.phase("assembly"):
            basis, coefficients = Basis.divided(tau, self.orbits, self.team)
            self._begin(coefficients, share * basis.size, expandable)
            self.objective.assemble(basis, self.coefficients, self._plan)

    def restrict(self, kept: np.ndarray) -> None:
        """Keep some of our orbits, and drop the rest."""
        with self.backend.phase("assembly"):
            size = int(self.team.sum(self.basis.lengths[kept].sum(dtype=float)))
            self._begin(self.coefficients[kept], size, self._plan.expandable)
            self.objective.restrict(kept, self.coefficients, self._plan)

    def solve(self, last: bool) -> None:
        """Minimise from the guess, by Newton's method."""
        settings, size = self._settings, self.basis.size
        stiffness = settings.alpha_factor if size <= settings.detour_size and not last else 1.0
        self.commutator.weight = stiffness * self._weights["commutator"]
        if self.seed is not None and size > len(self.seed):
            with self.backend.phase("start"):
                self._try_eigenvector(self.seed)
            self.seed = None
        if self.binarity.screened and self.team.any(not self.coefficients.all()):
            self._descend(_ROUGH)  # screening needs to know which strings matter; zeros do not say
            self._screen_again()
        # A rough minimisation can stall beside a resonance and then choose the wrong strings.
        passing = _CLOSE if size <= _CLOSE_UP_TO else _ROUGH
        self._closely = last or settings.always_closely
        self._descend(Tolerance(settings.tolerance) if self._closely else passing)
        if last:
            self._lift_floor()

    def tighten(self) -> bool:
        """In a basis that turns out to be the last: whether its record has to be made again."""
        loose = not self._closely or self.commutator.weight != self._weights["commutator"]
        if loose:
            self.commutator.weight = self._weights["commutator"]
            self._descend(Tolerance(self._settings.tolerance))
            self._closely = True
        self._floor_share = _EXHAUSTED_FLOOR
        if self._lift_floor() or loose or self._go_on() or self._leave_saddle():
            return True
        return not self.floored and self._floored(self._screening_error(1.0))

    def measure(self, effort: float) -> dict[str, Figure]:
        """Each term for the normalised operator, without screening of τ²."""
        missed = self._screening_error(effort)
        with self.backend.phase("measure"):
            unit = self.coefficients / norm(self.coefficients, self.team)
            assembled = self.objective.assembled.items()
            figures = {name: Figure(term.measure(unit)) for name, term in assembled}
        figures["binarity"] = self._true_binarity or figures["binarity"]
        # A Z that is only rounding has no floor under it.
        self.floored = self._floored(missed) and self.total(figures) > self.objective.noise
        if self._exceeds(missed, _SCREENING_ERROR * self.total(figures)):
            doubled = 2 * max(self.pairs_per_string, _UNSCREENED_UP_TO**2 / 2 / self.basis.size)
            self.pairs_per_string = min(doubled, _MAX_PAIR_GROWTH * self._settings.pairs_per_string)
        return figures

    def total(self, figures: dict[str, Figure]) -> float:
        return sum(weight * figures[name].value for name, weight in self._weights.items())

    def close(self) -> None:
        self.objective.close()

    def _begin(self, coefficients: np.ndarray, size: float, expandable: bool) -> None:
        self.coefficients = coefficients / norm(coefficients, self.team)
        self.beginning = Beginning(self.coefficients, self.pairs_per_string, self.seed is not None)
        self._floor_share = _SCREENING_FLOOR
        self._plan = Plan(max(self.pairs_per_string * size, _UNSCREENED_UP_TO**2 / 2), expandable)

    def _lift_floor(self) -> bool:
        """Minimise with more pairs for as long as screening holds Z up; whether any were added."""
        before = self._plan.pairs
        while self._floored(self._screening_error(1.0)) and self._more_pairs():
            self._descend(Tolerance(self._settings.tolerance))
        return self._plan.pairs > before

    def _go_on(self) -> bool:
        """A flat valley can outlast Newton's limit on steps; whether more of them halved Z."""
        before = self.value
        if not self.converged and before > _SOLVED * self._weights["binarity"]:
            self._descend(Tolerance(self._settings.tolerance))
        return self.value < before / 2

    def _leave_saddle(self) -> bool:
        """Minimise again from a point nearby, and keep that if it halves Z; whether it did.

        Newton's steps keep every symmetry of H and the start, and so can end on a saddle. That is
        worth a try only for an l-bit, where a whole basis is known to hold a zero of Z.
        """
        stuck = self.converged or self.basis.size <= _UNSCREENED_UP_TO
        unsolved = self.value > _SOLVED * self._weights["binarity"]
        if len(self._weights) > 2 or self.binarity.screened or not (stuck and unsolved):
            return False
        before = self.coefficients, self.norm, self.value, self.converged, self.binarity.weight
        nudge = np.sin((self.basis.keys >> np.uint64(40)).astype(float))  # the same on any ranks
        self.coefficients = normalised(self.tau, self.team).coefficients
        self.coefficients += _NUDGE / norm(nudge, self.team) * nudge
        self._descend(Tolerance(self._settings.tolerance))
        if self.value < before[2] / 2:
            return True
        self.coefficients, self.norm, self.value, self.converged, self.binarity.weight = before
        self.objective.evaluate(self.coefficients)
        return False

    def _screening_error(self, effort: float) -> float:
        """How far the screened binarity is from the true one, which is measured once."""
        if not self.binarity.screened:
            return 0.0
        with self.backend.phase("measure"):
            unit = normalised(self.tau, self.team)
            if self._true_binarity is None:
                exact = self._settings.exact_binarity
                self._true_binarity = measure_binarity(unit, self.orbits, self.team, exact, effort)
            return abs(self._true_binarity.value - self.binarity.measure(unit.coefficients))

    def _exceeds(self, binarity: float, value: float) -> bool:
        return self._weights["binarity"] * binarity > value + self.objective.noise

    def _floored(self, missed: float) -> bool:
        return self._exceeds(max(missed, self.binarity.dropped), self._floor_share * self.value)

    def _more_pairs(self) -> bool:
        pairs = self._settings.more_pairs(self._plan.pairs, self.basis.size)
        if not self.binarity.screened or pairs <= self._plan.pairs:
            return False
        self._plan = self._plan._replace(pairs=pairs)
        self._screen_again()
        return True

    def _screen_again(self) -> None:
        with self.backend.phase("assembly"):
            self.objective.release("binarity")
            unit = self.coefficients / norm(self.coefficients, self.team)
            self.objective.assemble(self.basis, unit, self._plan)

    def _descend(self, tolerance: Tolerance) -> None:
        """Newton's method, from the best norm in the present direction.

        Along a direction whose quadratic terms cost 2β or more, the best norm is zero. The
        direction is then improved under a larger β, and the norm is reported as zero.
        """
        self._true_binarity = None
        with self.backend.phase("solve"):
            cost, square = self._best_norm()
            if cost > 1.8 * self._weights["binarity"]:
                self.binarity.weight = raised = cost
                self._newton(0.5, tolerance)
                cost, square = self._best_norm()
                if square < 1e-6:
                    self.binarity.weight = raised
                    self.objective.evaluate(self.coefficients)
                    self.norm = 0.0
                    return
            self._newton(square, tolerance)

    def _best_norm(self) -> tuple[float, float]:
        """The cost of the quadratic terms along our direction, and the best squared norm."""
        self.binarity.weight = beta = self._weights["binarity"]
        values = self.objective.values(self.coefficients / norm(self.coefficients, self.team))
        binarity = values.pop("binarity")
        cost = sum(values.values())
        return cost, (beta - cost / 2) / (beta + binarity)

    def _newton(self, square: float, tolerance: Tolerance) -> None:
        """From the direction that `_best_norm` has just evaluated."""
        start, value = self.objective.rescale(square**0.5)
        minimum = minimise(self.objective, start, value, self.backend, tolerance)
        self.coefficients, self.norm = minimum.coefficients, norm(minimum.coefficients, self.team)
        self.value, self.converged = minimum.value, minimum.converged
        self.steps += minimum.steps
        self.iterations += minimum.iterations

    def _try_eigenvector(self, seed: Combination) -> None:
        if self.basis.size > _EIGENVECTOR_UP_TO:
            self.first_guess = "seed: the basis is too large for the eigenvector to help"
            return
        initial = projections([seed], self.basis)
        vectors = lowest_vector(self.commutator.commutant, initial, self.backend.eigensolver)
        if not len(vectors):
            self.first_guess = "seed: the eigensolver did not converge"
        elif (overlap := self.team.sum(float(vectors[0] @ initial[0]))) ** 2 < _MIN_SEED_OVERLAP:
            self.first_guess = "seed: the eigenvector left it"
        elif self.objective.evaluate(vectors[0]) >= self.objective.evaluate(self.coefficients):
            self.first_guess = "seed: the eigenvector did not lower Z"
        else:
            self.first_guess = "eigenvector"
            self.coefficients = np.sign(overlap) * vectors[0]
