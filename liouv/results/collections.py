"""Results that hold several operators."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.linalg.symmetry.translates import Translates
from liouv.results.eigenbasis import Eigenbasis
from liouv.results.result import Result, Saveable, figure_text
from liouv.results.trees import storable

storable(Translates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LbitSet(Saveable):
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

    Examples
    --------
    >>> import liouv
    >>> lbits = liouv.find_lbits({"Z0": 2, "Z1": -1, "X0 X1": 0.2, "Y0 Y1": 0.2})
    >>> [result.site for result in lbits.results], lbits.overlaps.shape, lbits.duplicates
    ([0, 1], (2, 2), [])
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

    def __repr__(self) -> str:
        return "\n".join(f"{name:<32}{text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        if isinstance(self.results, Eigenbasis):
            return _table(None, self._rows())
        each = (
            (index, one.site, f"{one.commutator_norm:.4e}", one.binarity_text, one.basis_size)
            for index, one in enumerate(self.results)
        )
        heads = ("l-bit", "site", "commutator norm", "binarity", "strings")
        return _table(None, self._rows()) + _table(heads, each)

    def _rows(self) -> list[tuple[str, Any]]:
        count, cautions = len(self.results), [("warning", text) for text in self.warnings]
        if isinstance(self.results, Eigenbasis):  # whose figures would need every string
            return [("l-bits", f"{count}, exact"), ("seconds", f"{self.seconds:.3f}"), *cautions]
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
        return [*rows.items(), *cautions]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SlowOperators(Saveable):
    """The lowest eigenpairs of C_H in a basis, as `slow_operators` returns them.

    Attributes
    ----------
    operators, commutator_norms
        Orthonormal operators and the exact ‖[H, O]‖² of each, ascending. With a momentum, an
        operator is written out on the whole lattice each time that it is asked for.
    basis_size
        The number of unknowns: strings or, with a momentum or a sector, orbits of strings.
    history
        The basis size, the commutator norms and the eigensolver's method, for each basis.
    stop_reason
        "complete"; or, for a basis that stopped growing early, "exhausted" if no string would lower
        a value by more than rounding, and "memory" if a larger one would not fit.
    hamiltonian, parameters
        What the search was given.
    solver, seconds, versions
        How it ran: the solver's name, the wall time and the packages' versions.

    Examples
    --------
    >>> import liouv
    >>> found = liouv.slow_operators({"X0 X1": 1, "Z0": 2}, support=1)
    >>> list(found.operators[0].largest(1).to_dict()), round(float(found.commutator_norms[0]), 9)
    (['X1'], 0.0)
    """

    operators: Sequence[Operator]
    commutator_norms: np.ndarray
    basis_size: int
    history: list[dict[str, Any]]
    stop_reason: str
    hamiltonian: Operator | Circuit
    parameters: dict[str, Any]
    versions: dict[str, str]
    solver: str
    seconds: float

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
        """The inner product of each operator found with `operator`, without writing them out.

        Parameters
        ----------
        operator
            On the whole lattice, such as a total current.

        Returns
        -------
        numpy.ndarray
            One number for each of `operators`.

        Examples
        --------
        >>> import liouv
        >>> ring = liouv.models.xxz(100, 0, delta=0.5)
        >>> found = liouv.slow_operators(ring, 2, support=2, momentum=0)
        >>> round(float(sum(found.overlaps(ring / ring.norm()) ** 2)), 9)  # H is one of the two
        1.0
        """
        if isinstance(self.operators, Translates):
            return self.operators.overlaps(operator)
        return np.array([found.inner(operator) for found in self.operators])

    def __repr__(self) -> str:
        lines = (
            f"commutator norm {value}  largest terms: {terms}" for value, terms in self._rows()
        )
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        rows = ((index, *row) for index, row in enumerate(self._rows()))
        return _table(("operator", "commutator norm", "largest terms"), rows, self._title())

    def _title(self) -> str:
        kinds = [f"{name} {sign:+d}" for name, sign in self.sector.items()]
        if self.momentum is not None:
            kinds.insert(0, f"momentum {' '.join(f'{part:.6g}' for part in self.momentum)}")
        basis = f"orbits with {', '.join(kinds)}" if kinds else "strings"
        return f"{len(self.operators)} slow operators in {self.basis_size} {basis}"

    def _rows(self) -> list[tuple[str, str]]:
        return [
            (f"{value:.4e}", ", ".join(density.largest(3).to_dict()))
            for value, density in zip(self.commutator_norms, self.densities, strict=True)
        ]


def _table(heads: Sequence[str] | None, rows: Iterable[Sequence[Any]], caption: str = "") -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (html.escape(str(cell)) for cell in cells)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align: left">{t}</{tag}>' for t in texts)
            + "</tr>"
        )

    top = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    top += line("th", heads) if heads else ""
    return f"<table>{top}{''.join(line('td', row) for row in rows)}</table>"
