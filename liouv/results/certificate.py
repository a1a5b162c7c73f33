"""Bounds on the time average of an autocorrelation, with the operators that prove them."""

import math
from dataclasses import dataclass

from liouv.algebra.operator import Operator
from liouv.results.base import Grown
from liouv.results.display import Row, leading_terms
from liouv.results.trees import storable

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
        T; A, traceless and normalised; and its site, if it has only one.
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

    @property
    def above_ceiling(self) -> bool | None:
        """Whether the l-bit has more overlap than any conserved operator; None without one."""
        return None if self.overlap is None else self.overlap > self.ceiling + _DECISIVE

    def figures(self) -> list[Row]:
        for_ever = self.time == math.inf
        rows: list[Row] = [
            ("reference", leading_terms(self.reference)),
            ("bounds on", "the plateau" if for_ever else f"the average over T = {self.time:g}"),
            ("lower", _rounded(self.lower, -1)),
            ("upper", _rounded(self.upper, 1)),
        ]
        if not for_ever:
            rows.append(("ceiling", _rounded(self.ceiling, 1)))
        if self.overlap is not None:
            verdict = "within the ceiling, which does not refute it"
            if self.above_ceiling:
                verdict = "above the ceiling: no conserved operator has so much"
            rows.append(("l-bit's overlap", f"{self.overlap:.6f}, {verdict}"))
        is_inside = self.reaches_boundary is False
        return [
            *rows,
            ("holds for", "every larger lattice too" if is_inside else "this Hamiltonian"),
            ("strings", f"{len(self.lower_witness)} in O, {len(self.upper_witness)} in Y"),
            ("symmetry", self.symmetry),
        ]


def _rounded(bound: float, outward: int) -> str:
    """To six decimals, so that what is printed is still a bound."""
    return f"{outward * math.ceil(outward * bound * 1e6) / 1e6 + 0.0:.6f}"
