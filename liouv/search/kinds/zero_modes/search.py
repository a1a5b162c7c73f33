"""Binary operators with given relations to symmetries."""

import dataclasses
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.algebra.strings import MAJORANA_A, MAJORANA_B, Strings, X, Y, Z
from liouv.linalg.solvers.scipy_backend import ScipyBackend
from liouv.results import Result
from liouv.runtime.ranks.team import Team
from liouv.search.calls.call import Call
from liouv.search.calls.penalties import terms_of
from liouv.search.calls.registry import register
from liouv.search.calls.values import SITE, START
from liouv.search.driver.options import positive
from liouv.search.kinds.posing import chosen, problem_for, solved, with_verdict
from liouv.search.kinds.symmetries import ANTICOMMUTES_WITH, COMMUTES_WITH, Symmetries
from liouv.search.kinds.zero_modes.verdict import judge

_OWN = {
    "site": dataclasses.replace(
        SITE,
        help="Start from the Pauli matrix or Majorana on this site that fits the symmetries and H "
        "best. By default the first site.",
    ),
    "start": START,
    "commutes_with": COMMUTES_WITH,
    "anticommutes_with": ANTICOMMUTES_WITH,
    "threshold": positive(
        "The largest error that counts as found, by default 1e-3. It is the sum of the binarity, "
        "the symmetry terms and the commutator norm relative to the couplings nearby."
    ),
}


@register("zero-mode", Result, _OWN, judged=True)
def find_zero_mode(
    call: Call,
    site: Any = None,
    *,
    start: Any = None,
    commutes_with: Any = (),
    anticommutes_with: Any = (),
    threshold: float = 1e-3,
) -> Result:
    """Find a binary operator that commutes with H and has given relations to symmetries.

    `Result.verdict` is "found", "not found" or "undecided", by how the error falls as the basis
    grows and by where the operator lives. Collective. The verdict compares whole operators, so
    every rank holds the history for a moment, even with ``divided=True``.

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
    symmetries = Symmetries(call.hamiltonian, commutes_with, anticommutes_with)
    if call.operator_or_site("start", start, site) is None:
        start = _best_factor(call, site, symmetries)
    else:
        start = chosen(call, "start", start, site)
    setting = call.setting([start, *symmetries.operators])
    problem = problem_for(
        call, start, setting, symmetries.terms(setting.numbering, call.options.beta)
    )
    problem = dataclasses.replace(problem, belongs_on_edge=True, returns_last=not problem.has_zero)
    result = solved(call, problem, kind="zero mode", **symmetries.described())
    # A conserved part is no measure of the couplings that the mode has to commute with.
    without_charges = dataclasses.replace(result.gathered(), hamiltonian=setting.rest)
    return with_verdict(result, *judge(without_charges, threshold))


def _best_factor(call: Call, site: Any, symmetries: Symmetries) -> Operator:
    """The factor on `site` that fits the penalties best, and then H or a quasienergy."""
    numbering = call.setting(symmetries.operators).numbering
    wishes = symmetries.terms(numbering, call.options.beta) + terms_of(call.penalties, numbering)
    site = call.hamiltonian.sites[0] if site is None else call.site(site)
    place = int(numbering.sites.searchsorted(site))
    is_open = call.is_circuit and call.quasienergy is None
    ranked = []
    for quasienergy in (0, "pi") if is_open else (call.quasienergy,):
        generator = numbering.generator(call.subject, quasienergy)
        for letter in (MAJORANA_A, MAJORANA_B) if numbering.fermionic else (Z, X, Y):
            factor = Combination(Strings.single(place, letter, numbering.fermionic), np.ones(1))
            alone = ScipyBackend(Team())
            broken = sum(term.weight * term.measure_alone(factor, alone) for term in wishes)
            # Rounding must not decide between factors that break the same symmetries.
            misfit = float(f"{broken:.9g}"), generator.norm(factor, Team()).value
            ranked.append((misfit, quasienergy, factor))
    _, call.quasienergy, factor = min(ranked, key=lambda item: item[0])
    return numbering.decode(factor)
