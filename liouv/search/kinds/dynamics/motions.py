"""Which generator moves the operators, and in which strings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import MOST_FLIPS, in_ladders, without_rounding
from liouv.algebra.noise import Noise
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import X, Y, Z, factor_of, letter_of, site_of
from liouv.circuits.circuit import Circuit, blocks_of
from liouv.lattice.graphs import term_sites
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.ladders import LadderTerms
from liouv.linalg.products.motion import Ladders, Lindbladian
from liouv.linalg.products.periods import Period
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.results.axes import fields_of
from liouv.search.calls.call import Call
from liouv.search.kinds.dynamics.conditions import noise_on
from liouv.search.kinds.dynamics.integrators import Motion
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.setting import Setting
from liouv.search.objective.units import coupling_scale

# These were chosen on other samples than those that the benchmarks report.
_RESOLUTION = 0.3  # of the couplings: energies that are closer count as resonant
_HORIZON, _PERIODS = 30.0, 60  # for which strings are chosen: a time over the couplings, or periods
_LONG_STRING = 4  # sites, for the forecast of the bandwidth
_LONGEST_TILTED = 6  # of the strings that are worth rotating, since each factor becomes three


def motion_of(
    call: Call,
    operators: Sequence[Operator],
    rates: Mapping[str, Any] | None,
    state: Operator | None = None,
) -> Motion:
    """With noise at some `rates`, and perhaps a `state` as `Motion` has it."""
    involved = [*operators] if state is None else [*operators, state]
    numbering = Numbering([call.hamiltonian, *involved], alone=call.team.size == 1)
    known = numbering.sites if call.lattice is None else call.lattice.sites
    noise = noise_on(numbering.sites, rates, known) if rates else None
    if isinstance(call.subject, Circuit):
        motion = _of_circuit(call.subject, numbering, involved, noise)
    else:
        # Noise is simple only along its own axis.
        axis = "z" if noise is not None and noise.has_axis else call.options.axis
        neutral = involved if call.options.subtract_charges else None
        rest: Any = Setting.of(call.subject, numbering, axis, neutral).rest
        motion = _of_hamiltonian(rest, numbering, involved, noise, may_tilt=axis == "auto")
    if state is not None:
        *motion.operators, motion.state = motion.operators
    return motion


def _of_circuit(
    circuit: Circuit, numbering: Numbering, operators: Sequence[Operator], noise: Noise | None
) -> Motion:
    """O → U† N(O) U in Pauli strings, where N is the adjoint of the noise that follows a period."""
    coupling = coupling_scale(circuit, "largest")
    gates = Period(blocks_of(circuit, numbering.sites).inverse(), 1.0, coupling)
    return Motion(
        generator=gates if noise is None else gates.after(noise.channels()),
        noiseless=None if noise is None else gates,
        orbits=Orbits(),
        site_count=len(numbering.sites),
        operators=list(map(numbering.encode, operators)),
        coupling=coupling,
        horizon=_PERIODS,
        products_per_time=1.0,
    )


def _of_hamiltonian(
    hamiltonian: Operator,
    numbering: Numbering,
    operators: Sequence[Operator],
    noise: Noise | None,
    may_tilt: bool,
) -> Motion:
    """In ladder strings, unless a term of spins flips so many that it would have too many."""
    sites, coupling = len(numbering.sites), coupling_scale(hamiltonian, "largest")
    encoded = list(map(numbering.encode, [hamiltonian, *operators]))
    strings = Combination.join(encoded).strings
    flips = strings.sum_over_factors(strings.is_flip).max()
    generator: Generator
    if flips > MOST_FLIPS and noise is None and not numbering.fermionic:
        generator, orbits, moving = numbering.bracket(-hamiltonian), Orbits(), encoded[1:]
    else:
        if may_tilt and strings.lengths.max() <= _LONGEST_TILTED:
            encoded = _along_fields(encoded, sites)
        terms, orbits = LadderTerms(encoded[0], sites), QuarterTurn(sites)
        moving = [in_ladders("an operator", operator) for operator in encoded[1:]]
        is_complex = any(np.iscomplexobj(operator.coefficients) for operator in moving)
        if noise is None:
            generator = Ladders(terms, orbits, _RESOLUTION * coupling, is_complex)
        else:
            generator = Lindbladian(terms, orbits, _RESOLUTION * coupling, noise)
    rates = [2 * term_sites(hamiltonian).T @ np.abs(arrays_of(hamiltonian)[1])]
    if noise is not None:
        rates.append(4 * (noise.transverse + noise.damping))
    return Motion(
        generator=generator,
        orbits=orbits,
        site_count=sites,
        operators=moving,
        coupling=coupling,
        horizon=_HORIZON / coupling,
        products_per_time=sum(float(np.sort(each)[-_LONG_STRING:].sum()) for each in rates),
    )


def _along_fields(operators: list[Combination], site_count: int) -> list[Combination]:
    """With each site rotated, the shortest way, so that its field in the first lies along z.

    A site without a field follows the other sites' main direction.
    """
    fields = fields_of(operators[0].to_operator(), np.arange(site_count))
    if operators[0].strings.fermionic or not fields[:, :2].any():
        return operators
    fields[~fields.any(axis=1)] = np.linalg.eigh(fields.T @ fields)[1][:, -1]
    fields[fields[:, 2] < 0] *= -1
    x, y, z = fields.T / np.linalg.norm(fields, axis=1)
    tilts = np.zeros((site_count, 4, 4))  # a row says what a letter becomes
    tilts[:, X, [X, Y, Z]] = np.column_stack([1 - x * x / (1 + z), -x * y / (1 + z), x])
    tilts[:, Y, [X, Y, Z]] = np.column_stack([-x * y / (1 + z), 1 - y * y / (1 + z), y])
    tilts[:, Z, [X, Y, Z]] = np.column_stack([-x, -y, z])
    return [_tilted(operator, tilts) for operator in operators]


def _tilted(operator: Combination, tilts: np.ndarray) -> Combination:
    """The operator in the rotated axes, without what is left of terms that cancel."""
    for place in range(operator.strings.lengths.max()):
        strings, values = operator.strings, operator.coefficients
        long = np.flatnonzero(strings.lengths > place)
        parts = [operator.where(strings.lengths <= place)]
        for letter in (X, Y, Z):
            copies = strings.take(long)
            at = copies.offsets[:-1] + place
            sites, old = site_of(copies.factors[at]), letter_of(copies.factors[at])
            copies.factors[at] = factor_of(sites, letter)
            parts.append(Combination(copies, values[long] * tilts[sites, old, letter]))
        operator = Combination.sum(parts)
    return without_rounding(operator)
