"""`certify`."""

import math
from collections.abc import Mapping
from typing import Any

from liouv.algebra.operator import Operator
from liouv.errors import check_real, plain_number
from liouv.results import Certificate, Result
from liouv.results.divided import is_real
from liouv.results.observables import observe
from liouv.results.result import is_divided, team_of_result
from liouv.runtime.atomic import PathLike
from liouv.search.calls import inputs
from liouv.search.calls.call import Call, open_call
from liouv.search.calls.registry import Keyword, register
from liouv.search.calls.values import LATTICE, QUASIENERGY, REFERENCE, SITE
from liouv.search.driver.cautions import FINISHED
from liouv.search.driver.problem import Callback
from liouv.search.kinds.certificates.journal import OPTIONS, Claim, Journal

_UNSAID = float("inf")  # not the object math.inf, so that a resumed certificate keeps its own time
_TOLERANCE = 1e-4


def _checked_time(time: Any) -> float:
    return math.inf if plain_number(time) == math.inf else check_real("time", time, positive=True)


_KEYWORDS = {
    "site": SITE,
    "time": Keyword(
        "T, the time of the average (default: inf, for the plateau)",
        float,
        describe=lambda time: None if _checked_time(time) == math.inf else float(time),
    ),
    "reference": REFERENCE,
    "lattice": LATTICE,
    "quasienergy": QUASIENERGY,
}


def _columns(certificate: Certificate) -> dict[str, float]:
    names = ("lower", "upper", "ceiling", "basis_size", "reaches_boundary")
    stopped = certificate.stop_reason in ("time", "memory")
    return {name: getattr(certificate, name) for name in names} | {"stopped_by_budget": stopped}


def _history(certificate: Certificate) -> list[dict[str, float]]:
    names = ("basis_size", "lower", "upper")
    return [{name: getattr(entry, name) for name in names} for entry in certificate.history]


@register(
    "certificate", Certificate, _KEYWORDS, columns=_columns, history=_history, options=OPTIONS
)
def certify(
    hamiltonian: Any,
    site: Any = None,
    time: float = _UNSAID,
    reference: Any = None,
    max_basis: int | float | None = None,
    *,
    quasienergy: float | str | None = None,
    lattice: Any = None,
    tolerance: float | None = None,
    target: float | None = None,
    time_budget: float | None = None,
    memory_budget: float | str | None = None,
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    symmetry: bool | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    resume: Certificate | PathLike | None = None,
    divided: bool = False,
) -> Certificate:
    """Bound the time average of C(t) = ⟨A(t), A⟩ at infinite temperature, from both sides.

    The bounds are rigorous however the solves end. Collective: every rank of `comm` must make the
    same call.

    Parameters
    ----------
    hamiltonian
        As for `find_lbit`; or the `Result` of an l-bit, which brings H and its centre as the site.
        The certificate then says whether the l-bit's overlap lies above the ceiling.
    site
        A is σᶻ on this site, or 2n - 1 for fermions. By default the lattice's centre.
    time
        T, in the inverse of H's unit: C(t) is averaged with the weight e^(-t/T) / T. At T = ∞ the
        upper bound is the ceiling on C's plateau, and the lower is 0 unless an operator is found
        that is conserved to rounding.
    reference
        A is this Hermitian operator or label instead, without its trace and normalised.
    max_basis
        The most strings of each witness. By default 2,201; with a time or memory budget, unlimited.
    quasienergy
        A circuit has only the ceiling. At "pi" that is on the plateau of (-1)ⁿ C(n).
    tolerance
        In the last basis, solving ends when it improves a bound by less than this share of what
        the witness has gained. By default 1e-4.
    target
        Stop once the bounds are no further apart than this.
    lattice, time_budget, memory_budget, solver, petsc_options, symmetry, comm, divided
        As for `find_lbit`.
    callback
        Called with the `Bounds` of each basis. Returning True stops the growth.
    checkpoint, resume
        As for `find_lbit`. A resumed certificate keeps its time and its reference.

    Returns
    -------
    Certificate
        The two bounds, their history, and the witnesses from which anyone can check them.

    Examples
    --------
    >>> import liouv
    >>> H = liouv.models.heisenberg(41, 6, seed=1)
    >>> certificate = certify(H, time=10, max_basis=300)
    >>> 0 < certificate.lower < certificate.upper < 1
    True
    >>> certify(liouv.find_lbit(H, max_basis=300), max_basis=300).above_ceiling in (True, False)
    True
    """
    given = {name: value for name, value in locals().items() if value is not None}
    options = {name: given[name] for name in OPTIONS if name in given}
    if resume is None:
        options.setdefault("tolerance", _TOLERANCE)
    lbit = hamiltonian if isinstance(hamiltonian, Result) else None
    if lbit is not None:
        if not is_real(lbit.operator):
            raise TypeError("certify takes H or the result of a search for a Hermitian operator")
        hamiltonian = lbit.hamiltonian
        given = {"lattice": lbit.lattice, "quasienergy": lbit.quasienergy} | given
        if is_divided(lbit):
            given["comm"] = team_of_result(lbit).fresh()
    with open_call(hamiltonian, given, options, Certificate) as call:
        if time is _UNSAID and call.inherited is not None:
            time = call.inherited.time
        claim = Claim(
            hamiltonian=call.subject,
            description=call.description,
            lattice=call.lattice,
            time=_checked_time(time),
            reference=_reference(call, site, reference, lbit),
            lbit=lbit,
            earlier=call.earlier,
        )
        if claim.time < math.inf:
            call.refuse_circuit("a finite time")
        inputs.check_same_on_all_ranks(
            call.team,
            Hamiltonian=claim.hamiltonian,
            reference=claim.reference,
            time=claim.time,
            choice_of_options=(call.options, call.divided, lbit is None),
        )
        if claim.earlier is not None and _is_answered(claim, claim.earlier, call):
            return call.deliver(claim.earlier)
        return call.deliver(Journal(claim, call.generator, call.run()).certificate())


def _reference(call: Call, site: Any, reference: Any, lbit: Result | None) -> Operator:
    if site is None and reference is None:
        if call.inherited is not None:
            return call.inherited.reference
        site = None if lbit is None else observe(lbit).centre
    return inputs.reference_of(site, reference, call.hamiltonian, call.lattice)


def _is_answered(claim: Claim, earlier: Certificate, call: Call) -> bool:
    """Whether a checkpoint holds the finished answer. Refuses one that cannot be continued."""
    differences = {
        "the Hamiltonian differs": earlier.hamiltonian != claim.hamiltonian,
        f"the time was {earlier.time:g} and is now {claim.time:g}": earlier.time != claim.time,
        "the quasienergy differs": earlier.parameters.get("quasienergy")
        != claim.description.get("quasienergy"),
    }
    if not any(differences.values()):
        differences["the reference differs"] = (earlier.reference - claim.reference).norm() > 1e-12
    if texts := [text for text, differs in differences.items() if differs]:
        raise ValueError(f"the saved certificate is another one: {'; '.join(texts)}")
    if (limit := call.options.max_basis) is not None and earlier.basis_size > limit:
        raise ValueError(
            f"the saved certificate has {earlier.basis_size:,} strings, more than "
            f"max_basis = {limit:,}"
        )
    same = all(earlier.parameters[name] == getattr(call.options, name) for name in OPTIONS)
    return same and earlier.stop_reason in FINISHED and claim.lbit is None
