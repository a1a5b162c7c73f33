"""The matrices and figures of a given operator, without a search."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from liouv.algebra.labels import format_labels, label_phases, parse_labels
from liouv.algebra.operator import Operator, check_same_kind, wrap
from liouv.assembly.rows import CommutatorRows, SquareRows
from liouv.errors import check_real
from liouv.io.libraries import as_operator
from liouv.objective.binarity import BinarityPart, BinarityTerm
from liouv.objective.commutator import CommutatorPart, CommutatorTerm
from liouv.objective.norms import image_norm, measure_binarity
from liouv.objective.objective import Objective
from liouv.objective.terms import Point
from liouv.ranks.world import team_of
from liouv.search.frames import Frame
from liouv.search.inputs import check_same_on_all_ranks, checked_hamiltonian, hermitian
from liouv.solvers.backend import sum_owned_rows
from liouv.solvers.choice import open_backend
from liouv.solvers.petsc_matrices import SummedProduct, distributed_matrix

_MAX_UNSCREENED = 30_000


class Evaluation(NamedTuple):
    """The figures of a normalised operator, and the norm that it had."""

    commutator_norm: float
    binarity: float
    binarity_error: float
    norm: float


def evaluate(
    hamiltonian: Any, operator: Any, *, exact_binarity: bool | None = None, comm: Any = None
) -> Evaluation:
    """‖[H, τ]‖² and ‖τ² - I‖² of a Hermitian τ, once normalised. Needs no PETSc.

    >>> evaluate({"X0 X1": 0.5}, {"Z0": 3})
    Evaluation(commutator_norm=1.0, binarity=0.0, binarity_error=0.0, norm=3.0)
    """
    team = team_of(comm)
    with team.together():
        hamiltonian, operator = checked_hamiltonian(hamiltonian), as_operator(operator)
        hermitian("the operator", operator)
        check_same_kind(hamiltonian, operator)
        check_same_on_all_ranks(team, Hamiltonian=hamiltonian, operator=operator)
        frame = Frame([hamiltonian, operator])
        point = frame.encode(operator)
        point = Point(point.basis, np.ascontiguousarray(point.coefficients.real)).normalised()
        commutator_norm = image_norm(frame.table(hamiltonian), point, team)
        binarity = measure_binarity(point, team, exact_binarity)
        return Evaluation(commutator_norm, *binarity, operator.norm())


class Matrices:
    """The unscreened matrices of Z at τ = Σ coefficients[a] basis[a], as PETSc matrices.

    τ is not normalised. Use it in a ``with`` block, or call `close`. On several ranks every call
    is collective, and the row labels are those of this rank's rows. A fermion label stands for
    its Hermitian string: "A0 B1" for i A0 B1.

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
    """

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
        with team.together(), open_backend("petsc", team, {}) as backend:
            hamiltonian, tau = checked_hamiltonian(hamiltonian), _in_basis(basis, coefficients)
            check_same_kind(hamiltonian, tau)
            check_same_on_all_ranks(team, Hamiltonian=hamiltonian, operator=tau)
            self._frame = Frame([hamiltonian, tau])
            point = self._frame.encode(tau)
            alpha = check_real("alpha", alpha, positive=True)
            terms = [
                CommutatorTerm("commutator", alpha, [self._frame.table(hamiltonian)]),
                BinarityTerm(check_real("beta", beta, positive=True)),
            ]
            unscreened = Point(point.basis, np.ones(len(point)))
            self._objective = objective = Objective(terms, unscreened, backend, np.inf)
            self.value = objective.evaluate(point.coefficients)
            self.gradient = objective.gradient()
            commutator = cast(CommutatorPart, objective.parts["commutator"])
            square = cast(BinarityPart, objective.parts["binarity"])
            self.liouvillian, self.liouvillian_rows = self._labelled(commutator.rows[0])
            self.anticommutator, self.anticommutator_rows = self._labelled(square.rows)
            rows = sum_owned_rows(commutator.commutant / (2 * alpha), objective.layout, team)
            with team.inside_library():
                self.commutant = distributed_matrix(rows, objective.layout, team)
                self.hessian = _Hessian(objective).create_matrix()

    def hessian_product(self, vector: Any) -> np.ndarray:
        """The Hessian times an array with one entry per string."""
        with self._team.together():
            values = np.array(vector, float)
            if values.shape != self.gradient.shape:
                raise ValueError(f"the vector needs {len(self.gradient)} entries")
            return self._team.sum(self._objective.hessian_share(values, exact=True))

    def close(self) -> None:
        for matrix in (self.liouvillian, self.anticommutator, self.commutant, self.hessian):
            matrix.destroy()
        self._objective.close()

    def __enter__(self) -> "Matrices":
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _labelled(self, rows: CommutatorRows | SquareRows) -> tuple[Any, list[str]]:
        strings, signs = rows.strings(np.arange(rows.matrix.shape[0]))
        signed = sparse.csr_array(rows.matrix, copy=True)
        signed.data *= np.repeat(signs, np.diff(signed.indptr))
        with self._team.inside_library():
            matrix = distributed_matrix(signed, self._objective.layout, self._team)
        return matrix, format_labels(strings.placed_on(self._frame.sites))


class _Hessian(SummedProduct):
    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.layout, objective.team)
        self.product = lambda vector: objective.hessian_share(vector, exact=True)

    def mult(self, _matrix: Any, source: Any, target: Any) -> None:
        with self._team.together():
            super().mult(_matrix, source, target)
            self.raise_held_error()

    multTranspose = mult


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
