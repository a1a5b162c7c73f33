"""The kernels that list pairs of strings, against the products of `Operator`."""

import numpy as np
import pytest
from dense import random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

from liouv import Operator
from liouv.algebra.combination import Combination
from liouv.algebra.operator import arrays_of, from_arrays, wrap
from liouv.algebra.turn import turned
from liouv.linalg.products import few_partners, pairs
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.runtime.ranks.team import Team

LEVELS = np.array([1.0, 0.5, 0.25, 0.125])  # few, so that most magnitudes tie
CASES = given(
    seed=st.integers(0, 10**6),
    fermionic=st.booleans(),
    sites=st.sampled_from([4, 7, 90]),
    depth=st.integers(0, 3),
    threshold=st.sampled_from([0.0, 0.1, 0.25]),
)


def random_operator(rng, sites, fermionic, orbits):
    """A folded operator, with a magnitude for each orbit that has no bearing on its coefficient."""
    count = int(rng.integers(1, 70 if sites == 4 else 200))
    strings = arrays_of(Operator(random_terms(rng, sites, count, fermionic=fermionic, even=False)))[
        0
    ]
    if orbits.turned_sites:
        flips = strings.sum_over_factors(strings.factors & 3 != strings.diagonal_letter)
        strings = strings.take(np.flatnonzero(flips % 2 == 0))
        strings = type(strings).join([strings, turned(strings, sites)])
        strings = strings.take(np.unique(strings.first_occurrences()))
    strings = orbits.fold(Combination(strings, np.ones(len(strings)))).strings
    return Combination(strings, rng.normal(size=len(strings))), rng.choice(LEVELS, len(strings))


def plain(folded, orbits):
    whole = orbits.unfold(folded)
    return wrap(whole.strings, whole.coefficients)


def by_level(folded, magnitudes, orbits):
    return {size: plain(folded.take(np.flatnonzero(magnitudes == size)), orbits) for size in LEVELS}


def listed(source, coefficients, depth, orbits):
    """The operator that the records of all groups add up to. No orbit may be in two groups."""
    total, seen = Operator({}), set()
    for source.group in range(2**depth):
        records = np.concatenate([np.zeros((0, 2), np.int64), *source.batches()])
        values = source.values(records) * coefficients[records[:, 1] >> 32]
        weighted = np.concatenate([records[:0], *source.weighted(coefficients)])
        assert weighted[:, 1].view(float) == pytest.approx(values)
        both = np.concatenate([np.zeros((0, 3), np.int64), *source.summands(coefficients)])
        assert np.array_equal(both, np.column_stack([records, weighted[:, 1]]))
        strings, signs = source.strings(records[:, 1])
        assert np.array_equal(orbits.keys(strings).view(np.int64), records[:, 0])
        assert seen.isdisjoint(keys := records[:, 0].tolist())
        seen.update(keys)
        whole = orbits.unfold(Combination(strings, signs * values))
        total = total + from_arrays(whole.strings, whole.coefficients)
    return total


def without_identity(operator):
    return operator - operator.inner(Operator({"I": 1})).conjugate()


@pytest.fixture(autouse=True, scope="module")
def short_batches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairs, "BATCH", 500)
        patch.setattr(few_partners, "BATCH", 50)
        yield


@pytest.mark.parametrize("kind", ["plain", "folded", "commutator", "folded commutator"])
@settings(max_examples=20)
@CASES
def test_products_of_two_operators(kind, seed, fermionic, sites, depth, threshold):
    rng, orbits = np.random.default_rng(seed), QuarterTurn(sites) if "folded" in kind else Orbits()
    ours, theirs = (random_operator(rng, sites, fermionic, orbits) for _ in range(2))
    rule = PairRule(threshold, anticommuting="commutator" in kind)
    source = PairProducts(ours[0].strings, ours[1], *theirs, orbits.turned_sites, rule, 1e4, depth)
    expected = Operator({})
    for size, left in by_level(*ours, orbits).items():
        for other_size, right in by_level(*theirs, orbits).items():
            if size * other_size >= threshold:
                expected += (
                    right.commutator(left) / 1j
                    if rule.anticommuting
                    else left.anticommutator(right)
                )
    assert (listed(source, ours[0].coefficients, depth, orbits) - expected).norm() < 1e-10


@pytest.mark.parametrize("kind", ["plain", "folded", "unfolded"])
@settings(max_examples=20)
@CASES
def test_a_square_lists_each_pair_once(kind, seed, fermionic, sites, depth, threshold):
    rng, orbits = np.random.default_rng(seed), Orbits() if kind == "plain" else QuarterTurn(sites)
    tau, sizes = random_operator(rng, sites, fermionic, orbits)
    parts = by_level(tau, sizes, orbits)
    expected = Operator({})
    for size, left in parts.items():
        for other_size, right in parts.items():
            if size * other_size >= threshold:
                expected += left @ right
    if kind == "unfolded":
        tau, sizes = orbits.unfold(tau), np.append(sizes, sizes[orbits.sizes(tau.strings) == 2])
    rule = PairRule(threshold, within=True, unfolded=kind == "unfolded")
    source = PairProducts(tau.strings, sizes, tau, sizes, orbits.turned_sites, rule, 1e4, depth)
    found = listed(source, tau.coefficients, depth, orbits)
    assert (found - without_identity(expected)).norm() < 1e-10


@pytest.mark.parametrize("turns", [False, True])
@settings(max_examples=25)
@CASES
def test_groups_with_few_partners_hold_the_whole_square(
    turns, seed, fermionic, sites, depth, threshold
):
    rng, orbits = np.random.default_rng(seed), QuarterTurn(sites) if turns else Orbits()
    tau, depth = random_operator(rng, sites, fermionic, orbits)[0], 2 * depth
    groups, sums = np.arange(2**depth), {}
    for met in few_partners.meetings(
        orbits.unfold(tau), orbits.turned_sites, depth, groups, Team()
    ):
        source = few_partners.FewPartners(
            met.ours, met.theirs, depth, min(depth, int(8 * threshold))
        )
        source.group = met.group
        for records in source.weighted():
            for key, value in zip(records[:, 0], records[:, 1].view(float), strict=True):
                sums[key] = sums.get(key, 0) + value
    whole = plain(tau, orbits)
    strings, values = arrays_of(without_identity(whole @ whole))
    square = orbits.fold(Combination(strings, values.real))
    for key, value in zip(
        orbits.keys(square.strings).view(np.int64), square.coefficients, strict=True
    ):
        assert abs(sums.pop(key, 0)) == pytest.approx(abs(value), abs=1e-10)
    assert max(map(abs, sums.values()), default=0) < 1e-10
