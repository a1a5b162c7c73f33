"""`Frame`, the rotations of a search with ``frame=True``; and its τ, which is made on demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, check_same_kind, wrap
from liouv.algebra.strings import Strings
from liouv.algebra.weights import unnormalised_weights
from liouv.errors import BasisTooLargeError, check_real
from liouv.linalg.frame.rotation import Cut, inverse, rotated
from liouv.linalg.frame.window import WIDTH, Ladders, Window
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.transport import our_part
from liouv.results.axes import AXES, renamed
from liouv.results.divided import DividedOperator
from liouv.results.trees import storable
from liouv.runtime.ranks.memory import available_bytes
from liouv.runtime.ranks.team import Team

BYTES_PER_STRING = 600  # at the peak of rotating an operator back and judging it
# Cuts, as shares of the residual that a truncation may add, over the energy of a string. The first
# is usually fine enough for Z. The next gives observables to 1e-3, if it is below the last too.
FIRST_CUT, _SKETCH_CUT, _COARSEST_SKETCH = 1.2e-3, 1e-2, 7e-7
_ROUGH_CUT, _FINER = 1e-5, 2.5
_ROUNDING = 1e-17


@storable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frame:
    """The unitary U of a search with ``frame=True``, whose H′ is U H U†.

    Attributes
    ----------
    sites
        The sites that U acts on, at most 64.
    generators
        Hermitian operators K₁, K₂, … with U = … exp(i K₂) exp(i K₁).
    axes, fermionic, words, angles, ends, importance, cut
        The rotations as they are stored, and how H′ was truncated.
    """

    sites: np.ndarray
    axes: np.ndarray
    fermionic: bool
    words: np.ndarray
    angles: np.ndarray
    ends: np.ndarray
    importance: np.ndarray
    cut: float

    def __post_init__(self) -> None:
        """Kernels do not check bounds, so the arrays of a file are checked here."""
        count = len(self.sites)
        fits = count <= WIDTH and self.importance.shape == (2, WIDTH) and len(self.axes) == count
        fits = fits and self.words.shape == (len(self.angles), 3) and self.words.dtype == np.uint64
        if not fits or int(self.words.max(initial=0)) >> count:
            raise ValueError("a frame's arrays do not fit each other")

    def __repr__(self) -> str:
        counts = f"{len(self.angles):,} rotations in {len(self.ends)} layers"
        return f"<Frame: {counts}, on {len(self.sites)} sites>"

    @property
    def generators(self) -> tuple[Operator, ...]:
        places = np.arange(len(self.sites))
        identity = Strings.from_lists([[]], self.fermionic)
        window = Window(places, Combination(identity, np.ones(1)))
        found = (
            window.plain(Ladders(words, -1j * angles), 0.0, math.inf)
            for words, angles in layers_of(self)
        )
        return tuple(self._decoded(item, self.sites, self.axes) for item in found)

    def to_bare(self, operator: Operator, cut: float) -> Operator:
        """U† O U: an operator of the dressed spins, in plain strings.

        Parameters
        ----------
        operator
            A Hermitian O, such as a result's `dressed`.
        cut
            Products below this size are dropped.

        Returns
        -------
        Operator
            It has the more terms the lower the cut is.
        """
        return self._rotated(operator, inverse(layers_of(self)), cut)

    def to_dressed(self, operator: Operator, cut: float) -> Operator:
        """U O U†: an operator of the bare spins, in the frame.

        Parameters
        ----------
        operator, cut
            As for `to_bare`.

        Returns
        -------
        Operator
            Its strings are those of the dressed spins.
        """
        return self._rotated(operator, layers_of(self), cut)

    def _rotated(self, operator: Operator, layers: Sequence[Ladders], cut: float) -> Operator:
        cut = check_real("cut", cut, positive=True)
        check_same_kind(operator, wrap(Strings.single(0, 1, self.fermionic), np.ones(1)))
        if not operator.is_hermitian():
            raise ValueError("a frame rotates Hermitian operators; rotate each part by itself")
        sites = np.union1d(self.sites, operator.sites)
        window, axes = sites.searchsorted(self.sites), np.full(len(sites), AXES.index("z"))
        axes[window] = self.axes
        strings, coefficients = arrays_of(operator)
        ours = Combination(self._renamed(strings.renumbered(sites), axes), coefficients.real)
        try:
            found = rotated(ours, window, layers, Cut(cut), most_strings())
        except BasisTooLargeError as error:
            raise BasisTooLargeError(
                f"with a cut of {cut:.1e} the rotated operator does not fit in memory: {error}. "
                f"A coarser one is result.frame.to_bare(result.dressed, cut={10 * cut:.0e})"
            ) from None
        return self._decoded(found, sites, axes)

    def _renamed(self, strings: Strings, axes: np.ndarray, back: bool = False) -> Strings:
        return Strings(strings.offsets, renamed(strings, axes, back).factors, self.fermionic)

    def _decoded(self, terms: Combination, sites: np.ndarray, axes: np.ndarray) -> Operator:
        strings = self._renamed(terms.strings, axes, back=True)
        return wrap(strings.placed_on(sites), terms.coefficients)


@storable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DressedOperator(Operator):
    """U† `dressed` U, whose terms are made when they are first needed.

    They are fine enough that ‖[H, τ]‖² exceeds its `estimate` by no more than an `allowance`.
    """

    dressed: Operator
    frame: Frame
    hamiltonian: Operator
    estimate: float = math.nan
    allowance: float = math.nan

    @property
    def _strings(self) -> Strings:  # type: ignore[override]
        return arrays_of(self._bare)[0]

    @property
    def _coefficients(self) -> np.ndarray:  # type: ignore[override]
        return arrays_of(self._bare)[1]

    @property
    def fermionic(self) -> bool:
        return self.frame.fermionic

    @cached_property
    def sketch(self) -> Operator:
        """Fewer terms, which give the observables but not the commutator norm."""
        return self._at(min(_COARSEST_SKETCH, _SKETCH_CUT * self._unit_of_cuts))

    @cached_property
    def rough_sketch(self) -> Operator:
        """Fewer still, which tell where it sits."""
        return self._at(_ROUGH_CUT)

    @cached_property
    def _bare(self) -> Operator:
        cut, before = min(_COARSEST_SKETCH, FIRST_CUT * self._unit_of_cuts), math.inf
        while True:
            bare = self._at(cut)
            value = self._bracket.norm(_encoded(bare, self.hamiltonian.sites), Team()).value
            # If the estimate itself was too low, a finer cut soon changes nothing.
            has_settled = abs(before - value) < self.allowance / 2 or cut < _ROUNDING
            if value <= self.estimate + self.allowance or has_settled:
                return bare
            cut, before = cut / _FINER, value

    @cached_property
    def _bracket(self) -> Bracket:
        sites = self.hamiltonian.sites
        return Bracket(_encoded(self.hamiltonian, sites), len(sites), False)

    @cached_property
    def _unit_of_cuts(self) -> float:
        strings = _encoded(self.dressed, self.hamiltonian.sites).strings
        return math.sqrt(self.allowance / np.median(self._bracket.squared_norms(strings)))

    def _at(self, cut: float) -> Operator:
        strings, coefficients = arrays_of(self.frame.to_bare(self.dressed, max(cut, _ROUNDING)))
        return wrap(strings, coefficients / np.linalg.norm(coefficients))


@storable
class DividedDressed(DividedOperator):
    """Every rank holds the `whole`, which is small until its plain terms are asked for."""

    def __init__(self, whole: DressedOperator, team: Team) -> None:
        self.whole, self._team, self.fermionic = whole, team, whole.fermionic

    @cached_property
    def piece(self) -> Operator:  # type: ignore[override]
        return our_part(Combination.of(self.whole), self._team).to_operator()

    @property
    def sites(self) -> np.ndarray:  # type: ignore[override]
        return self.whole.sites

    @property
    def _weights(self) -> np.ndarray:  # type: ignore[override]
        return unnormalised_weights(self.whole)

    def __len__(self) -> int:
        return len(self.whole)

    def gather(self) -> Operator:
        return self.whole


def in_frame(operator: Any) -> DressedOperator | None:
    """The operator with its frame, if it was found in one."""
    whole = operator.whole if isinstance(operator, DividedDressed) else operator
    return whole if isinstance(whole, DressedOperator) else None


def sketch_of(operator: Any, rough: bool = False) -> Any:
    """What observables are measured on: the operator itself, unless it was found in a frame."""
    if (whole := in_frame(operator)) is None:
        return operator
    return whole.rough_sketch if rough else whole.sketch


def layers_of(frame: Frame) -> list[Ladders]:
    words, angles = (np.split(array, frame.ends[:-1]) for array in (frame.words, frame.angles))
    return list(map(Ladders, words, angles))


def most_strings() -> float:
    """Of one rotated operator."""
    return available_bytes(Team()) / BYTES_PER_STRING


def _encoded(operator: Operator, sites: np.ndarray) -> Combination:
    strings, coefficients = arrays_of(operator)
    return Combination(strings.renumbered(sites), coefficients)
