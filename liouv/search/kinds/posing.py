"""What the searches for a binary operator share: their start, and the `Problem` that they pose."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.linalg.products.generator import Effort
from liouv.linalg.solvers.scipy_backend import ScipyBackend
from liouv.results import Result
from liouv.results.axes import SAME_AXIS, signed_terms, spin_on
from liouv.results.base import gathered
from liouv.runtime.ranks.team import Team
from liouv.search.calls import inputs, penalties
from liouv.search.calls.call import Call
from liouv.search.driver.binary import Problem
from liouv.search.driver.journal import Run
from liouv.search.driver.options import options_from, switch
from liouv.search.driver.restarts import search
from liouv.search.objective.binarity import Binarity
from liouv.search.objective.objective import Terms
from liouv.search.objective.setting import Setting
from liouv.search.objective.terms import Term
from liouv.search.objective.units import UNITS

_CLOSE_CALL = 1.5  # bare residuals within this factor do not tell which start is the better
_WEAK_GATE = 0.15  # half an angle, up to which a circuit is much like a Hamiltonian
_PROBE_BASIS = 100
_ON_START = 0.08  # an overlap below which an operator has left its start
_FAR_BETTER = 2.0  # times lower a Z

FRAME = switch(
    "Whether to rotate the weak dressing of every spin into H, and to search among the dressed "
    "spins. In strong disorder that reaches the same accuracy with far fewer strings, and "
    "`max_basis` counts those in the frame.",
    describe=lambda value: value or None,
)


class Rival(NamedTuple):
    quasienergy: int | str
    start: Operator


def chosen(call: Call, name: str, value: Any, site: Any) -> Operator:
    """The normalised start or reference. For a circuit this also settles `call.quasienergy`.

    At the wrong quasienergy a search finds a product of two l-bits. And where the period begins
    decides along which axis an l-bit lies.
    """
    value = call.operator_or_site(name, value, site)
    given = None if value is None else call.unit(f"the {name}", value)
    if not call.is_circuit:
        return call.spin(site) if given is None else given

    quasienergies: list[Any] = [0, "pi"] if call.quasienergy is None else [call.quasienergy]
    rivals = [Rival(each, given or call.spin(site, each)) for each in quasienergies]
    if len(rivals) > 1:
        residuals = [_residual(call, rival) for rival in rivals]
        order = np.argsort(np.round(residuals, 9), kind="stable")
        rivals = [rivals[k] for k in order if residuals[k] <= _CLOSE_CALL * min(residuals)]
    if given is None and rivals[0].quasienergy == 0:
        rivals += _along_weak_field(call, rivals[0].start)
    call.quasienergy, start = rivals[0] if len(rivals) == 1 else _best_in_probe(call, rivals)
    return start


def about_frame(call: Call, frame: bool) -> dict[str, bool]:
    """What a search's description says of its frame, which is nothing if it may have none."""
    had_frame = call.earlier is not None and call.earlier.parameters.get("frame", False)
    if call.resumed is not None and "frame" not in call.said:
        frame = had_frame
    if not frame:
        if had_frame:
            raise ValueError("the saved search is another one: it was made with frame=True")
        return {}
    call.refuse_circuit("frame=True")
    if call.options.method != "adaptive":
        raise ValueError(f"frame=True needs the method 'adaptive', not {call.options.method!r}")
    return {"frame": True}


def problem_for(
    call: Call, start: Operator, setting: Setting, own_penalties: Sequence[Term[Any]] = ()
) -> Problem:
    """Minimise α‖[H, τ]‖² + β‖τ² - I‖², plus the kind's penalties and the user's."""
    if call.options.alpha in UNITS:
        alpha = setting.coupling_by(call.options.alpha) ** -2
        call.options = dataclasses.replace(call.options, alpha=alpha)
    if call.options.method == "paper":
        call.refuse_circuit("method 'paper'")
    numbering, generator = setting.numbering, setting.generator(call.quasienergy)
    first = numbering.encode(start)
    generator.check_start(first)
    if call.given.basis is not None:
        inputs.check_within("the basis", call.given.basis, call.hamiltonian)
        extra = numbering.encode(call.given.basis)
        is_new = (first.strings.positions_of(extra.strings) < 0) & (extra.strings.lengths > 0)
        first = Combination.join([first, extra.take(np.flatnonzero(is_new))])
    added = (*own_penalties, *penalties.terms_of(call.penalties, numbering))
    return Problem(
        setting=setting,
        start=start,
        terms=Terms(generator, call.options.alpha, Binarity(call.options.beta), added),
        # In an order of its own, since the ranks each take a part and may have listed it otherwise.
        first=first.take(np.argsort(first.strings.fingerprints)),
        # An exact l-bit. At the quasienergy π there need be none.
        has_zero=not any(term.weight for term in added) and call.quasienergy != "pi",
        earlier=call.earlier,
    )


def solved(call: Call, problem: Problem, **description: Any) -> Result:
    """The `description` has the search's "kind", and whatever else tells it from another."""
    if call.penalties:
        description["penalties"] = penalties.described(call.penalties)
    first = problem.setting.numbering.decode(problem.first)
    inputs.check_same_on_all_ranks(call.team, basis=first)
    call.identify(description, start=problem.start)
    if call.earlier is not None:
        _check_can_continue(call, first)
    if call.answer is None:
        return search(problem, call.run())
    # A verdict is given again, and its reason comes last.
    texts = call.answer.warnings[:-1] if call.answer.found is False else call.answer.warnings
    return dataclasses.replace(call.answer, warnings=texts)


def with_verdict(result: Result, verdict: str, reason: str) -> Result:
    texts = result.warnings if verdict == "found" else (*result.warnings, reason)
    return dataclasses.replace(result, found=verdict == "found", verdict=verdict, warnings=texts)


def _check_can_continue(call: Call, first: Operator) -> None:
    """A resumed result brings its first basis, so that is compared only if one is given."""
    history, most = call.earlier.history, call.options.expansions
    if most is not None and len(history) - 1 > most:
        raise ValueError(
            f"the saved search is another one: it has made {len(history) - 1} expansions, more "
            f"than {most}"
        )
    if call.resumed is None or call.given.basis is not None:
        began_with = gathered(history[0]).operator
        is_other = (arrays_of(first)[0].positions_of(arrays_of(began_with)[0]) < 0).any()
        if is_other or len(began_with) != len(first):
            raise ValueError(
                "the saved search is another one: its first basis differs; pass its operator as "
                "the start instead"
            )


def _residual(call: Call, rival: Rival) -> float:
    setting = call.setting([rival.start])
    start = setting.numbering.encode(rival.start)
    return setting.generator(rival.quasienergy).norm(start, Team(), Effort(0.1)).value


def _along_weak_field(call: Call, steadiest: Operator) -> list[Rival]:
    """The start that a Trotter step's Hamiltonian would have, if that is another."""
    terms, site = signed_terms(call.subject), int(steadiest.sites[0])
    strings, halves = arrays_of(terms)
    is_near = strings.sum_over_factors(strings.factor_sites == site) > 0
    if not is_near.any() or np.abs(halves[is_near]).max() > _WEAK_GATE:
        return []
    start = spin_on(site, terms, {"axis": call.options.axis})
    return [Rival(0, start)] if abs(start.inner(steadiest)) < SAME_AXIS else []


def _best_in_probe(call: Call, rivals: list[Rival]) -> Rival:
    """The first, unless a short search from another does far better. Each rank makes its own."""
    costs = []
    for quasienergy, start in rivals:
        setting = call.setting([start])
        generator, first = setting.generator(quasienergy), setting.numbering.encode(start)
        generator.check_start(first)
        terms = Terms(generator, setting.coupling**-2, Binarity(1.0))
        parameters = {"axis": call.options.axis, "quasienergy": quasienergy}
        run = Run(
            options_from({"max_basis": max(_PROBE_BASIS, len(start)), "eigen_start": False}),
            ScipyBackend(Team()),
            call.began,
            {"hamiltonian": call.subject, "lattice": None, "parameters": parameters},
        )
        found = search(Problem(setting=setting, start=start, terms=terms, first=first), run)
        # A product of two l-bits has about their Z, but nothing in common with the start.
        stays = found.operator.inner(start) ** 2 > _ON_START
        costs.append(found.objective if stays else np.inf)
    costs[0] /= _FAR_BETTER
    return rivals[call.team.broadcast(int(np.argmin(costs)))]
