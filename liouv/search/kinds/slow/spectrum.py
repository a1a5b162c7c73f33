"""The lowest singular vectors of L_H: a library finds them, and they are then checked."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liouv.errors import SolverError
from liouv.linalg.solvers import eigen
from liouv.linalg.solvers.backend import Product
from liouv.linalg.solvers.eigen import Eigenproblem, Eigensolver, MethodFailed, NotConverged
from liouv.linalg.transport import norm
from liouv.search.kinds.slow.inverses import SHIFT, Commutant, Inverse, constrained, inverses
from liouv.search.kinds.slow.subspace import Subspace, new_directions, without

ROUNDING = 2e-15  # of ‖L v‖, as a share of ‖L‖
_ACCURACY = 1e-7  # of a value, as a share of it
_SMALL_RESIDUAL = 1e-5  # as a share of the value; its error is then about the square of this
_DENSE_UP_TO, _DENSE_SHARE = 150, 6  # LAPACK takes so many unknowns, or so many for each vector
_LEAST_TO_ITERATE = 30  # when the user has set the eigensolver's options
_MAX_ROUNDS, _MAX_CORRECTIONS = 60, 30  # after which a method counts as failed; chosen


class Spectrum(NamedTuple):
    """Our slices of the vectors, their ‖L v‖², how they were found and what failed before."""

    vectors: np.ndarray
    values: np.ndarray
    method: str
    failures: tuple[str, ...] = ()


def lowest(
    commutant: Commutant, solver: Eigensolver, count: int, excluded: np.ndarray, guesses: np.ndarray
) -> Spectrum:
    """The `count` lowest beside the orthonormal rows `excluded`, which must fit. Collective."""
    team, noise = commutant.team, RandomRows(commutant.basis.keys)
    (weights,) = noise(1)
    if count == 0 or commutant.largest == 0:
        space = Subspace(commutant.image, excluded, team)
        space.extend(noise(count))
        return Spectrum(space.vectors, space.values, "dense")
    failures: list[str] = []
    for inverse in inverses(commutant, weights, guesses):
        try:
            search = _Search(commutant, solver, inverse, count, excluded, noise)
            search.find(guesses, failures)
            search.check()
        except MethodFailed as error:
            failures.append(f"{inverse.name}: {error}")
            continue
        search.space.orient(weights)
        vectors = search.space.vectors[:count]
        values = team.sum(np.array([np.sum(commutant.image(row) ** 2) for row in vectors]))
        order = np.argsort(values, kind="stable")
        return Spectrum(vectors[order], values[order], search.method, tuple(failures))
    raise SolverError(
        f"the {count} lowest eigenvectors were not found in a basis of {commutant.layout.total:,} "
        f"({'; '.join(failures)}); try a smaller basis, or another -eps_type or -eps_max_it"
    )


class RandomRows:
    """Rows of random numbers that depend on each unknown's key, and so not on the ranks."""

    def __init__(self, keys: np.ndarray) -> None:
        self._keys, self._random = keys.view(np.uint64), np.random.default_rng(0)

    def __call__(self, count: int) -> np.ndarray:
        odd = self._random.integers(2**64, size=(2, count, 1), dtype=np.uint64) | np.uint64(1)
        words = self._keys * odd[0]
        return ((words ^ (words >> np.uint64(32))) * odd[1]).view(np.int64) / 2.0**63


@dataclass
class _Search:
    """One attempt to fill `space` with the lowest vectors, by one way of inverting."""

    commutant: Commutant
    solver: Eigensolver
    inverse: Inverse
    count: int
    excluded: np.ndarray
    noise: RandomRows

    def __post_init__(self) -> None:
        commutant = self.commutant
        self.team, self.layout = commutant.team, commutant.layout
        self.space = Subspace(commutant.image, self.excluded, self.team)
        self.method = self.inverse.name
        self._room = self.layout.total - len(self.excluded)
        self._rounding = ROUNDING * commutant.largest**0.5
        self._lift = 1.0
        if len(self.excluded):  # no entry is above the largest, so no eigenvalue is above half this
            self._lift = 2 * self.team.max(commutant.rows.row_lengths().max(initial=0))

    def find(self, guesses: np.ndarray, failures: list[str]) -> None:
        """Fill `space` with the library's eigenvectors."""
        chosen = self.solver.chosen_form
        dense_up_to = _LEAST_TO_ITERATE if self.solver.has_options else _DENSE_UP_TO
        if self._room <= max(dense_up_to, _DENSE_SHARE * self.count):
            # All of a small basis makes the Rayleigh-Ritz step a complete SVD.
            wanted = min(self._room, max(_DENSE_UP_TO, 2 * self.count))
            self.space.extend(eigen.dense_lowest(self._lifted, self.layout, wanted))
            self.method = "dense"
            return
        if chosen == "lowest" or (chosen is None and self.inverse.dear):
            try:
                self._find_by_preconditioner(guesses)
            except NotConverged:
                raise
            except MethodFailed as breakdown:
                failures.append(f"the preconditioned eigensolver: {breakdown}")
        # A method of the user's choice may have passed over copies of a repeated value.
        if chosen or not len(self.space):
            self._find_by_inverse()

    def check(self) -> None:
        """Correct by A⁻¹ times the residuals until that no longer lowers the values.

        A small residual alone would prove too little where the values are far below ‖C‖.
        """
        space, count = self.space, self.count
        if len(space) < count:
            raise MethodFailed(f"only {len(space)} of {count} eigenvectors converged")
        quiet = 0  # corrections in a row that lowered nothing
        for _ in range(_MAX_CORRECTIONS):
            before = np.sqrt(space.values[:count])
            if not self._correct():
                return
            after = np.sqrt(space.values[:count])
            has_fallen = np.any(before - after > _ACCURACY * after + self._rounding)
            quiet = 0 if has_fallen else quiet + 1
            # Below the shift a correction sees less, and the next one may see more.
            is_blurred = np.any(after**2 < self._blur(space.vectors[:count]))
            if quiet >= (3 if is_blurred else 1):
                return
            space.keep(4 * count + 60)
        raise MethodFailed(f"the residuals were still large after {_MAX_CORRECTIONS} corrections")

    def _correct(self) -> bool:
        """Add a correction for each vector that needs one, and say whether any did."""
        space, spanned, residuals = self.space, self.space.spanned, []
        for vector, value in zip(space.vectors[: self.count], space.values, strict=False):
            residual = without(spanned, self.commutant.product(vector), self.team)
            if value > self._rounding**2 and norm(residual, self.team) > _SMALL_RESIDUAL * value:
                residuals.append(residual)
        space.extend(self._solve(residual) for residual in residuals)
        return bool(residuals)

    def _find_by_inverse(self) -> None:
        """One Krylov sequence sees one vector of a repeated value, and a zero one drowns the rest.

        So each round searches beside what is known, until one finds nothing lower.
        """
        space, count, team = self.space, self.count, self.team
        wanted, unit = max(1, count - len(space)), self.commutant.smallest
        solve = self._solve  # made here, since inside the eigensolver it could not be interrupted
        for _ in range(_MAX_ROUNDS + count):
            known, had_enough = space.spanned, len(space) >= count

            def product(vector: np.ndarray, known: np.ndarray = known) -> np.ndarray:
                return unit * without(known, solve(without(known, vector, team)), team)

            start = without(known, self.noise(1)[0], team)
            start /= norm(start, team)
            problem = Eigenproblem("inverse", product, self.layout, wanted, start[None])
            try:
                found = self.solver.eigenvectors(problem)
            except NotConverged:
                if wanted == 1:
                    raise
                wanted = 1  # ARPACK gives all or nothing
                continue
            # What a vector gains from the inverse is 1 / its value. Tiny gains are drowned.
            images = [product(vector) for vector in found]
            gains = np.array([norm(image, team) for image in images])
            space.extend(images[k] for k in np.flatnonzero(gains >= 1e-7 * gains.max()))
            lowest_new = unit / gains.max() - self._blur(found).max()
            if len(space) < count:
                wanted = count - len(space)
                continue
            if lowest_new < 0:
                self._correct()  # shows whether all are zero, which ends the search
            highest = space.values[count - 1]
            if highest <= self._rounding**2 or len(space) == self._room:
                return
            if not had_enough:
                wanted = 1  # to see whether anything lower is left
            elif lowest_new >= (1 - _ACCURACY) * highest:
                return
            else:
                wanted = max(1, min(2 * wanted, 32, (self._room - len(space)) // 2))
        raise MethodFailed(f"lower eigenvalues kept appearing in {_MAX_ROUNDS + count} rounds")

    def _find_by_preconditioner(self, guesses: np.ndarray) -> None:
        excluded, team, commutant = self.excluded, self.team, self.commutant
        if self.solver.needs_entries and len(excluded):
            raise MethodFailed("this -st_type factorises C_H, and so cannot exclude operators")
        inverse = constrained(self.inverse.make_preconditioner(), excluded, team)

        def preconditioner(vector: np.ndarray) -> np.ndarray:
            inside = without(excluded, vector, team)
            return commutant.largest * inverse(inside) + (vector - inside) / self._lift

        # A start inside one symmetry sector would never find the others.
        starts = self.noise(self.count) / self.layout.total**0.5
        starts[: len(guesses)] = 0.1 * starts[: len(guesses)] + guesses[: self.count]
        problem = Eigenproblem(
            "lowest",
            None if self.solver.needs_entries else self._lifted,
            self.layout,
            self.count,
            new_directions(excluded, starts, team),
            max(1e-9 * commutant.typical / commutant.largest, 1e-13),
            self.inverse.max_iterations,
            preconditioner,
            lambda: commutant.rows.to_scipy() / commutant.largest,
        )
        self.space.extend(self.solver.eigenvectors(problem))

    def _lifted(self, vector: np.ndarray) -> np.ndarray:
        """C in units of its largest entry, with the excluded directions moved up the spectrum."""
        inside = without(self.excluded, vector, self.team)
        image = without(self.excluded, self.commutant.product(inside), self.team)
        return image / self.commutant.largest + self._lift * (vector - inside)

    @cached_property
    def _solve(self) -> Product:
        return constrained(self.inverse.make(), self.excluded, self.team)

    def _blur(self, vectors: np.ndarray) -> np.ndarray:
        """For each vector, a generous measure of what the shift adds to its value."""
        return 10 * SHIFT * self.team.sum(vectors**2 @ self.commutant.diagonal)
