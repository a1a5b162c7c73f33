"""The operators that commute best with H, binary or not."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import FallbackWarning, check_integer
from liouv.lattice import Lattice
from liouv.linalg.symmetry.sectors import checked_signs
from liouv.linalg.transport import gathered, normalised
from liouv.results import SlowOperators, package_versions
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.team import Team
from liouv.search.calls.call import Call, open_call
from liouv.search.calls.inputs import (
    basis_operator,
    check_same_on_all_ranks,
    check_within,
    checksum,
    hermitian,
)
from liouv.search.calls.registry import register
from liouv.search.driver.loop import grow
from liouv.search.driver.options import PAPER_BASIS
from liouv.search.kinds.slow.growth import Growth, LowestVectors
from liouv.search.kinds.slow.keywords import KEYWORDS
from liouv.search.kinds.slow.space import Space
from liouv.search.objective.periods import check_depth

_OPTIONS = ("max_basis", "solver", "petsc_options")


def _columns(found: SlowOperators) -> dict[str, float]:
    return {"basis_size": found.basis_size} | _named(found.commutator_norms)


def _history(found: SlowOperators) -> list[dict[str, float]]:
    return [
        {"basis_size": step["basis_size"]} | _named(step["commutator_norms"])
        for step in found.history
    ]


def _named(norms: Iterable[float]) -> dict[str, float]:
    return {f"commutator_norm{f'_{k}' * (k > 0)}": norm for k, norm in enumerate(norms)}


@register("slow", SlowOperators, KEYWORDS, columns=_columns, history=_history, options=_OPTIONS)
def slow_operators(
    hamiltonian: Any,
    count: int = 1,
    *,
    basis: Iterable[str] | Operator | None = None,
    support: int | None = None,
    site: int | None = None,
    start: Any = None,
    max_basis: int | None = None,
    exclude: Iterable[Any] = (),
    momentum: float | Iterable[float] | None = None,
    sector: Mapping[str, int] | None = None,
    quasienergy: float | str | None = None,
    lattice: Lattice | None = None,
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> SlowOperators:
    """The `count` lowest eigenpairs of C_H. Collective.

    Parameters
    ----------
    hamiltonian
        As for `find_lbit`.
    count
        How many operators to find.
    basis, support
        The first basis: these labels, or every string within a connected set of `support` sites.
    site, start
        Without either, the first basis is the start alone, as for `find_lbit`.
    max_basis
        Grow the basis to this size. By default a given one is fixed, and a start grows to 2,201.
        With a momentum or a sector it counts orbits of strings.
    exclude
        Hermitian operators, such as known conserved ones, to which the results are orthogonal.
    momentum
        Search among the operators of this momentum, in radians per unit cell, with one component
        for each periodic direction of the lattice. 0 serves in any dimension.
    sector
        The sign, 1 or -1, of the operators under some of "flip_x", "flip_y", "flip_z",
        "conjugation", "quarter_turn", "reflection", "reflection_x", "reflection_y" and
        "reflection_z". A Hamiltonian that lacks one of these symmetries is refused.
    quasienergy
        For a circuit, as for `find_lbit`.
    lattice, solver, petsc_options, comm
        As for `find_lbit`.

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
    options = {"max_basis": max_basis, "solver": solver, "petsc_options": petsc_options}
    keywords = {"lattice": lattice, "comm": comm, "quasienergy": quasienergy}
    with open_call(hamiltonian, keywords, options) as call:
        if momentum is not None or sector:
            call.refuse_circuit("a momentum or a sector")
        team, count = call.team, check_integer("count", count, 1)
        support = None if support is None else check_integer("support", support, 1)
        signs = checked_signs({} if sector is None else sector)
        listed, known = _listed(call, basis, support, site, start), _excluded(call, exclude)
        space = Space(call.hamiltonian, call.lattice, momentum, signs)
        parameters = {"count": count, "excluded": checksum(*known), "support": support}
        parameters |= {"momentum": space.momentum, "sector": signs} | call.description
        check_same_on_all_ranks(
            team,
            Hamiltonian=call.subject,
            basis=checksum(*listed),
            choice_of_options=(call.options, parameters),
        )
        if call.description:
            unit, generator = 1.0, call.generator(space.numbering)
            check_depth(
                generator,
                space.numbering.encode(
                    call.start(call.hamiltonian.sites[len(call.hamiltonian.sites) // 2], None)
                ),
            )
        else:
            # The solvers never see the unit of energy, and a power of two changes no digit.
            unit = 2.0 ** round(math.log2(np.abs(arrays_of(call.hamiltonian)[1]).max()))
            generator = space.numbering.bracket(call.hamiltonian / unit)
        first = space.first_basis(listed, support, generator, team)
        size = int(team.sum(len(first)))
        fixed = max_basis is None and (basis is not None or support is not None)
        limit = size if fixed else call.options.max_basis or PAPER_BASIS
        if size > limit:
            raise ValueError(f"the first basis has {size:,} {space.unknowns}, over max_basis")
        backend = call.run().backend
        excluded = [
            space.orbits.fold(normalised(space.numbering.encode(one), Team())) for one in known
        ]
        with closing(
            LowestVectors(generator, unit, space.orbits, count, excluded, backend)
        ) as state:
            state.check_fits(first, min(limit, 4 ** min(len(space.numbering.sites), 32)))
            state.set_basis(first, expandable=size < limit)
            del first
            reason = grow(state, Growth(limit, space=space), state)
        if reason == "memory":
            call.warnings.append(
                f"the basis stopped at {state.basis.size:,} {space.unknowns}, since a larger one "
                "would not fit in memory"
            )
        if len(state.vectors) < count:
            raise ValueError(
                f"{state.basis.size} {space.unknowns} leave room for {len(state.vectors)} "
                f"operators, not {count}"
            )
        operators = space.operators(
            [_signed(gathered(Combination(state.basis.strings, v), team)) for v in state.vectors]
        )
    for text in state.fallbacks:
        # If a filter makes a warning an error, every rank must raise it.
        with warnings.catch_warnings(record=True) if team.rank else nullcontext():
            warnings.warn(text, FallbackWarning, stacklevel=2)
    return SlowOperators(
        operators=operators,
        commutator_norms=np.array(state.history[-1]["commutator_norms"]),
        basis_size=state.basis.size,
        history=state.history,
        stop_reason=reason,
        hamiltonian=call.subject,
        parameters=parameters | {"max_basis": limit},
        versions=package_versions(),
        solver=backend.name,
        seconds=clock() - call.began,
    )


def _listed(call: Call, basis: Any, support: int | None, site: Any, start: Any) -> list[Operator]:
    """The operators whose strings are in the first basis."""
    if basis is not None and support is not None:
        raise ValueError("give a basis or a support, not both")
    listed = []
    if basis is not None:
        listed.append(basis_operator(basis))
        if not arrays_of(listed[0])[0].lengths.any():
            raise ValueError("the basis holds no string but the identity")
        check_within("the basis", listed[0], call.hamiltonian)
    if site is not None or start is not None or (basis is None and support is None):
        listed.append(call.start(site, start))
    return listed


def _excluded(call: Call, exclude: Any) -> list[Operator]:
    if exclude is None:
        return []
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
