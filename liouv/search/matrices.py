"""The PETSc matrices of Z in a given basis, without a search."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.labels import format_labels, label_phases, parse_labels
from liouv.algebra.operator import Operator, arrays_of, check_same_kind, wrap
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.errors import BasisTooLargeError, check_real
from liouv.linalg.assembly.anticommutator import Anticommutator
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.commutant import commutant_of
from liouv.linalg.assembly.liouvillian import Liouvillian
from liouv.linalg.products.records import ProductSource, column_of, other_of
from liouv.linalg.products.sums import total
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.choice import open_backend
from liouv.linalg.solvers.petsc_matrices import ShellProduct, aij_matrix, petsc_comm
from liouv.linalg.symmetry.orbits import Orbits
from liouv.results import Result
from liouv.runtime.process.heap import give_back, giving_back
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.ranks.petsc_runtime import petsc_lock, start
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.inputs import check_same_on_all_ranks, checked_quasienergy, checked_subject
from liouv.search.objective.binarity import AssembledBinarity, Binarity
from liouv.search.objective.image import AssembledImageNorm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Objective, Terms

_MAX_UNSCREENED = 30_000  # strings, whose L̄_O has half a billion entries
_EAGER_UP_TO = 1000  # strings; then all is cheap to build at once, and any one rank may read it
_PASSES, _ONE_PASS_UP_TO = 3, 300_000  # all products at once would take more memory than L_H
_ROWS_AT_ONCE = 200_000  # whose strings are built together
_LOST = 1e-24  # of a column's squared norm: what a circuit's exact column may lack


class Matrices:
    """The unscreened matrices of Z at τ = Σ coefficients[a] basis[a], as parallel PETSc matrices.

    Each is assembled when it is first asked for, in plain strings and with every row. τ is not
    normalised. A fermion label stands for its Hermitian string: "A0 B1" for i A0 B1.

    Use it in a ``with`` block, or call `close`. On several ranks every call is collective, and so
    is the first use of an attribute if the basis has over 1,000 strings. The row labels are those
    of this rank's rows.

    Parameters
    ----------
    hamiltonian
        H or a circuit, as for `find_lbit`. Or a `Result`, which brings all other arguments.
    basis
        The labels of distinct strings, without the identity. Or an `Operator` or a `Result`, which
        brings its coefficients.
    coefficients
        One real number for each string. L_H and C_H need none. All else needs them, and a basis of
        at most 30,000 strings, since L̄_O grows with their square.
    alpha, beta
        The weights of the commutator norm and of the binarity in Z. By default 1.
    quasienergy
        For a circuit U: 0, the default, or "pi". Then U†τU ∓ τ takes the place of [H, τ] / i.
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

    def __init__(
        self,
        hamiltonian: Any,
        basis: Any = None,
        coefficients: Any = None,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        quasienergy: float | str | None = None,
        comm: Any = None,
    ) -> None:
        self._team = team = team_of(comm)
        self._is_open = True
        with self._working():
            given = {"alpha": alpha, "beta": beta, "quasienergy": quasienergy}
            settings: dict[str, Any] = {"alpha": 1.0, "beta": 1.0, "quasienergy": 0}
            if isinstance(hamiltonian, Result):
                settings |= hamiltonian.parameters
                basis = hamiltonian if basis is None else basis
                hamiltonian = hamiltonian.hamiltonian
            settings |= {name: value for name, value in given.items() if value is not None}
            alpha = check_real("alpha", settings["alpha"], positive=True)
            beta = check_real("beta", settings["beta"], positive=True)
            quasienergy = checked_quasienergy(settings["quasienergy"])
            subject = checked_subject(hamiltonian)
            if quasienergy and not isinstance(subject, Circuit):
                raise ValueError("a quasienergy of π needs a circuit, and this is a Hamiltonian")
            tau, self._has_coefficients = _in_basis(basis, coefficients)
            check_same_kind(terms_behind(subject), tau)
            check_same_on_all_ranks(team, Hamiltonian=subject, operator=tau)

            self._numbering = numbering = Numbering([subject, tau])
            self._terms = Terms(numbering.generator(subject, quasienergy), alpha, Binarity(beta))
            self._whole = numbering.encode(tau)
            self._ours = np.array_split(np.arange(len(tau)), team.size)[team.rank]
            ours = self._whole.take(self._ours) if team.size > 1 else self._whole
            self._basis = Basis.of(ours.strings, Orbits(), team)
            self._passes = _PASSES if len(tau) > _ONE_PASS_UP_TO else 1
        if team.size > 1 and len(tau) <= _EAGER_UP_TO:
            names = ["liouvillian", "liouvillian_rows", "commutant"]
            if self._has_coefficients:
                names += ["anticommutator_rows", "value", "gradient", "hessian"]
            for name in names:
                getattr(self, name)

    @property
    def liouvillian(self) -> Any:
        return self._liouvillian[0]

    @cached_property
    def liouvillian_rows(self) -> list[str]:
        return self._labels(self._liouvillian[1]())

    @cached_property
    def commutant(self) -> Any:
        with self._working():
            assembled = self._assembled()
            triangle = commutant_of(assembled.rows, assembled.lone_squares)
            del assembled
            give_back()
            return self._handed_out(triangle.to_scipy(), f"C_{self._terms.generator.name}")

    @property
    def anticommutator(self) -> Any:
        return self._anticommutator[0]

    @cached_property
    def anticommutator_rows(self) -> list[str]:
        return self._labels(self._anticommutator[1]())

    @cached_property
    def value(self) -> float:
        return self._evaluated[1]

    @cached_property
    def gradient(self) -> np.ndarray:
        return self._evaluated[2]

    @cached_property
    def hessian(self) -> Any:
        objective = self._evaluated[0]
        with self._working(), self._team.inside_library():
            return _Hessian(objective).create_matrix(self._basis.layout)

    def hessian_product(self, vector: Any) -> np.ndarray:
        """Apply the Hessian of Z to an array that every rank holds whole. Collective."""
        objective = self._evaluated[0]
        start()  # raises if the program has finalised PETSc
        with guarded(deferring=self._team.size > 1), petsc_lock, self._team.together():
            values = np.array(vector, float)
            if values.shape != self.gradient.shape:
                raise ValueError(f"the vector needs {len(self.gradient)} entries")
            return self._team.concatenate(objective.hessian_product(values[self._ours], True))

    def close(self) -> None:
        """Let go of the matrices. One that the program still holds stays usable."""
        self._is_open = False
        for name in ("_liouvillian", "commutant", "_anticommutator", "hessian", "_evaluated"):
            vars(self).pop(name, None)

    def __enter__(self) -> "Matrices":
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    @contextmanager
    def _working(self) -> Iterator[Backend]:
        if not self._is_open:
            raise ValueError("these Matrices are closed; use them inside their `with` block")
        team = self._team
        with (
            guarded(deferring=team.size > 1),
            team.together(),
            giving_back(),
            open_backend("petsc", team, {}) as backend,
        ):
            yield backend
            # On several ranks, PETSc frees the matrices that were dropped only when asked.
            if clean_up := getattr(start().PETSc, "garbage_cleanup", None):
                with team.inside_library():
                    clean_up(petsc_comm(team))

    def _source(self) -> ProductSource:
        return self._terms.generator.products(self._basis.strings)

    def _assembled(self) -> Liouvillian:
        """As a search assembles it, which is without the rows that only add to C's diagonal."""
        source = self._source()
        assembled = Liouvillian([source], self._basis, labelled=False, passes=self._passes)
        if self._team.any(np.max(source.dropped, initial=0) > _LOST):
            raise BasisTooLargeError(
                "the circuit spreads these strings too far for exact matrices; take fewer or "
                "shorter strings, or a shallower circuit"
            )
        return assembled

    @cached_property
    def _liouvillian(self) -> tuple[Any, Any]:
        """The matrix, and a function that gives the strings of our rows."""
        generator = self._terms.generator
        with self._working():
            if generator.has_long_columns:
                return self._by_columns()
            assembled = Liouvillian([self._source()], self._basis, whole=True, passes=self._passes)
            rows = assembled.rows.to_scipy()
            strings = self._signed(rows, assembled.origins, cast(Any, generator).table.strings)
            return self._handed_out(rows, f"L_{generator.name}"), strings

    def _by_columns(self) -> tuple[Any, Any]:
        """A circuit's L, whose columns are each one string's image. Every rank makes them all."""
        generator, whole, team = self._terms.generator, self._whole, self._team
        columns = []
        for row in range(len(whole)):
            string = Combination(whole.strings.take(np.array([row])), np.ones(1))
            image = generator.apply_transpose(string, Orbits(), Team())
            columns.append(total([image], whole.strings, Team()))
        entries = Combination.join(columns)
        firsts, rows = np.unique(entries.strings.first_occurrences(), return_inverse=True)
        starts = np.cumsum([0, *map(len, columns)])
        matrix = sparse.csc_array((entries.coefficients, rows, starts), (len(firsts), len(whole)))
        ours = np.array_split(np.arange(len(firsts)), team.size)[team.rank]
        mat = self._handed_out(matrix.tocsr()[ours], f"L_{generator.name}")
        return mat, lambda: [entries.strings.take(firsts[ours])]

    @cached_property
    def _evaluated(self) -> tuple[Objective[Any], float, np.ndarray, Anticommutator]:
        """The terms of Z at τ, with its value and its gradient there; and the pairs of L̄_O."""
        with self._working() as backend:
            if not self._has_coefficients:
                raise ValueError("L̄_O, Z and its derivatives depend on τ, so give its coefficients")
            if len(self._whole) > _MAX_UNSCREENED:
                raise BasisTooLargeError(
                    f"L̄_O grows with the square of the basis, so that may have {_MAX_UNSCREENED:,} "
                    f"strings, not {len(self._whole):,}; L_H and C_H take any number"
                )
            terms, basis, ours = self._terms, self._basis, self._whole.coefficients[self._ours]
            square = Anticommutator(basis, np.ones(len(ours)), np.inf, identity_row=True)
            objective: Objective[Any] = Objective(terms, backend)
            objective.assembled = {
                terms.image: AssembledImageNorm(
                    terms.image, basis, self._assembled(), backend, 0 * ours
                ),
                terms.constraint: AssembledBinarity(
                    cast(Binarity, terms.constraint).weight, basis, square, backend
                ),
            }
            value = objective.evaluate(ours)
            return objective, value, self._team.concatenate(objective.gradient()), square

    @cached_property
    def _anticommutator(self) -> tuple[Any, Any]:
        square = self._evaluated[3]
        with self._working():
            partners = self._whole.strings.take(np.arange(2 * len(self._whole)) // 2)
            # The program may change or destroy its matrix, while the Hessian goes on using ours.
            rows = square.rows.to_scipy().copy()
            strings = self._signed(rows, square.origins, partners)
            return self._handed_out(rows, "Lbar_O"), strings

    def _signed(self, rows: sparse.csr_array, origins: np.ndarray, others: Strings) -> Any:
        """Give each row the sign of its Hermitian string. Returns a function for those strings."""
        own = self._whole.strings

        def strings() -> Iterator[Strings]:
            for tags in np.array_split(origins, 1 + len(origins) // _ROWS_AT_ONCE):
                yield own.times(column_of(tags), others, other_of(tags))

        first = 0
        for part in strings():
            starts = rows.indptr[first : first + len(part) + 1]
            rows.data[starts[0] : starts[-1]] *= np.repeat(1.0 - (part.phases & 2), np.diff(starts))
            first += len(part)
        return strings

    def _labels(self, parts: Any) -> list[str]:
        sites = self._numbering.sites
        return [label for part in parts for label in format_labels(part.placed_on(sites))]

    def _handed_out(self, rows: sparse.csr_array, name: str) -> Any:
        if (count := int(self._team.sum(rows.shape[0]))) > np.iinfo(start().PETSc.IntType).max:
            raise BasisTooLargeError(
                f"{name} has {count:,} rows, more than this PETSc can index; "
                "use one that is configured --with-64-bit-indices"
            )
        with self._team.inside_library():
            return aij_matrix(rows, self._basis.layout, name)


class _Hessian(ShellProduct):
    def __init__(self, objective: Objective[Any]) -> None:
        self._team = objective.team
        self.product = lambda vector: objective.hessian_product(vector, True)

    def mult(self, _owner: Any, source: Any, target: Any) -> None:
        with self._team.together():
            super().mult(_owner, source, target)
            self.raise_held_error()

    multTranspose = mult


def _in_basis(basis: Any, coefficients: Any) -> tuple[Operator, bool]:
    """τ, at zero if it has no coefficients; and whether it has."""
    if isinstance(basis, Result):
        basis = basis.gathered().operator
    if isinstance(basis, Operator):
        strings, own = arrays_of(basis)
        coefficients = own if coefficients is None else coefficients
    elif basis is None or isinstance(basis, str):
        raise TypeError(f"basis must be a list of labels, an operator or a result, not {basis!r}")
    else:
        strings, phases = parse_labels(basis)
        if np.any((phases * label_phases(strings)).real < 0):
            raise ValueError("write the Majoranas of a label in ascending order")
    if len(np.unique(strings.first_occurrences())) < len(strings) or not strings.lengths.all():
        raise ValueError("the basis must hold distinct strings, and not the identity")
    values = np.zeros(len(strings)) if coefficients is None else np.asarray(coefficients)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError("the coefficients must be real and finite")
    if values.shape != (len(strings),) or not len(strings):
        raise ValueError(
            f"give one or more labels, and as many coefficients; there are {len(strings)} and "
            f"{values.size}"
        )
    return wrap(strings, values.astype(float)), coefficients is not None
