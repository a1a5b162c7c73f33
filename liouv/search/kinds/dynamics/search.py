"""`autocorrelation` and `imbalance`: from their arguments to a motion that is followed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, wrap
from liouv.algebra.strings import OCCUPATION, Strings, Z
from liouv.errors import plain_number
from liouv.lattice.graphs import interaction_graph
from liouv.results import Autocorrelation, Imbalance
from liouv.results.autocorrelation import Evolved
from liouv.search.calls import inputs
from liouv.search.calls.call import Call
from liouv.search.calls.registry import GROWING, register
from liouv.search.calls.values import REFERENCE, SITE, label_or_digest, label_or_file, numbers_in
from liouv.search.driver.journal import follow
from liouv.search.driver.options import Option
from liouv.search.kinds.dynamics.conditions import NOISE, STATE, signs_of
from liouv.search.kinds.dynamics.evolution import DEFAULT_BASIS, Correlating, Quenching
from liouv.search.kinds.dynamics.motions import motion_of
from liouv.search.kinds.posing import chosen


def _checked_times(name: str, given: Any) -> np.ndarray:
    times = np.array(numbers_in(given) if isinstance(given, str) else given, ndmin=1)
    is_list = times.dtype.kind in "iuf" and times.ndim == 1 and len(times) > 0
    if not is_list or not np.isfinite(times).all():
        raise ValueError(f"{name} must be one or more finite, real numbers, not {given!r:.60}")
    return times.astype(float)


def _checked_others(name: str, given: Any) -> list[Any]:
    """Each is a site's number, its place as a tuple, a label or an operator."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list of operators, labels or sites, not {given!r:.60}")
    others: list[Any] = []
    for item in given:
        if isinstance(item, tuple | list) and all(
            isinstance(x, str) or plain_number(x) is not None for x in item
        ):
            others.append(tuple(item))
        elif isinstance(item, str) or plain_number(item) is not None:
            others.append(item if isinstance(item, str) else plain_number(item))
        else:
            others.append(inputs.operator_or_label(item))
    return others


def _series(found: Evolved, rows: Mapping[str, np.ndarray]) -> dict[str, float]:
    """A study's columns, with one for each of the `rows` at each time."""
    columns = {"reliable_until": found.reliable_until, "basis_size": found.basis_size}
    for place, time in enumerate(found.times):
        columns |= {f"{name}_{time:.10g}": row[place] for name, row in rows.items()}
    return columns


def _correlation_columns(found: Autocorrelation) -> dict[str, float]:
    columns = _series(found, {"C": found.values, "C_error": found.errors})
    for row, values in enumerate(found.correlations):
        errors = found.correlation_errors[row]
        columns |= _series(found, {f"C{row + 1}": values, f"C{row + 1}_error": errors})
    return columns


def _imbalance_columns(found: Imbalance) -> dict[str, float]:
    rows = {"I": found.values, "I_error": found.errors, "I_bias": found.biases}
    return {"site": found.site} | _series(found, rows)


_TIMES = Option(
    "In the inverse of H's unit, or in a circuit's periods. The cost grows with the latest, and "
    "hardly with their number. Text may hold ranges, as in 0:10:0.5,20.",
    _checked_times,
    numbers_in,
    describe=lambda times: times.tolist(),
)
_OTHERS = Option(
    "Operators B, labels, or sites for their spins. The result also has ⟨A(t), B⟩ for each.",
    _checked_others,
    lambda texts: list(map(label_or_file, texts)),
    "OPERATOR",
    repeated=True,
    describe=lambda items: [label_or_digest(x) if isinstance(x, Operator) else x for x in items],
    keep=tuple,
)
_OWN_SITE = Option(
    "A site's number, or its place such as (x, y); by default the lattice's centre. In a sweep, by "
    "default each sample draws a site of its own.",
    parse=SITE.parse,
)


@register(
    "autocorrelation",
    Autocorrelation,
    {"times": _TIMES, "site": SITE, "reference": REFERENCE, "others": _OTHERS, "noise": NOISE},
    shared=GROWING,
    default_basis=DEFAULT_BASIS,
    evolves=True,
    columns=_correlation_columns,
)
def autocorrelation(
    call: Call,
    times: Any,
    site: Any = None,
    reference: Any = None,
    max_basis: int | None = None,  # a shared option, which users may give by position
    others: Any = (),
    *,
    noise: Any = None,
) -> Autocorrelation:
    """C(t) = ⟨A(t), A⟩ at infinite temperature, for a Hamiltonian or a circuit.

    Collective: every rank of `comm` must make the same call. With `resume`, the times and the
    others may differ from the earlier ones.

    Returns
    -------
    Autocorrelation
        The values, with estimated errors.

    Examples
    --------
    >>> import liouv
    >>> found = autocorrelation(liouv.models.heisenberg(41, 8, seed=1), [0, 5, 10], max_basis=500)
    >>> round(float(found.values[0]), 9), found.reliable_until
    (1.0, 10.0)
    """
    operators = [chosen(call, "reference", reference, site)]
    for number, item in enumerate(others):
        is_operator = isinstance(item, str | Operator)
        what = f"number {number} of the others"
        operators.append(call.unit(what, item) if is_operator else call.spin(item))
    asked = {"times": times, "others": tuple(operators[1:])}
    noise = _identified(call, noise, asked, reference=operators[0])
    if call.answer is not None:
        return call.answer
    evolution = Correlating(call, motion_of(call, operators, noise), operators, times)
    return follow(evolution, evolution.run)


@register(
    "imbalance",
    Imbalance,
    {"times": _TIMES, "state": STATE, "site": _OWN_SITE, "noise": NOISE},
    shared=GROWING,
    default_basis=DEFAULT_BASIS,
    evolves=True,
    draws_site=True,
    columns=_imbalance_columns,
)
def imbalance(
    call: Call, times: Any, state: Any, site: Any = None, *, noise: Any = None
) -> Imbalance:
    """s_i ⟨σᶻ_i(t)⟩ in the product state with σᶻ_j = s_j, for a Hamiltonian or a circuit.

    For fermions 2n - 1 takes the place of σᶻ. One sample is noisy, and the mean over the disorder
    and the sites is what an experiment measures: `sweep` takes it with ``find="imbalance"``.
    Collective: every rank of `comm` must make the same call.

    Returns
    -------
    Imbalance
        The values, with estimated errors.

    Examples
    --------
    >>> import liouv
    >>> found = imbalance(liouv.models.heisenberg(2, 0), [0, np.pi], "checkerboard")
    >>> found.values.round(9).tolist()
    [1.0, -1.0]
    """
    if site is None and call.resumed is not None:
        site = call.resumed.site
    site, sites, lattice = call.site(site), call.hamiltonian.sites, call.lattice
    lattice = interaction_graph(call.hamiltonian) if lattice is None else lattice
    signs = signs_of(state, lattice)
    noise = _identified(call, noise, {"times": times}, site=site, state=signs)
    if call.answer is not None:
        return call.answer
    fermionic = call.hamiltonian.fermionic
    letter = OCCUPATION if fermionic else Z
    spins = Strings.from_factors(np.arange(len(sites) + 1), sites, letter, fermionic)
    ours, own = signs[lattice.positions(sites)].astype(float), np.flatnonzero(sites == site)
    pattern, spin = wrap(spins, ours), wrap(spins.take(own), ours[own])
    evolution = Quenching(call, motion_of(call, [spin], noise, pattern), spin, times, signs)
    return follow(evolution, evolution.run)


def _identified(call: Call, noise: Any, asked: Mapping[str, Any], **fields: Any) -> Any:
    """Returns the noise, which `resume` inherits. What is `asked` may then differ. Collective."""
    if call.resumed is not None:
        inputs.check_same_on_all_ranks(call.team, **asked)
        noise = call.resumed.parameters.get("noise") if noise is None else noise
    call.identify({"noise": noise or None}, **fields, **({} if call.resumed else asked))
    return noise
