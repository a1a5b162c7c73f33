"""The paper's search."""

from typing import Any, Unpack

from liouv.results import Result
from liouv.search.calls.call import open_call
from liouv.search.calls.keywords import SearchKeywords, showing_keywords
from liouv.search.calls.registry import register
from liouv.search.calls.values import (
    BINARY_SEARCH,
)
from liouv.search.driver.loop import search
from liouv.search.kinds.traps import with_traps_noted


@register("lbit", Result, BINARY_SEARCH)
@showing_keywords()
def find_lbit(
    hamiltonian: Any, site: Any = None, *, start: Any = None, **keywords: Unpack[SearchKeywords]
) -> Result:
    """Minimise Z = α‖[H, τ]‖² + β‖τ² - I‖² in a growing basis of strings.

    Collective: every rank of `comm` must make the same call.

    Parameters
    ----------
    hamiltonian
        An `Operator`, a dict of terms, or an operator of Qiskit, OpenFermion, PennyLane or Cirq.
        Or one period U of a circuit: a `Circuit`, or one of Qiskit or Cirq. Then ‖U†τU ∓ τ‖² takes
        the place of ‖[H, τ]‖².
    site
        Start from Z on this site, or 2n - 1 for fermions. It is a number, or a place such as
        (x, y). By default the lattice's centre.
    start
        Start from this operator or label instead. Its identity term is dropped.

    Returns
    -------
    Result
        The normalised τ, its figures and the history of the search. Read its `warnings`.

    Examples
    --------
    >>> H = {"X0 X1": 0.25, "Y0 Y1": 0.25, "Z0 Z1": 0.25, "Z0": 3.1, "Z1": -1.7}
    >>> result = find_lbit(H, site=0, solver="scipy")
    >>> result.stop_reason, round(result.operator.to_dict()["Z0"], 4)
    ('exact', 0.9973)
    """
    with open_call(hamiltonian, keywords) as call:
        problem = call.pose("lbit", call.start(site, start))
        result = search(problem, run := call.run())
        return call.deliver(with_traps_noted(call, problem, run, result))
