"""`autocorrelation`."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from liouv.algebra.ladders import in_ladders
from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import SearchWarning, check_integer, plain_number
from liouv.lattice.graphs import term_sites
from liouv.linalg.products.ladders import LadderTerms
from liouv.results import Autocorrelation, package_versions
from liouv.results.autocorrelation import RELIABLE
from liouv.runtime.kernels.compiling import clock
from liouv.search.calls import inputs
from liouv.search.calls.call import Call, open_call
from liouv.search.calls.registry import Keyword, register
from liouv.search.calls.values import (
    LATTICE,
    REFERENCE,
    SITE,
    label_or_digest,
    label_or_file,
    numbers_in,
)
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import MemoryModel
from liouv.search.driver.problem import Callback
from liouv.search.kinds.dynamics.evolution import TRIAL, Progress, curves_of
from liouv.search.kinds.dynamics.space import Space
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Footprint

DEFAULT_BASIS = 20_000
_OPTIONS = ("max_basis", "solver", "petsc_options")
_FOOTPRINT = Footprint(bytes=1200, entries=30, rows=2)  # for each orbit, of the square lattice
# For a forecast of the time: on one core, a product and each string in it.
_SECONDS_PER_PRODUCT, _SECONDS_PER_STRING, _LONG_STRING = 1e-5, 6e-9, 4
_SLOW, _ENDLESS, _MOST_MOMENTS = 600.0, 1e5, 2e8
_MEANINGLESS = 2000.0  # over the couplings; by then any basis that is not complete has long leaked


def _checked_times(given: Any) -> np.ndarray:
    listed = numbers_in(given) if isinstance(given, str) else given
    times = np.array(list(listed) if isinstance(listed, Iterator) else listed, ndmin=1)
    if (
        times.dtype.kind not in "iuf"
        or times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
    ):
        raise ValueError(f"times must be one or more finite, real numbers, not {given!r:.60}")
    return times.astype(float)


def _columns(found: Autocorrelation) -> dict[str, float]:
    columns = {"reliable_until": found.reliable_until, "basis_size": found.basis_size}
    rows = zip(
        [found.values, *found.correlations], [found.errors, *found.correlation_errors], strict=True
    )
    for number, (values, errors) in enumerate(rows):
        for at, value, error in zip(found.times, values, errors, strict=True):
            columns |= {
                f"C{number or ''}_{at:.10g}": value,
                f"C{number or ''}_error_{at:.10g}": error,
            }
    return columns


_KEYWORDS = {
    "times": Keyword(
        "a list, ranges or both, as in 0:10:0.5,20 (needed)",
        numbers_in,
        describe=lambda times: _checked_times(times).tolist(),
    ),
    "site": SITE,
    "reference": REFERENCE,
    "others": Keyword(
        "a label or a file, for its correlation with the reference; may be repeated",
        lambda texts: list(map(label_or_file, texts)),
        "OPERATOR",
        repeated=True,
        describe=lambda items: [
            label_or_digest(x) if plain_number(x) is None else int(x) for x in items
        ],
        keep=lambda items: tuple(
            x if isinstance(x, str | int) else inputs.operator_or_label(x) for x in items
        ),
    ),
    "lattice": LATTICE,
}


@register("autocorrelation", Autocorrelation, _KEYWORDS, columns=_columns, options=_OPTIONS)
def autocorrelation(
    hamiltonian: Any,
    times: Any,
    site: Any = None,
    reference: Any = None,
    max_basis: int | float = DEFAULT_BASIS,
    others: Iterable[Any] | None = None,
    *,
    lattice: Any = None,
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    callback: Callback | None = None,
    comm: Any = None,
) -> Autocorrelation:
    """C(t) = ⟨A(t), A⟩ at infinite temperature, by evolving A in a basis of ladder strings.

    Collective: every rank of `comm` must make the same call.

    Parameters
    ----------
    hamiltonian
        As for `find_lbit`, but no circuit.
    times
        In the inverse of H's unit. The cost grows with the latest, and hardly with their number.
    site, reference
        A is σᶻ on this site, by default the lattice's centre; or this Hermitian operator or label.
    max_basis
        The most ladder strings.
    others
        Operators B, labels, or sites for their σᶻ. The result also has ⟨A(t), B⟩ for each. They
        double the time.
    lattice, solver, petsc_options, comm
        As for `find_lbit`.
    callback
        Is told the step and the size of the basis as the work goes on. Returning True ends the
        growth of the basis.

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
    keywords = {"lattice": lattice, "callback": callback, "comm": comm}
    options: dict[str, Any] = {
        "max_basis": check_integer("max_basis", max_basis, 1),
        "solver": solver,
        "petsc_options": petsc_options,
    }
    with open_call(hamiltonian, keywords, options) as call:
        if call.description:
            raise ValueError(
                "autocorrelation does not take a circuit. Circuit.evolve gives A after a few "
                "periods exactly, and an l-bit or a certificate bounds C after many"
            )
        times, limit, team = _checked_times(times), options["max_basis"], call.team
        operators = [
            inputs.reference_of(site, reference, call.hamiltonian, call.lattice),
            *_others(call, others),
        ]
        asked = (times.tolist(), call.options, inputs.checksum(*operators))
        inputs.check_same_on_all_ranks(team, Hamiltonian=call.hamiltonian, choice_of_options=asked)
        numbering, latest = Numbering([call.hamiltonian]), float(np.abs(times).max())
        forecast = _forecast(call, latest, limit, len(operators))
        terms = LadderTerms(numbering.encode(call.hamiltonian), len(numbering.sites))
        ladders = [in_ladders("an operator", numbering.encode(item)) for item in operators]
        run = call.run()
        model = MemoryModel([_FOOTPRINT], TRIAL, 2, team.size)
        Budgets(run.backend, model, None, None).check_fits(
            min(limit, 4 ** min(len(numbering.sites), 32)), "lower max_basis"
        )
        with closing(Space(terms, ladders, call.coupling, run.backend)) as space:
            if 2 * space.least_size > limit:
                raise ValueError(
                    f"the operators have {space.least_size:,} ladder strings, "
                    "so max_basis must be at least twice that"
                )

            def told(step: str, size: int) -> bool:
                return run.asks_to_stop(Progress(step, size, space.products, clock() - call.began))

            curves = curves_of(space, times, limit, lambda: told("growing", space.basis.size))
            told("evolved", curves.basis_size)
        doubtful = np.abs(curves.grid[curves.errors[0] > RELIABLE]).min(initial=np.inf)
        reliable = float(np.abs(curves.grid[np.abs(curves.grid) < doubtful]).max())
        if reliable < latest:
            call.warnings.append(
                f"after t = {reliable:.3g} the estimated error is above {RELIABLE}; raise max_basis"
            )
        values, errors = curves.values[:, : len(times)], curves.errors[:, : len(times)]
        return Autocorrelation(
            times=times,
            values=values[0],
            errors=errors[0],
            reliable_until=reliable,
            others=tuple(operators[1:]),
            correlations=values[1:],
            correlation_errors=errors[1:],
            basis_size=curves.basis_size,
            is_exact=space.is_closed,
            warnings=(*forecast, *call.warnings),
            reference=operators[0],
            site=int(operators[0].sites[0]) if len(operators[0].sites) == 1 else None,
            moments=curves.series.moments[:, 0].copy(),
            bandwidth=curves.series.bandwidth,
            hamiltonian=call.hamiltonian,
            lattice=call.lattice,
            parameters={name: getattr(call.options, name) for name in _OPTIONS},
            solver=run.backend.name,
            ranks=team.size,
            seconds=clock() - call.began,
            timings=dict(run.backend.seconds),
            versions=package_versions(),
        )


def _others(call: Call, given: Iterable[Any] | None) -> list[Operator]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable | None):
        raise TypeError(f"others must be a list of operators, labels or sites, not {given!r:.60}")
    found = []
    for item in () if given is None else given:
        if plain_number(item) is not None or isinstance(item, tuple):
            found.append(inputs.reference_of(item, None, call.hamiltonian, call.lattice))
        else:
            what = f"number {len(found)} of the others"
            found.append(
                inputs.normalised(
                    what, inputs.hermitian(what, inputs.operator_or_label(item)), call.hamiltonian
                )
            )
    return found


def _forecast(call: Call, latest: float, limit: int, operators: int) -> list[str]:
    """Refuses a time that cannot be reached, and warns of one that is slow or means nothing."""
    sites = len(call.hamiltonian.sites)
    on_sites = term_sites(call.hamiltonian).T @ np.abs(arrays_of(call.hamiltonian)[1])
    moments = 2 * float(np.sort(on_sites)[-_LONG_STRING:].sum()) * latest
    size = min(limit, 4 ** min(sites, 32))
    seconds = (
        moments
        * min(operators, 2)
        * (_SECONDS_PER_PRODUCT + _SECONDS_PER_STRING * size / call.team.size)
    )
    cost = f"t = {latest:g} takes about {moments:.1e} products, or {seconds / 3600:.2g} hours"
    if seconds > _ENDLESS or moments * operators > _MOST_MOMENTS:
        raise ValueError(
            f"{cost}; ask for earlier times, or let certify bound the average over long ones"
        )
    texts = [cost] * (seconds > _SLOW)
    if latest * call.coupling > _MEANINGLESS and size == limit:
        texts.append(
            f"t = {latest:g} is so late that C(t) will show the basis more than the system, and "
            "its errors may be too small; certify bounds the average over long times"
        )
    for text in texts:
        with warnings.catch_warnings(record=True) if call.team.rank else nullcontext():
            warnings.warn(text, SearchWarning, stacklevel=3)
    return texts
