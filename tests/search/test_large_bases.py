import platform

import numpy as np
import pytest

import liouv
from liouv.algebra.combination import Combination
from liouv.algebra.operator import arrays_of
from liouv.errors import BasisTooLargeError
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.runtime.ranks.team import Team
from liouv.search.objective.norms import estimate_binarity

SQUARE = liouv.models.heisenberg((15, 15), 12, seed=7)


@pytest.fixture(scope="module")
def large():
    return liouv.find_lbit(SQUARE, max_basis=9000)


def test_a_large_binarity_is_an_estimate_that_says_so(large):
    exact = liouv.evaluate(SQUARE, large.operator, exact_binarity=True)
    assert large.commutator_norm == pytest.approx(exact.commutator_norm, rel=1e-10)
    assert 0 < large.binarity_error < 0.012 * exact.binarity
    assert abs(large.binarity - exact.binarity) < 4 * large.binarity_error
    assert "estimate" in repr(large) and exact.binarity_error == 0
    assert large.history[-2].binarity_error == 0


@pytest.mark.parametrize("orbits", [Orbits(), QuarterTurn(225)], ids=lambda orbits: orbits.name)
def test_the_error_bar_holds_over_many_seeds(large, orbits):
    record = large.history[-2]
    tau = orbits.fold(Combination(*arrays_of(record.operator)))
    draws = [estimate_binarity(tau, orbits, Team(), seed) for seed in range(60)]
    values, errors = np.array(draws).T
    scores = (values - record.binarity) / errors
    assert abs(values.mean() - record.binarity) < 3.5 * values.std() / np.sqrt(len(draws))
    assert 0.7 < scores.std() < 1.35 and np.abs(scores).max() < 4


def test_an_estimate_is_never_negative():
    nearly_exact = liouv.find_lbit(liouv.models.t_v(5, 3, seed=1), 0).operator
    tau = Combination(*arrays_of(nearly_exact))
    draws = [estimate_binarity(tau, Orbits(), Team(), seed, 0.05) for seed in range(10)]
    assert min(draw.value for draw in draws) == 0 < min(draw.error for draw in draws)


def test_the_exact_binarity_on_request(large):
    result = liouv.find_lbit(SQUARE, resume=large, max_basis=9000, exact_binarity=True)
    assert result.binarity_error == 0
    assert result.binarity == pytest.approx(large.binarity, rel=0.04)


def test_a_target_stops_the_search(large):
    target = 1.05 * large.history[4].objective
    result = liouv.find_lbit(SQUARE, max_basis=9000, target=target)
    assert result.stop_reason == "target" and result.basis_size == large.history[4].basis_size


def test_a_time_budget_stops_an_unlimited_search():
    result = liouv.find_lbit(SQUARE, time_budget=0.3)
    assert result.stop_reason == "time"
    assert result.objective == min(step.objective for step in result.history)


def test_a_memory_budget_is_kept(processes):
    code = """
        import resource, psutil, liouv
        H = liouv.models.heisenberg((15, 15), 12, seed=7)
        liouv.find_lbit(H, max_basis=300, exact_binarity=False)
        budget = psutil.Process().memory_info().rss + 130e6
        result = liouv.find_lbit(H, memory_budget=budget)
        assert result.stop_reason == "memory" and result.basis_size > 3000, result
        assert psutil.Process().memory_info().rss <= budget
        if psutil.LINUX:  # whose ru_maxrss is inherited from the parent
            peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        else:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        assert peak <= budget, (peak, budget)
    """
    processes.script(code)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked for memory")
def test_freed_memory_counts_against_no_later_search(processes):
    code = """
        import ctypes, numpy, psutil, liouv
        from liouv.search.driver import restarts

        def held():
            return psutil.Process().memory_info().rss

        def litter():
            [numpy.ones(10_000) for _ in range(1500)]  # 120 MB, freed at once

        H = liouv.models.heisenberg(21, 8, seed=7)
        liouv.find_lbit(H, max_basis=300)
        ctypes.CDLL(None).mallopt(-1, 2**30)  # keep what is freed, as under most MPI libraries
        start = held()

        litter()
        assert held() > start + 100e6
        assert liouv.find_lbit(H, max_basis=300, memory_budget=start + 80e6).basis_size == 300

        at_routes, prepare = [], restarts.BinarySearch
        restarts.BinarySearch = lambda *given: at_routes.append(held()) or prepare(*given)
        liouv.find_lbit(H, max_basis=30, restarts=1, callback=lambda step: litter())
        assert len(at_routes) == 2 and max(*at_routes, held()) < start + 50e6

        liouv.slow_operators(H, 1, basis=(litter() or label for label in ["Z0", "Z1"]))
        assert held() < start + 50e6
    """
    processes.script(code)


def test_a_basis_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(BasisTooLargeError, match=r"estimated [\d,.]+ GB"):
        liouv.find_lbit(SQUARE, max_basis=10**11, callback=pytest.fail)
