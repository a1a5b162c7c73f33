"""The best orbits outside a basis. Every function is collective."""

from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.products.records import joined
from liouv.linalg.products.sums import OutsideSums
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.selection import best_rows
from liouv.runtime.ranks.team import Team
from liouv.search.objective.objective import Objective

_LEAST_WANTED = 500  # small searches screen little


def most_gainful(
    objective: Objective[Any], room: int, least_gain: float, thoroughness: int = 1
) -> Combination:
    """The orbits with the largest g² / d per string, each started at half its Newton step.

    g is the gradient and d the curvature. The orbits hold at most `room` strings in all.
    """
    basis, team, terms = objective.basis, objective.team, list(objective)
    wanted = thoroughness * max(room, _LEAST_WANTED)
    gradients = [part for term in terms for part in term.outside_gradient(wanted)]
    sums = OutsideSums(gradients, team)
    sums.add(basis.keys)
    sums.send_back()
    parts: list[Any] = [sum(term.curvature(batch) for term in terms) for batch in sums.members()]
    curvature = 1e-300 + joined([np.zeros(0), *parts])
    orbit_sizes = sums.orbit_sizes(basis.orbits)
    gains = sums.values**2 / (curvature * orbit_sizes)
    (rows,) = (gains > least_gain).nonzero()
    rows = rows[best_rows(gains[rows], sums.keys[rows], orbit_sizes[rows], room, team)]
    return sums.terms(rows, basis.strings).scaled(-0.5 / curvature[rows])


def largest_terms(piece: Combination, room: int, orbits: Orbits, team: Team) -> Combination:
    """The orbits with the largest coefficients on their strings, up to `room` strings."""
    sizes = orbits.sizes(piece.strings)
    squares = piece.coefficients**2 / sizes
    return piece.take(best_rows(squares, orbits.keys(piece.strings), sizes, room, team))
