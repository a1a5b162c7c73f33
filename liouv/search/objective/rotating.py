"""From a pilot to a frame: its window, its widths and its cuts; and H in it."""

from typing import cast

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, wrap
from liouv.algebra.strings import Strings
from liouv.lattice.graphs import term_sites
from liouv.linalg.frame.angles import rotate_away, share_off_resonance
from liouv.linalg.frame.rotation import Cut, Rotating, rotated, rotated_back
from liouv.linalg.frame.window import WIDTH
from liouv.results.axes import AXES
from liouv.results.frame import Frame, layers_of, most_strings
from liouv.search.objective.setting import Setting

# Shares of the residual ‖[H, τ]‖ that the search expects to reach: the least hop that is rotated
# away, and the least product that H′ keeps. Chosen on samples other than the benchmark's.
_LEAST_HOP, _CUT = 1e-3, 6e-5
COARSER = 4.0  # the factor on the cut of the H′ from which an error is estimated
_WIDTH = 1.0  # times the number of a site's neighbours, and the sum of its hops
_LEAST_IMPORTANCE = 0.01  # since τ grows beyond its pilot
# Shares of the couplings. Rotating smaller hops than the last only spreads the residual thinly.
_FIRST_HOP, _LAST_HOP = 0.3, 2e-5
_LEAST_SHARE = 0.25  # of the hops, that must be off resonance for a frame to gain
_SHELLS = 3  # of neighbours, that fill the window beyond the pilot's sites


def frame_for(
    setting: Setting, pilot: Combination, residual: float, wider: float
) -> tuple[Frame, Combination] | None:
    """A frame for a whole and normalised `pilot`, and H in it with the coarser cut.

    None if H has too little that could be rotated away. Resonances count as so much `wider`.
    """
    numbering = setting.numbering
    hamiltonian, count = _terms_of(setting), len(numbering.sites)
    strings, squares = pilot.strings, pilot.coefficients**2
    shares = _by_site(strings, np.ones(len(pilot)), count) / len(pilot)
    window = _window(hamiltonian, shares)

    # A term matters as far as it fails to commute with τ, and σᶻ only where τ flips its site.
    weights = [4 * _by_site(strings, squares, count), _by_site(strings, squares, count, True)]
    importance, use = np.zeros((2, 2, WIDTH))
    importance[:, : len(window)] = np.sqrt(weights)[:, window].clip(_LEAST_IMPORTANCE, 1)
    # A rotation saves as many strings as τ has on its sites.
    use[0, : len(window)] = np.sqrt(shares[window]) + 1e-3
    use[0, importance[0] == 1] = 1

    cut = _CUT * residual
    rotating = Rotating(hamiltonian, window, Cut(COARSER * cut, importance), most_strings())
    width, first = _width(hamiltonian, shares), _FIRST_HOP * setting.coupling
    if share_off_resonance(rotating.ladders, width, use) < _LEAST_SHARE:
        return None
    last = max(_LEAST_HOP * residual, _LAST_HOP * setting.coupling)
    layers = rotate_away(rotating, wider * width, first, Cut(last, use))
    if not layers:
        return None
    axes = np.full(count, AXES.index("z")) if numbering.axes is None else numbering.axes
    frame = Frame(
        sites=numbering.sites[window],
        axes=axes[window],
        fermionic=numbering.fermionic,
        words=np.concatenate([layer.words for layer in layers]),
        angles=np.concatenate([layer.values for layer in layers]),
        ends=np.cumsum([len(layer.values) for layer in layers]),
        importance=importance,
        cut=cut,
    )
    return frame, rotating.plain()


def into(
    frame: Frame, setting: Setting, operator: Combination, cut: Cut, back: bool = False
) -> Combination:
    """U O U†, or `back`, in the search's numbering."""
    window = setting.numbering.sites.searchsorted(frame.sites)
    if back:
        return rotated_back(operator, window, layers_of(frame), cut.size, most_strings())
    return rotated(operator, window, layers_of(frame), cut, most_strings())


def hamiltonian_in(frame: Frame, setting: Setting, cut: float) -> Combination:
    return into(frame, setting, _terms_of(setting), Cut(cut, frame.importance))


def _terms_of(setting: Setting) -> Combination:
    return setting.numbering.encode(cast(Operator, setting.rest))


def _by_site(strings: Strings, values: np.ndarray, count: int, flips: bool = False) -> np.ndarray:
    """For each site, the sum of the values of the strings that act on it, or that flip it."""
    values = np.repeat(values, strings.lengths)
    if flips:
        values = values * (strings.letters != strings.diagonal_letter)
    return np.bincount(strings.factor_sites, values, count)


def _window(hamiltonian: Combination, shares: np.ndarray) -> np.ndarray:
    """The sites with the largest `shares` of the pilot's strings, and then their neighbours."""
    sites, scores = hamiltonian.strings.sites, shares.copy()
    touches = term_sites(wrap(hamiltonian.strings, hamiltonian.coefficients))
    sizes = np.abs(hamiltonian.coefficients) * (hamiltonian.strings.lengths > 1)
    for _ in range(_SHELLS):
        scores[sites] += 0.01 * (touches.T @ (sizes / sizes.max() * (touches @ scores[sites])))
    best = np.argsort(-scores, kind="stable")[:WIDTH]
    return np.sort(best[scores[best] > 0])


def _width(hamiltonian: Combination, shares: np.ndarray) -> float:
    """Within this energy a hop counts as resonant. With more neighbours, H′ swells sooner."""
    strings = hamiltonian.strings
    sizes = np.abs(hamiltonian.coefficients) * (strings.lengths > 1)
    hops, squares = (
        np.average(_by_site(strings, sizes**power, len(shares), True), weights=shares)
        for power in (1, 2)
    )
    neighbours = hops**2 / (2 * squares) if squares else 0.0
    return float(_WIDTH * neighbours * hops)
