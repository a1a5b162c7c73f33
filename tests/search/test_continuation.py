"""A search that goes on from its checkpoint ends as it would have without the interruption."""

import itertools
import shutil

import pytest

from liouv import find_lbit, find_unitary, find_zero_mode, models

CHAIN = models.heisenberg(21, 4, seed=3)
FREE = models.t_v((9, 9), 3, interaction=0, seed=1)
TRIVIAL = models.kitaev(40, 0, mean_field=3, periodic=False)
SEARCHES = {
    "an empty place": (find_lbit, CHAIN, {"max_basis": 10}),
    "an empty place, paper": (find_lbit, FREE, {"max_basis": 30, "method": "paper"}),
    "screened": (find_lbit, models.ising(21, 2, interaction=0.3, seed=2), {"max_basis": 400}),
    "a basis that breaks the turn": (find_lbit, CHAIN, {"max_basis": 100, "basis": ["X9 X10"]}),
    "restarts": (find_lbit, CHAIN, {"max_basis": 60, "restarts": 1}),
    "free zero mode": (find_zero_mode, TRIVIAL, {"max_basis": 5, "anticommutes_with": "parity"}),
    "unitary with zeros": (
        find_unitary,
        CHAIN,
        {"max_basis": 100, "basis": ["X9 X10", "Y9 Y10", "Z3"]},
    ),
}


def outline(result):
    sizes = [step.basis_size for step in result.history]
    return sizes, result.stop_reason, result.warnings, result.verdict, result.symmetry


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_that_is_killed_at_any_point_continues_exactly(name, tmp_path):
    (find, hamiltonian, settings), path, copies = SEARCHES[name], tmp_path / "state.h5", []

    def keep(_step):
        copies.append(shutil.copy(path, tmp_path / f"{len(copies)}.h5"))

    whole = find(hamiltonian, checkpoint=path, callback=keep, **settings)
    for copy in (*copies, path):
        result = find(hamiltonian, checkpoint=copy, **settings)
        assert (result.operator - whole.operator).norm() < 1e-9
        assert outline(result) == outline(whole)


def test_a_finished_checkpoint_still_grows_and_is_judged_again(tmp_path):
    settings = {"anticommutes_with": "parity", "checkpoint": tmp_path / "state.h5"}
    chain = models.kitaev(40, 0, mean_field=1, periodic=False)
    strict = find_zero_mode(chain, max_basis=12, threshold=1e-12, **settings)
    lenient = find_zero_mode(chain, max_basis=12, **settings)
    assert (strict.found, len(strict.warnings)) == (False, 1)
    assert (lenient.found, lenient.warnings) == (True, ())
    assert find_zero_mode(chain, max_basis=14, **settings).basis_size == 14


def test_a_search_that_is_stopped_in_a_restart_says_so_and_continues():
    hamiltonian, settings = models.heisenberg(21, 8, seed=7), {"max_basis": 400, "restarts": 2}
    whole = find_lbit(hamiltonian, **settings)
    for route in (1, 2):
        calls, stop = itertools.count(), route * len(whole.history) + 2
        part = find_lbit(hamiltonian, callback=lambda _, c=calls, k=stop: next(c) == k, **settings)
        assert part.stop_reason == "callback"
        assert f"restart {route} of 2 was cut short" in part.warnings[-1]
        result = find_lbit(hamiltonian, resume=part, **settings)
        assert (result.operator - whole.operator).norm() < 1e-9
        chosen = [[r.alpha for r in item.routes if r.chosen] for item in (result, whole)]
        assert chosen[0] == chosen[1] and result.unfinished is None
