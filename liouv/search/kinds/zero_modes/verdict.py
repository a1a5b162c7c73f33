"""Whether the operator that a search returned is a zero mode.

A small error proves nothing. Spread over l sites, any operator of a gapless chain has an error of
order 1 / l², and one of a gapped chain that plus the gap squared. Only a zero mode's error falls
exponentially with l while the operator itself stays as it is. See docs/other_searches.md.
"""

import math

from liouv.results import Result
from liouv.search.kinds.zero_modes.evidence import Place, Stages, place_of

EXACT = 1e-16  # an error that is lost when added to 1
ROUNDING = 1e-20  # the same away from an edge, where disorder makes very low floors
# Exponents of the fall with the reach: a critical chain's, and one on either side of it.
STEEP, CRITICAL, SHALLOW = 4.0, 2.0, 1.5
FLAT = 1.1  # the fall while the basis doubles
SETTLED = 0.9  # a critical chain's operator has 0.72 in common with that of half its reach
ELSEWHERE = 0.25  # an earlier operator with less in common was another one
LOCAL = 0.1  # the most weight in the far half of the system; a critical chain has 0.18
LEAST_REACH = 4  # sites, so that half and three quarters of the reach differ
LEAST_BASIS = 32  # before that, a pause in the fall may be a few sites' disorder
BALANCE = 1e4  # how far α may be from the couplings' scale before a search's failure says nothing

_LIMITS = {"target": "lower target", "time": "raise time_budget", "memory": "raise memory_budget"}


def judge(result: Result, threshold: float) -> tuple[str, str]:
    """The verdict: "found", "not found" or "undecided", and why, or what to change."""
    place = place_of(result.operator, result.hamiltonian)
    stages = Stages(result, place.scale)
    error = stages.last.error
    state = f"the error is {error:.1e} with {result.basis_size} strings around site {place.site}"

    exact = EXACT if place.at_edge or result.stop_reason == "exact" else ROUNDING
    if error <= min(exact, threshold):
        if place.far_weight <= LOCAL:
            return "found", f"a zero mode was found: {state}, which is exact"
        spread = "the operator is conserved, but spread over the whole system"
        if place.has_edge:
            return _undecided(f"{spread}; raise the number of sites")
        return _not_found(spread)

    falling = _falls_like_a_mode(result, stages, place)
    allowed = _allowed_error(result, place, threshold)
    if falling and error <= allowed:
        return "found", (
            f"a zero mode was found: {state} and fell steeply as the basis grew; an energy "
            f"splitting below {math.sqrt(result.commutator_norm):.1e} is not ruled out"
        )

    balance = result.alpha * place.scale / result.parameters["beta"]
    if not 1 / BALANCE <= balance <= BALANCE:
        change = "raise" if balance < 1 else "lower"
        return _undecided(
            f"{state}, but alpha does not suit the unit of energy; {change} it to about "
            f"{result.alpha / balance:.0e}, or leave it to the default"
        )
    if _has_levelled_off(result, stages, place):
        if error > threshold**2:
            return _not_found(f"{state}, and is not falling towards zero as the basis grows")
        return _undecided(
            f"{state} and has stopped falling, as for two zero modes that overlap but also for a "
            "localised state of low energy; raise the distance between the edges or walls"
        )
    if falling:
        doubt = f"and falling, but a mode here needs at most {allowed:.1e}"
    else:
        doubt = "and has neither fallen steeply nor levelled off"
    return _undecided(f"{state} {doubt}; {_remedy(result, stages)}")


def _not_found(why: str) -> tuple[str, str]:
    return "not found", f"no zero mode was found: {why}"


def _undecided(why: str) -> tuple[str, str]:
    return "undecided", f"whether there is a zero mode is undecided: {why}"


def _allowed_error(result: Result, place: Place, threshold: float) -> float:
    """Away from an edge, localised states of low energy are many, and a search finds the lowest."""
    if place.at_edge:
        return threshold
    return min(threshold, threshold ** (4 if result.stop_reason == "exhausted" else 2))


def _falls_like_a_mode(result: Result, stages: Stages, place: Place) -> bool:
    """Whether the error fell steeply, and to the end, while the operator stayed as it was."""
    if stages.last.reach < LEAST_REACH or place.far_weight > LOCAL:
        return False
    if not place.at_edge and stages.last_doubling(result.basis_size) < 2:
        return False
    half, recent = stages.recorded(1 / 2), stages.recorded(3 / 4)
    if half is None or recent is None or stages.overlap(half) < ELSEWHERE:
        half, recent = stages.truncated(1 / 2), stages.truncated(3 / 4)
    return (
        half is not None
        and recent is not None
        and stages.overlap(half) >= SETTLED
        and stages.exponent(half) >= STEEP
        and stages.exponent(recent) >= CRITICAL
    )


def _has_levelled_off(result: Result, stages: Stages, place: Place) -> bool:
    """Whether the error is heading for a floor that neither basis nor system size would lower."""
    exhausted = result.stop_reason == "exhausted"
    room_left = stages.last.reach < len(result.hamiltonian.sites)
    if exhausted and not place.at_edge:
        return True
    if exhausted and room_left and stages.last_doubling(result.basis_size) < FLAT:
        return True
    if not exhausted and result.basis_size < LEAST_BASIS:
        return False
    half = stages.recorded(1 / 2)
    if half is None:
        return exhausted and room_left
    return stages.exponent(half) < SHALLOW


def _remedy(result: Result, stages: Stages) -> str:
    """What held the search back."""
    method, limit = result.parameters["method"], result.parameters["max_basis"]
    if result.stop_reason == "exact":
        return "raise threshold or alpha"
    if method == "fixed":
        return "raise the size of the basis, or use method='adaptive'"
    if result.stop_reason in _LIMITS:
        return f"{_LIMITS[result.stop_reason]} to raise the size of the basis"
    if result.stop_reason == "stalled":
        return "the error falls too slowly to be followed, as it does near a critical point"
    if result.stop_reason == "exhausted":
        return "raise the number of sites"
    if result.stop_reason != "complete":
        return "resume the search to raise the size of the basis"
    option = "max_basis" if limit is not None and result.basis_size >= limit else "expansions"
    filled = stages.last.reach >= len(result.hamiltonian.sites)
    return f"raise {option} and the number of sites" if filled else f"raise {option}"
