"""The PETSc matrices of Z at a given operator, without a search."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from liouv.algebra.labels import format_labels, label_phases, parse_labels
from liouv.algebra.operator import Operator, check_same_kind, wrap
from liouv.algebra.strings import Strings
from liouv.errors import check_real
from liouv.linalg.assembly.anticommutator import Anticommutator
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.liouvillian import Liouvillian
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.products.records import other_of
from liouv.linalg.solvers.backend import Matrix
from liouv.linalg.solvers.choice import open_backend
from liouv.linalg.solvers.petsc_matrices import PetscMatrix, ShellProduct
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.ranks.petsc_runtime import petsc_lock, start
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.inputs import check_same_on_all_ranks, checked_hamiltonian
from liouv.search.objective.binarity import AssembledBinarity, Binarity
from liouv.search.objective.image import AssembledImageNorm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Objective, Terms

_MAX_UNSCREENED = 30_000  # strings, whose L̄_O has half a billion entries
_MATRICES = ("liouvillian", "commutant", "anticommutator", "hessian")


class Matrices:
    """The unscreened matrices of Z at τ = Σ coefficients[a] basis[a], as parallel PETSc matrices.

    They are assembled as a search assembles them, in plain strings and with every row. τ is not
    normalised. A fermion label stands for its Hermitian string: "A0 B1" for i A0 B1.

    Use it in a ``with`` block, or call `close`. On several ranks every call is collective, and the
    row labels are those of this rank's rows.

    Parameters
    ----------
    hamiltonian
        As for `find_lbit`.
    basis
        The labels of 1 to 30,000 distinct strings, without the identity.
    coefficients
        One real number for each label.
    alpha, beta
        The weights of the commutator norm and of the binarity in Z.
    comm
        The ranks among which the rows are divided. By default the world.

    Attributes
    ----------
    liouvillian, liouvillian_rows
        L_H, which takes coefficients to those of [H, τ] / i, and the label of each row.
    commutant
        C_H = L_Hᵀ L_H.
    anticommutator, anticommutator_rows
        L̄_O, which takes v to the coefficients of {τ, Σ v_a O_a}, and the label of each row.
    value, gradient, hessian
        Z, its gradient as an array, and its Hessian as a shell matrix.

    Examples
    --------
    >>> with Matrices({"X0 X1": 0.5}, ["Z0", "Z1"], [0.6, 0.8]) as matrices:
    ...     matrices.commutant.getSize(), sorted(matrices.liouvillian_rows)
    ((2, 2), ['X0 Y1', 'Y0 X1'])
    """

    liouvillian: Any
    commutant: Any
    anticommutator: Any
    hessian: Any

    def __init__(
        self,
        hamiltonian: Any,
        basis: Sequence[str],
        coefficients: Any,
        *,
        alpha: float = 1.0,
        beta: float = 1.0,
        comm: Any = None,
    ) -> None:
        self._team = team = team_of(comm)
        with (
            guarded(deferring=team.size > 1),
            team.together(),
            open_backend("petsc", team, {}) as backend,
        ):
            hamiltonian, tau = checked_hamiltonian(hamiltonian), _in_basis(basis, coefficients)
            check_same_kind(hamiltonian, tau)
            check_same_on_all_ranks(team, Hamiltonian=hamiltonian, operator=tau)
            alpha, beta = (
                check_real(*item, positive=True) for item in (("alpha", alpha), ("beta", beta))
            )
            numbering = Numbering([hamiltonian, tau])
            whole, bracket = numbering.encode(tau), numbering.bracket(hamiltonian)
            self._ours = np.array_split(np.arange(len(whole)), team.size)[team.rank]
            piece = whole.take(self._ours)
            columns = Basis.of(piece.strings, Orbits(), team)

            liouvillian = Liouvillian([bracket.products(piece.strings)], columns, whole=True)
            square = Anticommutator(columns, np.ones(len(piece)), np.inf, identity_row=True)
            terms = Terms(bracket, alpha, Binarity(beta))
            first = AssembledImageNorm(terms.image, columns, liouvillian, backend)
            second = AssembledBinarity(beta, columns, square, backend)
            self._objective = objective = Objective(terms, backend)
            objective.assembled = {terms.image: first, terms.constraint: second}
            self.value = objective.evaluate(piece.coefficients)
            self.gradient = team.concatenate(objective.gradient())

            def labels(rows: DividedRows, origins: np.ndarray, others: Strings) -> list[str]:
                strings = whole.strings.times(origins >> 32, others, other_of(origins))
                rows.scale(1.0 - (strings.phases & 2))  # to the Hermitian string of each label
                return format_labels(strings.placed_on(numbering.sites))

            partners = whole.strings.take(np.arange(2 * len(whole)) >> 1)
            self.liouvillian_rows = labels(
                liouvillian.rows, liouvillian.origins, bracket.table.strings
            )
            self.anticommutator_rows = labels(square.rows, square.origins, partners)
            with team.inside_library():
                self.liouvillian, self.commutant, self.anticommutator = map(
                    _copy, (first.liouvillian, first.commutant, second.anticommutator)
                )
                self.hessian = _Hessian(objective).create_matrix(columns.layout)
                # On several ranks, PETSc frees the matrices that were dropped only when asked.
                if clean_up := getattr(start().PETSc, "garbage_cleanup", None):
                    clean_up(self.hessian.getComm())

    def hessian_product(self, vector: Any) -> np.ndarray:
        """Apply the Hessian of Z. Collective.

        Parameters
        ----------
        vector
            An array with one entry for each string, whole on every rank.

        Returns
        -------
        numpy.ndarray
            The product, whole on every rank.

        Examples
        --------
        >>> with Matrices({"X0 X1": 0.5}, ["Z0"], [1.0]) as matrices:
        ...     matrices.hessian_product([1]).round(9).tolist()
        [10.0]
        """
        start()  # raises if the program has finalised PETSc
        with guarded(deferring=self._team.size > 1), petsc_lock, self._team.together():
            values = np.array(vector, float)
            if values.shape != self.gradient.shape:
                raise ValueError(f"the vector needs {len(self.gradient)} entries")
            return self._team.concatenate(self._objective.hessian_product(values[self._ours], True))

    def close(self) -> None:
        """Let go of the matrices. One that the program still holds stays usable.

        Examples
        --------
        >>> matrices = Matrices({"X0 X1": 0.5}, ["Z0"], [1.0])
        >>> commutant = matrices.commutant
        >>> matrices.close()
        >>> commutant.getSize()
        (1, 1)
        """
        for name in (*_MATRICES, "_objective"):
            vars(self).pop(name, None)

    def __getattr__(self, name: str) -> Any:
        if name in (*_MATRICES, "_objective"):
            raise ValueError("these Matrices are closed; use them inside their `with` block")
        raise AttributeError(f"Matrices have no attribute {name!r}")

    def __enter__(self) -> "Matrices":
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()


class _Hessian(ShellProduct):
    def __init__(self, objective: Objective[Any]) -> None:
        self._team = objective.team
        self.product = lambda vector: objective.hessian_product(vector, True)

    def mult(self, _owner: Any, source: Any, target: Any) -> None:
        with self._team.together():
            super().mult(_owner, source, target)
            self.raise_held_error()

    multTranspose = mult


def _copy(matrix: Matrix) -> Any:
    """The program may change or destroy this one, while the Hessian goes on using the original."""
    original = cast(PetscMatrix, matrix).mat
    copy = original.duplicate(copy=True)
    copy.setName(original.getName())
    return copy


def _in_basis(basis: Sequence[str], coefficients: Any) -> Operator:
    if isinstance(basis, str):
        raise TypeError(f"basis must be a list of labels, not {basis!r}")
    strings, phases = parse_labels(basis)
    values = np.asarray(coefficients)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError("the coefficients must be real and finite")
    if values.shape != (len(strings),) or not 0 < len(strings) <= _MAX_UNSCREENED:
        raise ValueError(
            f"give 1 to {_MAX_UNSCREENED:,} labels, since L̄_O grows with their square, and as "
            f"many coefficients; there are {len(strings)} and {values.size}"
        )
    if len(np.unique(strings.first_occurrences())) < len(strings) or not strings.lengths.all():
        raise ValueError("the basis must hold distinct strings, and not the identity")
    if np.any((phases * label_phases(strings)).real < 0):
        raise ValueError("write the Majoranas of a label in ascending order")
    return wrap(strings, values.astype(float))
