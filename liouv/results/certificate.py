"""Bounds on the time average of an autocorrelation, with the operators that prove them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.results.base import Grown
from liouv.results.display import Row, leading_terms
from liouv.results.trees import storable

_MARGIN = 1e-12  # of a bound, for the rounding of what is derived from it
_SHOWN = 12  # times in the summary
_DECISIVE = 1e-9  # an exact l-bit may meet the ceiling, to the accuracy of its own search


@storable
@dataclass(frozen=True, kw_only=True)
class Bounds:
    """One entry of `Certificate.history`: what bases of one size prove.

    Attributes
    ----------
    basis_size
        The number of strings in the larger of the two witnesses' bases.
    lower, upper
        As for `Certificate`.
    krylov_iterations, seconds
        The effort since the entry before.
    """

    basis_size: int
    lower: float
    upper: float
    krylov_iterations: int
    seconds: float

    HEADER = "   strings     lower     upper  Krylov  seconds"

    def __str__(self) -> str:
        return (
            f"{self.basis_size:10d}  {_rounded(self.lower, -1)}  {_rounded(self.upper, 1)} "
            f"{self.krylov_iterations:7d} {self.seconds:8.3f}"
        )


@storable
@dataclass(frozen=True, kw_only=True, eq=False)
class Proved:
    """A pair of witnesses at their best multiples for one `time`, with their bounds and norms.

    Those figures also give ‖L O‖ and ‖L Y‖, and so the bounds of the best multiples at any time.
    """

    time: float
    lower: float
    upper: float
    lower_norm: float
    upper_norm: float
    lower_witness: Operator | None = None
    upper_witness: Operator | None = None

    def lower_at(self, times: np.ndarray) -> np.ndarray:
        """⟨A, O⟩² / (‖O‖² + T²‖L O‖²), where ⟨A, O⟩ is `lower`."""
        if self.time == math.inf or not self.lower:
            return np.full(times.shape, self.lower)
        with np.errstate(over="ignore"):
            return self.lower**2 / (self._lower_square + (times / self.time) ** 2 * self._moved)

    def upper_at(self, times: np.ndarray) -> np.ndarray:
        """1 - ⟨A, L Y⟩² / (‖L Y‖² + ‖Y‖² / T²), where ⟨A, L Y⟩ is 1 - `upper`."""
        gain = 1 - self.upper
        if gain <= _MARGIN:
            return np.ones(times.shape)
        speed = gain + _MARGIN - (self.upper_norm / self.time) ** 2
        with np.errstate(divide="ignore"):
            return 1 - gain**2 / (speed + (1 + _MARGIN) * (self.upper_norm / times) ** 2)

    def above_until(self, level: float) -> float:
        """The latest time at which `lower_at` is above a level."""
        if self.time == math.inf or not self.lower or level <= 0:
            return math.inf if self.lower > level else 0.0
        margin = max(0.0, self.lower**2 / level - self._lower_square)
        return self.time * math.sqrt(margin / self._moved)

    @property
    def _lower_square(self) -> float:
        return (1 + _MARGIN) * self.lower_norm**2

    @property
    def _moved(self) -> float:
        """T²‖L O‖²."""
        return (1 + _MARGIN) * self.lower - self.lower_norm**2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Certificate(Grown):
    """What `certify` proves of M(T), the average of C(t) = ⟨A(t), A⟩ with the weight e^(-t/T) / T.

    It also has the attributes of every `Grown` result. The bounds hold however it has stopped.

    Attributes
    ----------
    lower, upper
        M(T) lies between them. At T = ∞ it is the plateau of C.
    ceiling
        An upper bound on the plateau, and so on the squared overlap of any conserved operator with
        A. At T = ∞ it is `upper`.
    lower_witness, upper_witness
        O and Y, not normalised. With L = i[H, ·], `lower` is 1 - ‖O - A‖² - T²‖L O‖², and `upper`
        is ‖A - L Y‖² + ‖Y‖² / T². After ``divided=True`` each is a `DividedOperator`.
    history, basis_size
        The `Bounds` at each size of basis, and the last size.
    overlap
        The squared overlap with A of the l-bit that was given in place of H, or None.
    reaches_boundary
        Whether a witness feels the size of the lattice. If False, the bounds hold for every larger
        lattice that contains this one. It is None if the boundary is not known.
    time, reference, site
        T, or the latest finite one of several; A, traceless and normalised; and its only site.
    times, proofs
        All times that were asked for; and the witnesses that were solved for them, for `at`.
    symmetry
        "quarter turn" if the witnesses had one unknown for each of that turn's orbits, else "none".
    """

    lower: float
    upper: float
    ceiling: float
    lower_witness: Operator
    upper_witness: Operator
    history: tuple[Bounds, ...]
    overlap: float | None
    reaches_boundary: bool | None
    time: float
    reference: Operator
    site: int | None
    symmetry: str
    times: tuple[float, ...] = ()
    proofs: tuple[Proved, ...] = ()

    @property
    def above_ceiling(self) -> bool | None:
        """Whether the l-bit has more overlap than any conserved operator; None without one."""
        return None if self.overlap is None else self.overlap > self.ceiling + _DECISIVE

    @property
    def lifetime(self) -> float:
        """The time up to which M is proved to stay above half the ceiling; NaN for a circuit.

        It is a lower bound, which grows with the basis. It needs a finite `time`, which is best
        between the lifetime and a hundred times that.
        """
        if self.quasienergy is not None:
            return math.nan
        return max(proof.above_until(self.ceiling / 2) for proof in self._proofs())

    def at(self, times: Any) -> tuple[np.ndarray, np.ndarray]:
        """The bounds `lower, upper` on M at any `times`, from the best multiple of each witness.

        They are proofs at every time, and are the closest near the times that were asked for.
        """
        if self.quasienergy is not None:
            raise ValueError("a circuit's certificate is about the plateau alone")
        wanted = np.asarray(times)
        if wanted.dtype.kind not in "iuf" or not (wanted >= 0).all():
            raise ValueError(f"the times must be real numbers from 0 up, not {times!r:.60}")
        wanted, proofs = wanted.astype(float), self._proofs()
        lower = np.max([proof.lower_at(wanted) for proof in proofs], axis=0)
        return lower, np.min([proof.upper_at(wanted) for proof in proofs], axis=0)

    def _proofs(self) -> tuple[Proved, ...]:
        """A certificate that lists none has its own witnesses."""
        if self.proofs:
            return self.proofs
        own = Proved(
            time=self.time,
            lower=self.lower,
            upper=self.upper,
            lower_norm=self.lower_witness.norm(),
            upper_norm=self.upper_witness.norm(),
        )
        return (own,)

    def figures(self) -> list[Row]:
        for_ever = self.time == math.inf
        rows: list[Row] = [
            ("reference", leading_terms(self.reference), "the operator A"),
            ("bounds on", "the plateau" if for_ever else f"the average over T = {self.time:g}"),
            (
                "lower",
                _rounded(self.lower, -1),
                "M(T), the time average of ⟨A(t), A⟩, is proved to be at least this",
            ),
            ("upper", _rounded(self.upper, 1), "and at most this"),
        ]
        if not for_ever:
            for time in self.times[:_SHOWN] if len(self.times) > 1 else ():
                lower, upper = map(float, self.at(time))
                bounds = f"{_rounded(lower, -1)} to {_rounded(upper, 1)}"
                rows.append((f"M({time:g})", bounds, "the bounds for this T"))
            meaning = "no conserved operator has a larger squared overlap with A"
            rows.append(("ceiling", _rounded(self.ceiling, 1), meaning))
            rows.append(
                ("lifetime", f"above half the ceiling until T = {_rounded_down(self.lifetime)}")
            )
        if self.overlap is not None:
            verdict = "within the ceiling, which does not refute it"
            if self.above_ceiling:
                verdict = "above the ceiling: no conserved operator has so much"
            rows.append(("l-bit's overlap", f"{self.overlap:.6f}, {verdict}"))
        is_inside = self.reaches_boundary is False
        return [
            *rows,
            ("holds for", "every larger lattice too" if is_inside else "this Hamiltonian"),
            (
                "strings",
                f"{len(self.lower_witness)} in O, {len(self.upper_witness)} in Y",
                "O proves the lower bound, and Y the upper",
            ),
            ("symmetry", self.symmetry, "used to save work"),
        ]


def _rounded_down(time: float) -> str:
    if not 0 < time < math.inf:
        return f"{time:g}"
    unit = 10.0 ** (math.floor(math.log10(time)) - 2)
    return f"{math.floor(time / unit) * unit:.3g}"


def _rounded(bound: float, outward: int) -> str:
    """To six decimals, so that what is printed is still a bound."""
    return f"{outward * math.ceil(outward * bound * 1e6) / 1e6 + 0.0:.6f}"
