"""Step 2 of the paper's algorithm, the expansion: by our rule, by the paper's, or not at all."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.turn import sides_of
from liouv.linalg.products.sums import Image, OutsideSums
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import normalised
from liouv.runtime.ranks.selection import best_rows
from liouv.runtime.ranks.team import Team
from liouv.search.growth.candidates import largest_terms, most_gainful
from liouv.search.objective.norms import all_pairs
from liouv.search.objective.solver import BasisSolver

# Of the basis in one expansion. Larger steps gain no time in large bases. In small ones they gain
# 13%, but miss the lower minimum of one sample in 15, which raises the mean overlap by 0.01.
GROWTH = 2.0
# The basis on trial over the one that is kept, for a small basis and for a large one, whose memory
# it sets. In a hurry they are the next two, since a later trial makes up for a poorer choice; and
# at the end, the last two.
_OVERSHOOTS, _HURRIED, _HURRIED_AT_LAST = (1.5, 1.4), (1.25, 1.15), (1.4, 1.35)
_HURRIED_SCORING = 0.5  # of the usual products, which changes Z by about 0.1%
_DECISIVE_UP_TO, _HURRIED_RANGE = 1000, 12  # strings, and a factor below `max_basis`
_SMALL_BASIS = 5000  # up to which memory is no concern
_TRIAL_PAIRS = 0.4  # before pruning, the minimum only has to rank the strings
_FIRST_SIZE = 24  # a smaller basis costs as much time, in Python
_UNPRUNED_UP_TO = 300  # a later basis has room for all of so few strings
_LEAST_GAIN = 1e-12  # of Z: a string that gains less is not worth adding
_IDLE = 0.01  # of Z over the basis's size: a string whose loss would cost less only fills a place
_WORTHWHILE_ROUND = 0.03  # of Z, that a round must gain for another to follow
_STEEP_FALL = 8.0  # of Z in one round; an interacting model's is about 2
_PAUSE = 2  # rounds in a row that may fail to
UNLIMITED = 2**30  # more strings than any machine holds


class Rule(Protocol):
    """`peak_factor` is the largest basis met during an expansion, over the one it ends with.

    A grown basis is full with `spare` places empty, since no orbit may be short enough for them.
    A rule remembers nothing, so that a search continues from a checkpoint as it would have gone on.
    """

    peak_factor: float

    def next_size(self, size: int, expansions: int) -> int | None:
        """The size to aim for after so many expansions, or None if the search is complete."""

    def expand(self, solver: Any, size: int) -> bool:
        """Give the solver its next basis; False if no string is left to add."""


def doubled_size(size: int, max_basis: int, least: float = _FIRST_SIZE) -> int:
    """Sizes are counted down from the last, so that every search passes through the same ones."""
    least = max(size * GROWTH**0.5, least)
    halvings = max(0, math.floor(math.log(max_basis / least, GROWTH)))
    return math.ceil(max_basis / GROWTH**halvings)


class Round(NamedTuple):
    """The size that was `reached` before pruning, or 0; and how the kept basis has done."""

    reached: int
    has_idle_strings: bool = False
    has_gained: bool = False


@dataclass
class AdaptiveRule:
    """Add the strings that gain most, minimise, and keep those whose loss would cost most.

    With `always_prunes` even the first bases are pruned, as a route at another α needs: it also
    picks strings of no later use. A `quick` rule spends less on the bases just before the last.

    In a nearly free model few useful strings are within reach at a time, and the basis fills up
    with ones that only mend the errors of screening and of rough solves. An expansion then takes
    further `rounds`, each of which trades such idle strings for useful ones.
    """

    max_basis: int
    spare: int = 0
    always_prunes: bool = False
    quick: bool = False
    peak_factor: float = _OVERSHOOTS[1]
    rounds: int = 1

    def next_size(self, size: int, expansions: int) -> int | None:
        if _is_full(size, expansions, self.max_basis, self.spare):
            return None
        return doubled_size(size, self.max_basis)

    def hurries_at(self, size: int) -> bool:
        """Earlier bases take little of the time, and decide which minimum the search reaches."""
        least = max(_DECISIVE_UP_TO, self.max_basis / _HURRIED_RANGE)
        return self.quick and min(size, self.max_basis) > least

    def expand(self, solver: BasisSolver[Any], size: int) -> bool:
        trial_size = self._trial_size(size)
        first = self._add_and_prune(solver, size, trial_size)
        latest, is_last = first, size >= self.max_basis
        if is_last and size < first.reached + 2 * self.spare and first.reached < trial_size - 2:
            # Too few strings were within reach to choose from, and no later expansion will come.
            solver.solve(last=False)
            latest = self._add_and_prune(solver, size, trial_size)

        misses = (
            0  # Z pauses while τ passes a resonance, and only the last basis must wait for that
        )
        for _ in range(1, self.rounds):
            misses = 0 if latest.has_gained else misses + 1
            if (
                not latest.has_idle_strings
                or misses > (_PAUSE if is_last else 0)
                or solver.is_late()
            ):
                break
            if not solver.is_expandable:
                solver.set_basis(solver.tau)
            solver.solve(last=False)
            solver.refine()
            latest = self._add_and_prune(solver, size, trial_size, refined=True)
        return first.reached > 0

    def _trial_size(self, size: int) -> int:
        if size < min(_UNPRUNED_UP_TO, self.max_basis / 4) and not self.always_prunes:
            return size
        small, large = _OVERSHOOTS
        if self.hurries_at(size):
            small, large = _HURRIED_AT_LAST if size >= self.max_basis else _HURRIED
        return math.ceil((large if size > _SMALL_BASIS else small) * size)

    def _add_and_prune(
        self, solver: BasisSolver[Any], size: int, trial_size: int, refined: bool = False
    ) -> Round:
        objective, team = solver.objective, solver.team
        old_size, old_value = solver.size, abs(solver.value)
        with solver.backend.phase("expansion"):
            room = max(2, trial_size - old_size)
            least_gain = objective.noise + _LEAST_GAIN * old_value
            objective.image.scoring_effort = _HURRIED_SCORING if self.hurries_at(size) else 1.0
            new = most_gainful(objective, room, least_gain)
            if old_size <= _SMALL_BASIS and not team.any(len(new) > 0):
                # Before giving up, make sure that screening hid nothing.
                new = most_gainful(objective, room, least_gain, thoroughness=old_size)
        reached = old_size + solver.orbits.string_count(new.strings, team)
        if reached == old_size:
            return Round(0)
        if reached <= size:
            solver.set_basis(Combination.join([solver.tau, new]))
            return Round(reached)

        # The rows of the last basis need not remember their strings, which saves memory.
        is_last = size >= self.max_basis and reached >= trial_size - 2
        share = 1.0 if refined else _TRIAL_PAIRS
        solver.set_basis(Combination.join([solver.tau, new]), refined or not is_last, share)
        del new
        solver.solve(last=False)
        if refined:
            solver.refine()
        with solver.backend.phase("expansion"):
            basis = solver.basis
            losses = solver.coefficients**2 * objective.diagonal() / basis.orbit_sizes
            kept = best_rows(losses, basis.keys, basis.orbit_sizes, size, team)
            least_loss = -team.max(-losses[kept].min(initial=np.inf))
        # Where Z falls this steeply, it has outrun the screening, whose errors then choose strings.
        has_outrun = solver.needs_refining() and solver.value < old_value / _STEEP_FALL
        solver.restrict(kept)
        has_idle = has_outrun or least_loss * size < _IDLE * solver.value
        return Round(reached, has_idle, solver.value < (1 - _WORTHWHILE_ROUND) * old_value)


@dataclass
class PaperRule:
    """Add the largest terms of [H, [H, τ]] and then those of τ² - I, at zero."""

    max_basis: int
    spare: int
    commutator_strings: int
    binarity_strings: int
    truncation: int
    expansions: int
    peak_factor: float = 1.0
    # τ, and the largest terms of τ² outside its basis. They only save a second pass.
    _latest_square: tuple[Combination, Combination] | None = None

    def next_size(self, size: int, expansions: int) -> int | None:
        added = self.commutator_strings + self.binarity_strings
        full = _is_full(size, expansions, self.max_basis, self.spare)
        if full or expansions >= self.expansions or not added:
            return None
        return min(self.max_basis, size + added)

    def expand(self, solver: BasisSolver[Any], size: int) -> bool:
        # Only the ranking matters, so τ need not be normalised first.
        grown, room = solver.tau, size - solver.basis.size
        with solver.backend.phase("expansion"):
            for count, terms in (
                (self.commutator_strings, self._double_commutator),
                (self.binarity_strings, self._square),
            ):
                if count := min(count, room):
                    found = terms(solver, grown, count)
                    new = largest_terms(found, count, solver.orbits, solver.team)
                    grown = Combination.join([grown, new.scaled(0.0)])
                    room -= solver.orbits.string_count(new.strings, solver.team)
        if room == size - solver.basis.size:
            return False
        solver.set_basis(grown)
        return True

    def _double_commutator(
        self, solver: BasisSolver[Any], known: Combination, count: int
    ) -> Combination:
        term, generator = solver.objective.image, solver.objective.terms.generator
        (image,) = term.largest_terms(self.truncation)
        image = largest_terms(image, self.truncation, solver.orbits, solver.team)
        sums = OutsideSums([term.pulled_back(generator, image, np.inf)], solver.team, count)
        sums.add(solver.orbits.keys(known.strings))
        sums.send_back()
        return sums.terms(slice(None), known.strings)

    def binarity(self, unit: Combination, orbits: Orbits, team: Team) -> float:
        """‖τ² - I‖², exactly. The same pass finds the terms of τ² for the next expansion."""
        most, keys = self.commutator_strings + self.binarity_strings, orbits.keys(unit.strings)
        ours, source, groups = all_pairs(unit, orbits, team)
        sums = OutsideSums([Image(source, ours.coefficients)], team, most)
        known_groups = source.groups_of(sides_of(unit.strings, orbits.turned_sites))
        for source.group in groups:
            sums.add(keys[known_groups == source.group])
        sums.send_back()
        self._latest_square = unit, sums.terms(slice(None), unit.strings)
        return team.sum(sums.squared_norm)

    def _square(self, solver: BasisSolver[Any], known: Combination, count: int) -> Combination:
        orbits, team, latest = solver.orbits, solver.team, self._latest_square
        unit = normalised(solver.tau, team)
        if team.any(latest is None or not _is_same(latest[0], unit)):
            self.binarity(unit, orbits, team)
        assert self._latest_square is not None
        terms, added = self._latest_square[1], orbits.keys(known.strings)[len(unit) :]
        return terms.take(
            np.flatnonzero(~np.isin(orbits.keys(terms.strings), team.concatenate(added)))
        )


def _is_full(size: int, expansions: int, max_basis: int, spare: int) -> bool:
    return size + spare >= max_basis if expansions else size >= max_basis


def _is_same(first: Combination, second: Combination) -> bool:
    return first.strings is second.strings and np.array_equal(
        first.coefficients, second.coefficients
    )


class FixedRule:
    peak_factor = 1.0

    def next_size(self, size: int, expansions: int) -> int | None:
        return None

    def expand(self, solver: BasisSolver[Any], size: int) -> bool:
        return False
