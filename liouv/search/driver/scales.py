"""Whether H's scales lie too far apart for a search.

Strings are ranked one by one, as if H's terms did not cancel between them. Where terms far above
the couplings do cancel, as those of a uniform field do, useful strings look useless. Further apart
still, C_H loses the small terms to rounding.
"""

from typing import NamedTuple

import numpy as np

from liouv.algebra.operator import arrays_of
from liouv.circuits import Circuit
from liouv.lattice.graphs import term_sites
from liouv.results.divided import piece_of, team_holding
from liouv.results.result import Expansion
from liouv.search.driver.problem import Problem

# As multiples of the couplings, from chains with large fields and bonds: what may cancel in [H, τ]
# before Z doubles; a term whose cancellations go unnoticed; and one that spoils Newton's steps.
_CANCELLING, _UNNOTICED, _UNRESOLVED = 100.0, 900.0, 3e4
_NEGLIGIBLE = 1e-14  # of the squared couplings: a commutator norm that has suffered no harm


class Spread(NamedTuple):
    """A warning, which may be empty, and whether Newton's method itself is in doubt."""

    text: str = ""
    unresolved: bool = False


def spread_of(record: Expansion, problem: Problem) -> Spread:
    """Collective."""
    if isinstance(problem.hamiltonian, Circuit):  # whose gates have no scale above 1
        return Spread()
    scale, sizes = problem.coupling, np.abs(arrays_of(problem.hamiltonian)[1])
    if 4 * sizes.max() < _CANCELLING * scale or record.commutator_norm < _NEGLIGIBLE * scale**2:
        return Spread()
    tau = problem.numbering.encode(piece_of(record.operator))
    summands = problem.terms.generator.squared_norms(tau.strings) @ tau.coefficients**2
    cancelled = team_holding(record.operator).sum(float(summands)) ** 0.5
    # The terms that τ touches, and those that the strings of its next expansion would.
    touches = term_sites(problem.hamiltonian)
    near = touches @ np.isin(problem.hamiltonian.sites, record.operator.sites).astype(float)
    nearby = np.sort(sizes[touches @ (touches.T @ near) > 0])
    second = nearby[-2] if len(nearby) > 1 else 0.0  # one term alone cannot cancel
    if second < _UNNOTICED * scale and cancelled < _CANCELLING * scale:
        return Spread()
    return Spread(
        f"H has terms of up to {nearby[-1]:.1e} beside couplings of about {scale:.2g}. Where such "
        "terms cancel, the search misses strings that would help, so Z may be far too high. Leave "
        "out any large part that commutes with the rest of H, such as a uniform field, and project "
        "out or lower the others",
        bool(second > _UNRESOLVED * scale),
    )
