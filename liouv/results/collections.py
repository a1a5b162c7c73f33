"""Results that hold several operators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.results.result import Result, Saveable, figure_text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LbitSet(Saveable):
    """Several l-bits of one Hamiltonian.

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
    """

    results: tuple[Result, ...]
    mutual_commutators: np.ndarray
    mutual_errors: np.ndarray
    overlaps: np.ndarray
    duplicates: list[list[int]]
    warnings: tuple[str, ...]
    seconds: float

    @property
    def operators(self) -> list[Operator]:
        return [result.operator for result in self.results]

    def __repr__(self) -> str:
        count = len(self.results)
        worst = self.mutual_commutators.argmax()
        rows = {
            "l-bits": count,
            "mean Z": f"{np.mean([result.objective for result in self.results]):.4e}",
            "largest mutual commutator norm": figure_text(
                self.mutual_commutators.flat[worst], self.mutual_errors.flat[worst]
            ),
            "largest overlap": f"{np.abs(self.overlaps - np.eye(count)).max():.4e}",
            "seconds": f"{self.seconds:.3f}",
        }
        lines = [f"{name:<32}{value}" for name, value in rows.items()]
        return "\n".join(lines + [f"{'warning':<32}{text}" for text in self.warnings])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SlowOperators(Saveable):
    """The lowest eigenpairs of C_H in a basis.

    Attributes
    ----------
    operators, commutator_norms
        Orthonormal operators and the exact ‖[H, O]‖² of each, ascending.
    history
        The basis size and the commutator norms after each expansion.
    """

    operators: tuple[Operator, ...]
    commutator_norms: np.ndarray
    basis_size: int
    history: list[dict[str, Any]]
    stop_reason: str
    hamiltonian: Operator
    parameters: dict[str, Any]
    versions: dict[str, str]
    solver: str
    seconds: float

    def __repr__(self) -> str:
        lines = [f"{len(self.operators)} slow operators in {self.basis_size} strings"]
        for value, operator in zip(self.commutator_norms, self.operators, strict=True):
            leading = ", ".join(operator.largest(3).to_dict())
            lines.append(f"commutator norm {value:.4e}  largest terms: {leading}")
        return "\n".join(lines)
