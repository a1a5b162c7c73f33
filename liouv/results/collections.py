"""Results that hold several operators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.operator import Operator
from liouv.linalg.symmetry.translates import Translates
from liouv.results.base import Grown, Saveable, left_out
from liouv.results.display import Row, Summary, figure_text, leading_terms
from liouv.results.eigenbasis import Eigenbasis
from liouv.results.result import Result
from liouv.results.trees import storable

storable(Translates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LbitSet(Saveable, Summary):
    """Several l-bits of one Hamiltonian, as `find_lbits` and `exact_lbits` return them.

    Attributes
    ----------
    results
        One per start, in their order.
    mutual_commutators, mutual_errors
        ‖[τ_i, τ_j]‖², and its standard error where it is an estimate; 0 where it is exact.
    overlaps
        <τ_i, τ_j>.
    duplicates
        The pairs (i, j) that are largely the same operator.
    warnings, seconds
        What needs a second look, and the wall time of the whole call.
    """

    results: Sequence[Result]
    mutual_commutators: np.ndarray
    mutual_errors: np.ndarray
    overlaps: np.ndarray
    duplicates: list[list[int]]
    warnings: tuple[str, ...]
    seconds: float

    @property
    def operators(self) -> list[Operator]:
        """The normalised τ of each result."""
        return [result.operator for result in self.results]

    def rows(self) -> list[Row]:
        count, seconds = len(self.results), ("seconds", f"{self.seconds:.3f}", "of wall time")
        if isinstance(self.results, Eigenbasis):  # whose figures would need every string
            return [("l-bits", f"{count}, exact", "from the eigenvectors of H"), seconds]
        worst = self.mutual_commutators.argmax()
        mutual = figure_text(self.mutual_commutators.flat[worst], self.mutual_errors.flat[worst])
        mean = np.mean([result.objective for result in self.results])
        overlap = np.abs(self.overlaps - np.eye(count)).max()
        return [
            *left_out(self.results[0].hamiltonian),
            ("l-bits", count, "one for each start"),
            ("mean Z", f"{mean:.4e}", "of the sums that were minimised; 0 if exact"),
            ("largest mutual commutator norm", mutual, "‖[τᵢ, τⱼ]‖², a squared norm"),
            ("largest overlap", f"{overlap:.4e}", "|⟨τᵢ, τⱼ⟩| of two l-bits; 0 if independent"),
            seconds,
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SlowOperators(Grown):
    """The lowest eigenpairs of C_H in a basis, as `slow_operators` returns them.

    It also has the attributes of every `Grown` result.

    Attributes
    ----------
    operators, commutator_norms
        Orthonormal operators and the exact ‖[H, O]‖² of each, ascending. With a momentum, an
        operator is written out on the whole lattice each time that it is asked for.
    basis_size
        The number of unknowns: strings or, with a momentum or a sector, orbits of strings.
    history
        For each basis, a dict of its "basis_size", its "commutator_norms", the eigensolver's
        "method" and its "seconds".
    """

    operators: Sequence[Operator]
    commutator_norms: np.ndarray

    @property
    def momentum(self) -> tuple[float, ...] | None:
        """In radians per cell, for each periodic direction, between -π and π."""
        momentum = self.parameters.get("momentum")
        return None if momentum is None else tuple(momentum)

    @property
    def sector(self) -> dict[str, int]:
        """The sign of the operators under each symmetry that was asked for."""
        return dict(self.parameters.get("sector", {}))

    @property
    def densities(self) -> tuple[Operator, ...]:
        """For each operator O, the q with O = the Hermitian part of Σ_r exp(i k·r) q_r / √cells.

        q_r is q moved by r cells, and q does not grow with the lattice. Without a momentum it is O.
        """
        operators = self.operators
        return operators.densities if isinstance(operators, Translates) else tuple(operators)

    def overlaps(self, operator: Operator) -> np.ndarray:
        """The inner product of each of `operators` with `operator`, without writing them out.

        `operator` is on the whole lattice, as a total current is.
        """
        if isinstance(self.operators, Translates):
            return self.operators.overlaps(operator)
        return np.array([found.inner(operator) for found in self.operators])

    def figures(self) -> list[Row]:
        kinds = [f"{name} {sign:+d}" for name, sign in self.sector.items()]
        if self.momentum is not None:
            kinds.insert(0, f"momentum {' '.join(f'{part:.6g}' for part in self.momentum)}")
        basis = f"orbits with {', '.join(kinds)}" if kinds else "strings"
        rows: list[Row] = [
            ("found", f"{len(self.operators)} slow operators in {self.basis_size} {basis}")
        ]
        for value, density in zip(self.commutator_norms, self.densities, strict=True):
            meaning = f"‖[H, O]‖², a squared norm, for the O led by {leading_terms(density)}"
            rows.append(("commutator norm", f"{value:.4e}", meaning))
        return rows
