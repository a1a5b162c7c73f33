"""Bounds on the time average of an autocorrelation, with the operators that prove them."""

import math
from dataclasses import dataclass, replace
from typing import Any

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.results.display import html_table
from liouv.results.divided import whole
from liouv.results.result import Saveable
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

    Examples
    --------
    >>> import liouv
    >>> H = liouv.models.heisenberg(21, 3, seed=1)
    >>> first, *_, last = liouv.certify(H, max_basis=50).history
    >>> first.basis_size, last.upper < first.upper
    (4, True)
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
class Certificate(Saveable):
    """What `certify` proves of M(T), the average of C(t) = ⟨A(t), A⟩ with the weight e^(-t/T) / T.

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
    stop_reason
        "complete", "exact", "exhausted", "target", "time", "memory" or "callback"; "running" in a
        checkpoint. The bounds hold whatever it is.
    warnings
        What needs a second look.
    time, reference, site
        T; A, traceless and normalised; and its site, if it has only one.
    hamiltonian, lattice, parameters
        What `certify` was given. `parameters` holds its options by name.
    symmetry
        "quarter turn" if the witnesses had one unknown for each of that turn's orbits, else "none".
    solver, ranks, seconds, timings, versions
        As for `Result`.

    Examples
    --------
    >>> import liouv
    >>> certificate = liouv.certify({"Z0": 4, "X0": 3}, site=0)
    >>> round(certificate.lower, 9), round(certificate.upper, 9), certificate.stop_reason
    (0.64, 0.64, 'exact')
    """

    lower: float
    upper: float
    ceiling: float
    lower_witness: Operator
    upper_witness: Operator
    history: tuple[Bounds, ...]
    basis_size: int
    overlap: float | None
    reaches_boundary: bool | None
    stop_reason: str
    warnings: tuple[str, ...]
    time: float
    reference: Operator
    site: int | None
    hamiltonian: Operator | Circuit
    lattice: Lattice | None
    parameters: dict[str, Any]
    symmetry: str
    solver: str
    ranks: int
    seconds: float
    timings: dict[str, float]
    versions: dict[str, str]

    @property
    def above_ceiling(self) -> bool | None:
        """Whether the l-bit has more overlap than any conserved operator; None without one."""
        return None if self.overlap is None else self.overlap > self.ceiling + _DECISIVE

    def gathered(self) -> "Certificate":
        """Join the pieces of divided witnesses. Collective, if they are divided.

        Returns
        -------
        Certificate
            This certificate with whole witnesses on every rank.

        Examples
        --------
        >>> import liouv
        >>> liouv.certify({"Z0": 4, "X0": 3}, site=0, divided=True).gathered().upper_witness.sites
        array([0])
        """
        lower, upper = whole(self.lower_witness), whole(self.upper_witness)
        return replace(self, lower_witness=lower, upper_witness=upper)

    def __repr__(self) -> str:
        return "\n".join(f"{name:<18} {value}" for name, value in self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        terms, for_ever = self.reference.largest(3).to_dict(), self.time == math.inf
        rows = {
            "reference": ", ".join(terms) + ", ..." * (len(self.reference) > len(terms)),
            "bounds on": "the plateau" if for_ever else f"the average over T = {self.time:g}",
            **({"quasienergy": "pi"} if self.parameters.get("quasienergy") else {}),
            "lower": _rounded(self.lower, -1),
            "upper": _rounded(self.upper, 1),
        }
        if not for_ever:
            rows["ceiling"] = _rounded(self.ceiling, 1)
        if self.overlap is not None:
            rows["l-bit's overlap"] = f"{self.overlap:.6f}, " + (
                "above the ceiling: no conserved operator has so much"
                if self.above_ceiling
                else "within the ceiling, which does not refute it"
            )
        rows["holds for"] = (
            "every larger lattice too" if self.reaches_boundary is False else "this Hamiltonian"
        )
        rows |= {
            "strings": f"{len(self.lower_witness)} in O, {len(self.upper_witness)} in Y",
            "symmetry": self.symmetry,
            "stopped": self.stop_reason,
            "solver": f"{self.solver} on {self.ranks} rank{'s' * (self.ranks > 1)}",
            "seconds": f"{self.seconds:.3f}",
        }
        return [*rows.items(), *(("warning", text) for text in self.warnings)]


def _rounded(bound: float, outward: int) -> str:
    """To six decimals, so that what is printed is still a bound."""
    return f"{outward * math.ceil(outward * bound * 1e6) / 1e6 + 0.0:.6f}"
