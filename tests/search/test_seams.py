"""A new generator, a new term and a new kind of search, each written here and nowhere else."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.linalg import expm

import liouv
from liouv import Operator, models
from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.records import HALVED, SCALES, ProductSource
from liouv.linalg.symmetry.orbits import Orbits
from liouv.results.base import Saveable
from liouv.search.calls.registry import GROWING, KINDS, register
from liouv.search.calls.values import SITE
from liouv.search.driver.journal import follow
from liouv.search.driver.options import positive
from liouv.search.kinds.dynamics.evolution import Correlating
from liouv.search.kinds.dynamics.motions import motion_of
from liouv.search.kinds.posing import problem_for, solved
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.overlaps import Overlaps
from liouv.search.objective.terms import Term

RING = models.heisenberg(3, 4, seed=1)


def shifted(strings, step):
    rows = np.split((strings.factors + 4 * step) % 12, strings.offsets[1:-1])
    return Strings.from_lists([sorted(row) for row in rows[: len(strings)]])


class ShiftProducts(ProductSource):
    other_count = 2

    def __init__(self, strings, step):
        self._count, self.expected = len(strings), 2 * len(strings)
        self._rows = Strings.join([shifted(strings, step), strings])

    def batches(self):
        other, column = np.divmod(np.arange(2 * self._count), self._count)
        tags = column << 32 | other << 3 | HALVED | other ^ self._rows.phases >> 1
        records = np.column_stack([Orbits().keys(self._rows).view(np.int64), tags])
        yield records[np.argsort(column, kind="stable")]

    def values(self, records):
        return SCALES[records[:, 1] & 7]

    def strings(self, tags):
        strings = self._rows.take((tags >> 32) + self._count * (tags >> 3 & 1))
        return strings, 1.0 - (strings.phases & 2)


@dataclasses.dataclass
class Shift(Generator):
    """τ moved round a ring of three sites, less τ. It is neither symmetric nor antisymmetric."""

    step: int

    def products(self, strings, turned_sites=0, floors=None):
        assert turned_sites == 0
        return ShiftProducts(strings, self.step)

    def transposed(self):
        return Shift(-self.step)


@pytest.fixture(autouse=True)
def only_liouvs_kinds():
    known = set(KINDS)
    yield
    for name in KINDS.keys() - known:
        del KINDS[name]


def test_another_generator_runs_through_the_same_search():
    @register("shift", liouv.Result, {})
    def find_shifted(call):
        problem = problem_for(call, call.spin(0), call.setting([]))
        terms = dataclasses.replace(problem.terms, generator=Shift(1))
        return solved(call, dataclasses.replace(problem, terms=terms), kind="shift")

    result, numbering = find_shifted(RING, alpha=0.3), Numbering([RING])
    for step in result.history:
        tau = numbering.encode(step.operator)
        moved = numbering.decode(Combination(shifted(tau.strings, 1), tau.coefficients))
        assert step.commutator_norm == pytest.approx((moved - step.operator).norm() ** 2, abs=1e-12)
    majority = Operator({"Z0": 0.5, "Z1": 0.5, "Z2": 0.5, "Z0 Z1 Z2": -0.5})
    assert (result.operator - majority).norm() < 1e-6 and result.symmetry == "none"


def test_another_generator_is_followed_in_time_too():
    @register("hopping", liouv.Autocorrelation, {}, shared=GROWING)
    def hopping(call):
        call.identify({})
        operators = [Operator({label: 1}) for label in ("Y0 Y1", "Y1 Y2")]
        motion = dataclasses.replace(motion_of(call, operators, None), generator=Shift(1))
        motion.orbits, motion.operators = Orbits(), list(map(Numbering([RING]).encode, operators))
        evolution = Correlating(call, motion, operators, times)
        return follow(evolution, evolution.run)

    times = np.array([0, 0.5, 3])
    found, rates = hopping(RING), np.roll(np.eye(3), 1, axis=0) - np.eye(3)
    expected = np.array([expm(rates * time)[:2, 0] for time in times]).T
    assert found.is_exact
    assert np.array([found.values, *found.correlations]) == pytest.approx(expected, abs=1e-10)


class SilentTerm(Term):
    """An overlap that says nothing of symmetry."""

    name, weight = "silent", 0.5

    def __init__(self, other):
        self._term = Overlaps(self.name, self.weight, [other])

    def assemble(self, *arguments):
        return self._term.assemble(*arguments)

    def footprint(self, *arguments):
        return self._term.footprint(*arguments)


def test_a_term_that_says_nothing_of_a_symmetry_switches_it_off():
    other = Operator({"Z0": 1, "X0 X1": 2})

    @register("silent", liouv.Result, {})
    def find_silent(call):
        setting = call.setting([other])
        term = SilentTerm(setting.numbering.encode(other))
        return solved(call, problem_for(call, call.spin(0), setting, [term]), kind="silent")

    result = find_silent(RING)
    assert result.symmetry == "none" and liouv.find_lbit(RING, 0).symmetry == "quarter turn"
    assert result.penalties["silent"] == pytest.approx(result.operator.inner(other) ** 2)


def test_no_term_is_lost_to_a_repeated_name():
    with pytest.raises(ValueError, match="named 'trace'"):
        liouv.find_unitary(RING, 0, penalties=[liouv.Commutes("Z0", name="trace")])
    plain = liouv.find_lbit(RING, 0, penalties=[liouv.Commutes("X0", 0.1)])
    for name in ("H", "commutator", "binarity"):
        result = liouv.find_lbit(RING, 0, penalties=[liouv.Commutes("X0", 0.1, name)])
        assert result.objective == plain.objective


@pytest.fixture
def faded():
    own = {"site": SITE, "fading": positive("The weight on the start.")}

    @register("faded", liouv.Result, own, columns=lambda found: {"rest": found.penalties["start"]})
    def find_faded(call, site=None, *, fading=0.1):
        start = call.spin(site)
        setting = call.setting([start])
        term = Overlaps("start", fading, [setting.numbering.encode(start)])
        return solved(call, problem_for(call, start, setting, [term]), kind="faded", fading=fading)

    return find_faded


def test_a_registered_kind_is_saved_swept_and_on_the_command_line(faded, command):
    flags = "heisenberg --shape 3 --find faded --fading 0.2"
    printed = json.loads(command(f"find {flags} --strength 4 --seed 1 --json --out a.h5").out)
    expected = faded(RING, fading=0.2)
    assert printed["objective"] == liouv.load("a.h5").objective == expected.objective
    assert "--fading needs --find faded" in command("find xxz --fading 1", status=2).err
    command(f"sweep {flags} --strengths 4 --samples 2 --out study --workers 2")
    command("sweep study --samples 3 --workers 1")
    table = liouv.load_study("study").table()
    assert list(table.objective) == pytest.approx(
        list(table.commutator_norm + table.binarity + 0.2 * table.rest)
    )
    assert len(table) == 3 and "fading is 0.2" in command("sweep study --fading 0.3", status=2).err


def test_a_new_type_of_result_is_saved_and_loaded(tmp_path):
    @dataclasses.dataclass
    class Pair(Saveable):
        operators: tuple
        angle: float

    Pair((RING, Operator({"X0": 1})), 0.5).save(tmp_path / "pair.h5")
    assert liouv.load(tmp_path / "pair.h5") == Pair((RING, Operator({"X0": 1})), 0.5)
