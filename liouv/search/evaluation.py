"""The figures of a given operator, without a search."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import check_same_kind
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.errors import SearchWarning, check_flag
from liouv.io.libraries import as_operator
from liouv.linalg.products.generator import Effort
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm, our_part
from liouv.results import DividedOperator
from liouv.results.divided import piece_of, team_holding
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.ranks.memory import available_bytes
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.inputs import (
    check_same_on_all_ranks,
    checked_quasienergy,
    checked_subject,
    hermitian,
)
from liouv.search.objective.norms import measure_binarity
from liouv.search.objective.numbering import Numbering

_EFFORT = 100.0  # for a circuit's residual, since here that is the whole job


class Evaluation(NamedTuple):
    """The figures of a given operator, as `evaluate` returns them.

    Attributes
    ----------
    commutator_norm, binarity
        ‖[H, τ]‖² and ‖τ² - I‖² of the normalised operator.
    binarity_error
        The standard error of the binarity; 0 if it is exact.
    norm
        The norm that the operator had.
    """

    commutator_norm: float
    binarity: float
    binarity_error: float
    norm: float


def evaluate(
    hamiltonian: Any,
    operator: Any,
    *,
    quasienergy: float | str = 0,
    exact_binarity: bool | None = None,
    comm: Any = None,
) -> Evaluation:
    """‖[H, τ]‖² and ‖τ² - I‖² of a Hermitian τ, once normalised. It needs no PETSc.

    Collective: every rank of `comm` must call it. To call it on one rank of several, as under
    ``if rank == 0:``, pass ``comm=MPI.COMM_SELF``.

    Parameters
    ----------
    hamiltonian, operator
        As `find_lbit` takes a Hamiltonian. τ may also be a `DividedOperator`.
    quasienergy
        For a circuit in place of H, as for `find_lbit`. A warning says if its residual is an
        estimate.
    exact_binarity
        True or False forces the exact binarity or an estimate. By default it is exact up to 8,000
        strings.
    comm
        The ranks that share the work. By default the world, or those that hold a divided τ.

    Returns
    -------
    Evaluation
        A named tuple of the two figures, the binarity's error and the norm that τ had.
    """
    divided = isinstance(operator, DividedOperator)
    team = team_holding(operator) if divided else team_of(comm)
    with guarded(deferring=team.size > 1), team.together():
        exact = None if exact_binarity is None else check_flag("exact_binarity", exact_binarity)
        hamiltonian, quasienergy = checked_subject(hamiltonian), checked_quasienergy(quasienergy)
        if quasienergy and not isinstance(hamiltonian, Circuit):
            raise ValueError("a quasienergy of π needs a circuit, and this is a Hamiltonian")
        if not divided:
            operator = as_operator(operator)
            hermitian("the operator", operator)
            check_same_on_all_ranks(team, operator=operator)
        elif not operator.piece.is_hermitian():
            raise ValueError("the operator is not Hermitian")
        check_same_kind(terms_behind(hamiltonian), piece_of(operator))
        check_same_on_all_ranks(team, Hamiltonian=hamiltonian)
        numbering = Numbering([hamiltonian, operator])
        tau = numbering.encode(piece_of(operator))
        if not divided and team.size > 1:
            tau = our_part(tau.take(np.argsort(tau.strings.fingerprints)), team)
        length = norm(tau.coefficients, team)
        tau = Combination(tau.strings, tau.coefficients.real / length)
        effort = Effort(_EFFORT, available_bytes(team) / team.size)
        commutator_norm, error, _ = numbering.generator(hamiltonian, quasienergy).norm(
            tau, team, effort
        )
        if error:
            warnings.warn(
                f"the residual is an estimate, to ± {error:.1e}", SearchWarning, stacklevel=2
            )
        return Evaluation(commutator_norm, *measure_binarity(tau, Orbits(), team, exact), length)
