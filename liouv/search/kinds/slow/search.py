"""The operators that commute best with H, binary or not."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import Strings
from liouv.errors import FallbackWarning
from liouv.linalg.products.generator import Effort
from liouv.linalg.symmetry.sectors import SYMMETRIES, checked_signs
from liouv.linalg.transport import gathered, normalised
from liouv.results import SlowOperators
from liouv.results.base import FINISHED
from liouv.runtime.ranks.team import Team
from liouv.search.calls.call import Call
from liouv.search.calls.inputs import check_within, checksum, hermitian
from liouv.search.calls.registry import GROWING, register
from liouv.search.calls.values import SITE, START, number_with_pi, several_operators
from liouv.search.driver import options
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.journal import Search, follow
from liouv.search.driver.loop import Growth, Step
from liouv.search.driver.options import Option
from liouv.search.growth.rules import UNLIMITED, FixedRule
from liouv.search.kinds.posing import chosen
from liouv.search.kinds.slow.growth import LoweringRule, LowestVectors
from liouv.search.kinds.slow.space import Space

_NOTICEABLE = 1e-6  # a share of the values
_ADVICE = "lower count, the support or max_basis, or pick a sector"


def _momentum(text: str) -> float | list[float]:
    try:
        parts = [number_with_pi(word.replace(" ", "")) for word in text.split(",")]
    except ValueError:
        raise ValueError(f"write radians, as in 0 or 2pi/3 or pi,0, not {text!r}") from None
    return parts[0] if len(parts) == 1 else parts


def _sector(texts: list[str]) -> dict[str, int]:
    signs: dict[str, int] = {}
    for word in ",".join(texts).replace(" ", "").split(","):
        name, _, sign = word.partition("=")
        name = name.replace("-", "_")
        if sign not in ("1", "+1", "-1"):
            raise ValueError(f"write a name and 1 or -1, as in flip_x=-1, not {word!r}")
        if signs.setdefault(name, int(sign)) != int(sign):
            raise ValueError(f"{name} has both signs")
    return signs


_OWN = {
    "count": options.count("How many operators to find, by default 1.", 1),
    "support": options.count("Begin with every string within a connected set of so many sites.", 1),
    "site": SITE,
    "start": START,
    "exclude": several_operators(
        "Hermitian operators, such as known conserved ones, to which the results are orthogonal."
    ),
    "momentum": Option(
        "Search among the operators of this momentum, in radians per unit cell, with one component "
        "for each periodic direction. 0 serves in any dimension. The flag takes 2pi/3 or pi,0.",
        parse=_momentum,
        metavar="K",
    ),
    "sector": Option(
        f"The sign, 1 or -1, of the operators under some of {', '.join(SYMMETRIES)}. An H that "
        "lacks the symmetry is refused. The flag takes flip_x=-1,conjugation=-1.",
        parse=_sector,
        metavar="NAME=SIGN",
        repeated=True,
    ),
}


def _history(found: SlowOperators) -> list[dict[str, float]]:
    """As a study's columns."""
    rows = []
    for step in found.history:
        first, *others = step["commutator_norms"] or [math.nan]
        rows.append({"basis_size": step["basis_size"], "commutator_norm": first})
        rows[-1] |= {f"commutator_norm_{k}": norm for k, norm in enumerate(others, 1)}
    return rows


@register(
    "slow",
    SlowOperators,
    _OWN,
    shared=(*GROWING, "basis", "quasienergy"),
    columns=lambda found: _history(found)[-1],
    history=_history,
)
def slow_operators(
    call: Call,
    count: int = 1,
    *,
    support: int | None = None,
    site: Any = None,
    start: Any = None,
    exclude: Iterable[Any] = (),
    momentum: float | Iterable[float] | None = None,
    sector: Mapping[str, int] | None = None,
) -> SlowOperators:
    """The `count` lowest eigenpairs of C_H. Collective.

    The first basis has the labels of `basis` or the strings of a `support`, and is then fixed
    unless there is a `max_basis`. Without either it is the start alone, and grows. With a momentum
    or a sector, `max_basis` counts orbits of strings. To `resume`, give the same `exclude` again.

    Returns
    -------
    SlowOperators
        Orthonormal operators and their commutator norms, ascending.

    Examples
    --------
    The infinite XXZ chain conserves two sums of strings on two sites: H and the total spin.

    >>> import liouv
    >>> chain = liouv.models.xxz(100, 0, delta=0.5, coupling=4)
    >>> liouv.slow_operators(chain, 3, support=2, momentum=0).commutator_norms.round(9).tolist()
    [0.0, 0.0, 2.0]
    """
    if (resumed := call.resumed) is not None:
        count = count if "count" in call.said else resumed.parameters["count"]
        momentum = resumed.momentum if momentum is None else momentum
        sector = resumed.sector if sector is None else sector
    if momentum is not None or sector:
        call.refuse_circuit("a momentum or a sector")
    signs, known = checked_signs(sector or {}), _excluded(call, exclude)
    is_given = call.given.basis is not None or support is not None
    listed = [] if resumed else _listed(call, support, site, start)
    if call.is_circuit and call.quasienergy is None:
        chosen(call, "start", None, call.hamiltonian.sites[len(call.hamiltonian.sites) // 2])
    if is_given and not resumed and "max_basis" not in call.said:
        call.options = dataclasses.replace(call.options, method="fixed", max_basis=None)
    # A given basis, a momentum or a sector may hold slow operators of any charge.
    if is_given or momentum is not None or signs or call.is_circuit:
        call.options = dataclasses.replace(call.options, subtract_charges=False)
    space = Space(call.setting([*listed, *known]), call.lattice, momentum, signs)

    description = {"count": count, "excluded": checksum(*known), "momentum": space.momentum}
    description["sector"] = signs
    first = {"support": support, "first": checksum(*listed)}
    description |= {name: resumed.parameters.get(name) for name in first} if resumed else first
    call.identify(description)
    if call.answer is not None:
        return call.answer
    if call.earlier is not None:
        listed, support = list(call.earlier.densities), None
    search = SlowSearch(call, space, count, listed, support, known)
    found = follow(search, search.run)
    call.warnings += [(text, FallbackWarning) for text in search.fallbacks()]
    return found


@dataclass(frozen=True)
class Levels:
    """The lowest values in one basis, as the callback gets them."""

    basis_size: int
    commutator_norms: list[float]
    method: str = ""
    seconds: float = 0.0

    HEADER = "   strings  seconds  commutator norms"

    def __str__(self) -> str:
        norms = " ".join(f"{norm:.4e}" for norm in self.commutator_norms[:5])
        return f"{self.basis_size:10d} {self.seconds:8.3f}  {norms}"


class SlowSearch(Search[SlowOperators]):
    """From the strings that are `listed` or fit a `support`, and orthogonal to the `known`."""

    def __init__(
        self,
        call: Call,
        space: Space,
        count: int,
        listed: Sequence[Operator],
        support: int | None,
        known: Sequence[Operator],
    ) -> None:
        self.run = run = call.run()
        self._space, self._count, self._team, earlier = space, count, call.team, call.earlier
        self.history = [Levels(**entry) for entry in earlier.history[:-1]] if earlier else []
        numbering, limit = space.numbering, run.options.max_basis or UNLIMITED
        self._generator, self._unit = space.generator(call.quasienergy, count)
        first = space.first_basis(listed, support, self._generator, self._team)
        size = int(self._team.sum(len(first)))
        if size > limit:
            raise ValueError(f"the first basis has {size:,} {space.unknowns}, over max_basis")
        middle = Strings.single(len(numbering.sites) // 2, first.strings.diagonal_letter)
        self._generator.check_start(Combination(middle, np.ones(1)))

        excluded = [space.orbits.fold(normalised(numbering.encode(one), Team())) for one in known]
        self._solver = solver = LowestVectors(
            self._generator, space.orbits, count, excluded, run.backend
        )
        model = solver.memory_model(first, limit)
        self._budgets = Budgets.of(run, model, len(numbering.sites), _ADVICE)
        self._budgets.check_fits(size, _ADVICE)
        grows = run.options.method != "fixed"
        rule = LoweringRule(limit, space=space) if grows else FixedRule()
        self.growth = Growth(solver, rule, self._budgets, run.trail(), len(self.history))
        self._inexact = ""
        solver.set_basis(first, expandable=grows and size < limit)

    def fallbacks(self) -> list[str]:
        return [text for text in (*self._solver.fallbacks, self._inexact) if text]

    def measure(self, step: Step) -> Levels:
        solver, values = self._solver, self._solver.values
        self._vectors = [Combination(solver.basis.strings, vector) for vector in solver.vectors]
        if self._space.has_charges:
            self._vectors = self._space.neutral(self._vectors, self._team)
            values = self._measured_alone()
        elif solver.objective.image.is_screened:
            values = self._measured_alone()
        return Levels(solver.size, (self._unit**2 * values).tolist(), solver.method)

    def error(self, entry: Levels) -> float:
        """Never 0: the values are true eigenvalues of their basis, however small."""
        norms = entry.commutator_norms
        return max(*norms, 1e-300) if len(norms) == self._count else math.inf

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> SlowOperators:
        last, room = self.history[-1], len(self._vectors)
        if room < self._count:
            text = f"{last.basis_size} {self._space.unknowns} leave room for {room} operators"
            if reason in FINISHED:
                raise ValueError(f"{text}, not {self._count}")
            cautions = [*cautions, f"{text} so far"]
        wholes = [_signed(gathered(vector, self._team)) for vector in self._vectors]
        return SlowOperators(
            **record,
            operators=self._space.operators(wholes),
            commutator_norms=np.array(last.commutator_norms),
            basis_size=last.basis_size,
            history=list(map(dataclasses.asdict, self.history)),
            warnings=tuple(cautions),
        )

    def _measured_alone(self) -> np.ndarray:
        """The true norms of vectors that the matrix knows only roughly. They are put in order."""
        effort = Effort(1.0, self._budgets.spare_bytes(self._solver.size))
        norms = [self._generator.norm(vector, self._team, effort) for vector in self._vectors]
        values, errors = np.reshape(norms, (-1, 3)).T[:2]
        change = np.abs(values - self._solver.values).max(initial=0)
        self._inexact = ""
        if errors.any() or (
            change > _NOTICEABLE * values.max(initial=0) and not self._space.has_charges
        ):
            how = f"estimates, to ± {errors.max():.1e}" if errors.any() else "exact for them"
            self._inexact = (
                "the circuit's matrix had to be cut, so the operators are not quite the slowest; "
                f"the norms are {how}"
            )
        order = np.argsort(values)
        self._vectors = [self._vectors[k] for k in order]
        return values[order]


def _listed(call: Call, support: int | None, site: Any, start: Any) -> list[Operator]:
    """The operators whose strings are in the first basis."""
    basis, listed = call.given.basis, []
    if basis is not None:
        if support is not None:
            raise ValueError("give a basis or a support, not both")
        if not arrays_of(basis)[0].lengths.any():
            raise ValueError("the basis holds no string but the identity")
        check_within("the basis", basis, call.hamiltonian)
        listed.append(basis)
    if site is not None or start is not None or (basis is None and support is None):
        listed.append(chosen(call, "start", start, site))
    return listed


def _excluded(call: Call, exclude: Any) -> list[Operator]:
    given = [exclude] if isinstance(exclude, Operator | Mapping | str) else exclude
    known = [hermitian("an excluded operator", operator) for operator in given]
    for operator in known:
        check_within("an excluded operator", operator, call.hamiltonian)
    return known


def _signed(vector: Combination) -> Combination:
    """With its largest coefficient positive; among ties, that of the least fingerprint."""
    sizes = np.abs(vector.coefficients)
    tied = np.flatnonzero(sizes >= (1 - 1e-6) * sizes.max())
    leading = tied[vector.strings.take(tied).fingerprints.argmin()]
    return vector.scaled(np.sign(vector.coefficients[leading]))
