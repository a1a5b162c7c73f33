"""The searches for one operator."""

from collections.abc import Iterable
from typing import Any

from liouv.algebra.operator import Operator
from liouv.lattice import Lattice
from liouv.results import Result
from liouv.results.atomic import PathLike
from liouv.search.kinds import Lbit
from liouv.search.problem import Callback
from liouv.search.runner import run_search


def find_lbit(
    hamiltonian: Any,
    site: int | None = None,
    *,
    start: Any = None,
    basis: Iterable[str] | Operator | None = None,
    lattice: Lattice | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    resume: Result | PathLike | None = None,
    **options: Any,
) -> Result:
    """Minimise α‖[H, τ]‖² + β‖τ² - I‖² in a growing basis of strings.

    Parameters
    ----------
    hamiltonian
        An `Operator`, a dict of terms, or a Qiskit or OpenFermion operator.
    site
        Start from Z on this site, or 2n - 1 for fermions. By default the lattice's centre.
    start
        Start from this operator or label instead. Its identity term is dropped.
    basis
        Labels to put in the first basis besides the start's, at zero.
    lattice
        The geometry for observables. A model's Hamiltonian brings its own.
    callback
        Called on every rank with each `Expansion`. Returning True stops the search.
    comm
        The mpi4py or PETSc communicator that shares the search. By default the world.
    checkpoint
        A file that is rewritten after each expansion. If it exists, the search continues it.
    resume
        A `Result`, or its file, to grow further. Its start and weights are inherited.
    **options
        The fields of `SearchOptions`, such as `method`, `max_basis`, `alpha` and `beta`.

    Examples
    --------
    >>> H = Operator({"X0 X1": 0.25, "Y0 Y1": 0.25, "Z0 Z1": 0.25, "Z0": 3.1, "Z1": -1.7})
    >>> result = find_lbit(H, site=0, solver="scipy")
    >>> result.stop_reason, round(result.operator.to_dict()["Z0"], 4)
    ('exact', 0.9973)
    """
    return run_search(
        Lbit(),
        hamiltonian,
        site,
        start=start,
        basis=basis,
        lattice=lattice,
        callback=callback,
        comm=comm,
        checkpoint=checkpoint,
        resume=resume,
        **options,
    )
