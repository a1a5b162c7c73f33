"""Binary operators with given relations to symmetries."""

import dataclasses
from typing import Any, Unpack

from liouv.algebra.operator import Operator
from liouv.errors import check_real
from liouv.linalg.solvers.scipy_backend import ScipyBackend
from liouv.results import Result
from liouv.runtime.ranks.team import Team
from liouv.search.calls.call import Call, open_call
from liouv.search.calls.inputs import chosen_site, site_operator
from liouv.search.calls.keywords import SearchKeywords, showing_keywords
from liouv.search.calls.penalties import terms_of
from liouv.search.calls.registry import register
from liouv.search.calls.values import (
    BINARY_SEARCH,
)
from liouv.search.driver.loop import search
from liouv.search.kinds.symmetries import SYMMETRY, THRESHOLD, Symmetries
from liouv.search.kinds.traps import with_traps_noted
from liouv.search.kinds.zero_modes.verdict import judge
from liouv.search.objective.norms import generator_norm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Term

_KEYWORDS = BINARY_SEARCH | {
    "commutes_with": SYMMETRY,
    "anticommutes_with": SYMMETRY,
    "threshold": THRESHOLD,
}


@register("zero-mode", Result, _KEYWORDS, judged=True)
@showing_keywords()
def find_zero_mode(
    hamiltonian: Any,
    site: Any = None,
    *,
    start: Any = None,
    commutes_with: Any = (),
    anticommutes_with: Any = (),
    threshold: float = 1e-3,
    **keywords: Unpack[SearchKeywords],
) -> Result:
    """Find a binary operator that commutes with H and has given relations to symmetries.

    `Result.verdict` is "found", "not found" or "undecided", by how the error falls as the basis
    grows and by where the operator lives. Collective. The verdict compares whole operators, so
    every rank holds the history for a moment, even with ``divided=True``.

    Parameters
    ----------
    hamiltonian, start
        As for `find_lbit`.
    site
        Start from the Pauli matrix or Majorana on this site that fits the symmetries and H
        best. By default the first site.
    commutes_with, anticommutes_with
        One or a list of Hermitian operators, labels, "parity" for fermions, or "parity-x",
        "parity-y" and "parity-z" for spins. Each is normalised and weighted by β.
    threshold
        The largest error of a zero mode: the sum of the binarity, the symmetry terms and the
        commutator norm relative to the couplings where the operator lives. The error must also
        have fallen steeply as the basis grew.

    Returns
    -------
    Result
        The best operator, with the `verdict`. Its `penalties` hold the symmetry terms.

    Examples
    --------
    >>> import liouv
    >>> chain = liouv.models.kitaev(30, 0, mean_field=0.5, periodic=False)
    >>> find_zero_mode(chain, anticommutes_with="parity").verdict
    'found'
    """
    with open_call(hamiltonian, keywords) as call:
        check_real("threshold", threshold, positive=True)
        symmetries = Symmetries.of(call.hamiltonian, commutes_with, anticommutes_with)
        numbering = Numbering([call.hamiltonian, *symmetries.operators])
        terms = symmetries.terms(numbering, call.options.beta)

        def on_site(site: Any) -> Operator:
            number = call.hamiltonian.sites[0] if site is None else chosen_site(site, call.lattice)
            wishes = terms + terms_of(call.penalties, numbering)
            return _best_factor(int(number), call, wishes, numbering)

        start = call.start(site, start, on_site)
        problem = call.pose("zero mode", start, numbering, terms, **symmetries.described())
        problem = dataclasses.replace(
            problem, belongs_on_edge=True, returns_last=not problem.has_zero
        )
        result = search(problem, run := call.run())
        result = with_traps_noted(call, problem, run, result)
        return call.deliver(result, judge(result.gathered(), threshold))


def _best_factor(
    site: int, call: Call, penalties: list[Term[Any]], numbering: Numbering
) -> Operator:
    """The factor on `site` that fits the penalties best, and among those H."""
    hamiltonian, generator = call.hamiltonian, call.generator(numbering)

    def misfit(factor: Operator) -> tuple[float, float]:
        plain, alone = numbering.encode(factor), ScipyBackend(Team())
        broken = sum(term.weight * term.measure_alone(plain, alone) for term in penalties)
        return float(f"{broken:.9g}"), generator_norm(generator, plain, Team()).value

    letters = (1, 2) if hamiltonian.fermionic else (2, 1, 3)
    return min((site_operator(site, hamiltonian, letter) for letter in letters), key=misfit)
