"""What a search for one operator warns of."""

from typing import NamedTuple

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.weights import heaviest_site
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.lattice.graphs import term_sites
from liouv.linalg.products.generator import Generator
from liouv.results.divided import piece_of, team_holding, weights_of
from liouv.results.observables.boundary import boundary_contact
from liouv.results.observables.shape import Places, moments_of, shape_of
from liouv.results.result import Expansion
from liouv.search.objective.setting import Setting

NORM_TOLERANCE = 0.2  # a norm of 0.8 means that the quadratic terms cost 0.7 β
# As multiples of the couplings, from chains with large fields and bonds: what may cancel in [H, τ]
# before Z doubles; a term whose cancellations go unnoticed; and one that spoils Newton's steps.
_CANCELLING, _UNNOTICED, _UNRESOLVED = 100.0, 900.0, 3e4
_NEGLIGIBLE = 1e-14  # of the squared couplings: a commutator norm that has suffered no harm


class Spread(NamedTuple):
    """A warning of H's scales, which may be empty, and whether Newton's method is in doubt."""

    text: str = ""
    unresolved: bool = False


class Doubts(NamedTuple):
    drifted: bool
    floored: bool
    on_saddle: bool
    spread: Spread


def centre_of(operator: Operator, start: Operator, lattice: Lattice | None) -> tuple[int, bool]:
    """The centre as `observe` has it, and whether it lies outside the start. Collective."""
    if lattice is None or lattice.modes == 1:
        centre = heaviest_site(*weights_of(operator), start.sites)
        return centre, centre not in start.sites
    places = Places(lattice, np.concatenate([operator.sites, start.sites]))
    shape = shape_of(moments_of(operator, places), places, start.sites)
    return shape["centre"], shape["drifted"]


def warnings_about(entry: Expansion, doubts: Doubts, lattice: Lattice | None) -> list[str]:
    """With a `lattice`, reaching its boundary is among them."""
    texts = []
    if doubts.floored:
        texts.append(
            "the search did not converge, because the screening of τ² holds Z up, and the budgets "
            "allow no more pairs; lower max_basis, or raise pairs_per_string or a budget"
        )
    elif not entry.converged:
        texts.append("Newton's method did not converge in the last basis")
    if doubts.drifted:
        texts.append("the operator drifted: its largest weight is not where it started")
    if abs(entry.norm - 1) > NORM_TOLERANCE:
        texts.append(
            f"the norm before normalising is {entry.norm:.3f}, far from 1: no nearly conserved "
            "binary operator was found"
        )
    if lattice is not None:
        texts.append(boundary_contact(lattice, *weights_of(entry.operator))[1])
    texts.append(doubts.spread.text)
    if doubts.on_saddle and not doubts.spread.text:
        texts.append(
            "the search did not converge: it ended on a saddle, or short of an exact l-bit with no "
            "string that leads on. A symmetry of H and the start can hold it there, so try another "
            "start or a little disorder"
        )
    return [text for text in texts if text]


def spread_of(entry: Expansion, setting: Setting, generator: Generator) -> Spread:
    """Whether H's scales lie too far apart, even without its conserved part. Collective.

    Strings are ranked one by one, so useful ones look useless where large terms cancel between
    them. Further apart still, C_H loses the small terms to rounding.
    """
    hamiltonian, scale = setting.rest, setting.coupling
    if isinstance(hamiltonian, Circuit):  # whose gates have no scale above 1
        return Spread()
    sizes = np.abs(arrays_of(hamiltonian)[1])
    if 4 * sizes.max() < _CANCELLING * scale or entry.commutator_norm < _NEGLIGIBLE * scale**2:
        return Spread()
    tau = setting.numbering.encode(piece_of(entry.operator))
    cancelled = generator.summands(tau, team_holding(entry.operator))
    # The terms that τ touches, and those that the strings of its next expansion would.
    touches = term_sites(hamiltonian)
    near = touches @ np.isin(hamiltonian.sites, entry.operator.sites).astype(float)
    nearby = np.sort(sizes[touches @ (touches.T @ near) > 0])
    second = nearby[-2] if len(nearby) > 1 else 0.0  # one term alone cannot cancel
    if second < _UNNOTICED * scale and cancelled < _CANCELLING * scale:
        return Spread()
    return Spread(
        f"H has terms of up to {nearby[-1]:.1e} beside couplings of about {scale:.2g}. Where such "
        "terms nearly cancel, the search misses strings that would help, so Z may be far too high. "
        "Unlike a uniform field along x, y or z, they cannot be subtracted; use an effective "
        "Hamiltonian without them",
        bool(second > _UNRESOLVED * scale),
    )
