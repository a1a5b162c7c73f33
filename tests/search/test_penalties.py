"""A user's own terms, against dense matrices."""

import json

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, norm2, random_terms
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import liouv
from liouv import Anticommutes, Commutes, Operator, Orthogonal, find_lbit, models
from liouv.errors import FileWarning

CHAIN = models.heisenberg(21, 6, seed=1)
WIRE = models.kitaev(30, 0, mean_field=0.5, periodic=False)
MIXED = [Commutes("X10 X11", 0.3), Anticommutes({"X10": 2}, 0.1), Orthogonal({"Z11": 3}, weight=2)]


def dense_value(penalty, tau, sites):
    operator = matrix(penalty.operator, sites)
    if isinstance(penalty, Orthogonal):
        return abs(np.trace(operator @ tau) / len(tau)) ** 2
    return norm2(operator @ tau + (1 if isinstance(penalty, Anticommutes) else -1) * tau @ operator)


def random_penalties(rng, sites, fermionic, weights):
    def operator():
        terms = random_terms(rng, sites, 4, fermionic=fermionic, most=2, even=False)
        return Operator(terms) + rng.normal()

    kinds = (Commutes, Anticommutes, Orthogonal)
    return [kind(operator(), weight=weight) for kind, weight in zip(kinds, weights, strict=True)]


@given(st.integers(0, 10**6), st.booleans(), st.tuples(*[st.sampled_from([0, 0.02, 0.3])] * 3))
def test_every_figure_equals_the_dense_one(seed, fermionic, weights):
    rng = np.random.default_rng(seed)
    hamiltonian = (models.t_v if fermionic else models.heisenberg)(4, 3, seed=seed)
    penalties = random_penalties(rng, 4, fermionic, weights)
    result = find_lbit(hamiltonian, 1, penalties=penalties, max_basis=40, alpha=0.7, beta=1.3)
    for step in (result, result.history[0]):
        tau = matrix(step.operator, 4)
        values = [dense_value(penalty, tau, 4) for penalty in penalties]
        assert list(step.penalties) == ["commutes", "anticommutes", "orthogonal"]
        assert list(step.penalties.values()) == pytest.approx(values, abs=1e-11)
        plain = 0.7 * commutator_norm(matrix(hamiltonian, 4), tau) + 1.3 * binarity(tau)
        assert step.objective == pytest.approx(plain + np.dot(weights, values))


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_runs_out_of_strings_is_at_a_minimum_among_all(seed):
    hamiltonian = models.heisenberg(2, 4, seed=seed, periodic=False)
    penalties = random_penalties(np.random.default_rng(seed), 2, False, [0.02, 0.01, 0.3])
    result = find_lbit(hamiltonian, 0, penalties=penalties, tolerance=1e-12)
    labels = [f"{a} {b}".strip() for a in ("", "X0", "Y0", "Z0") for b in ("", "X1", "Y1", "Z1")][
        1:
    ]

    def objective(coefficients):
        tau = matrix(dict(zip(labels, coefficients, strict=True)), 2)
        added = sum(item.weight * dense_value(item, tau, 2) for item in penalties)
        return commutator_norm(matrix(hamiltonian, 2), tau) + binarity(tau) + added

    found = np.array([result.norm * result.operator.to_dict().get(name, 0) for name in labels])
    assert optimize.minimize(objective, found).fun > objective(found) * (1 - 1e-6)


@pytest.mark.parametrize("symmetry", [True, False])
def test_an_overlap_brings_its_own_strings_into_the_basis(symmetry):
    fields = {"Z0": 1, "Z1": 2, "Z2": 3}  # whose gradient points nowhere
    other = Operator({"Z0": 1, "Z1 Z2": 1, "X1 Y2": 1e-3, "Y1 X2": -1e-3})
    result = find_lbit(fields, 0, penalties=[Orthogonal(other, 0.1)], symmetry=symmetry)
    assert result.symmetry == ("quarter turn" if symmetry else "none")
    assert result.operator.to_dict()["Z1 Z2"] < -0.01 and result.objective < 0.099


@pytest.mark.parametrize("kind", [Commutes, Anticommutes, Orthogonal])
def test_the_turn_is_used_only_if_the_penalty_keeps_it(kind):
    def search(operator, **more):
        return find_lbit(CHAIN, penalties=[kind(operator, 0.05)], max_basis=60, **more)

    broken, kept = {"X10 X11": 1, "Z10": 1}, {"X10 X11": 1, "Y10 Y11": 1, "Z10": 1}
    assert (search(broken).symmetry, search(kept).symmetry) == ("none", "quarter turn")
    fixed = {"method": "fixed", "basis": search(kept).operator, "tolerance": 1e-12}
    plain = search(kept, symmetry=False, **fixed)
    assert search(kept, **fixed).objective == pytest.approx(plain.objective)


@pytest.mark.parametrize(
    "find, hamiltonian, more",
    [
        (find_lbit, CHAIN, {"max_basis": 300}),
        (find_lbit, models.anderson_hubbard(2, 0.3, seed=0, periodic=False), {"site": 0}),
        (liouv.find_zero_mode, WIRE, {"anticommutes_with": "parity"}),
        (liouv.find_unitary, CHAIN, {"max_basis": 60}),
    ],
)
def test_a_weight_of_zero_changes_nothing(find, hamiltonian, more):
    operator = {"A0 A1": 1j, "A0 B0": 1j} if hamiltonian.fermionic else {"X10": 1, "Z10": 1}
    idle = [kind(operator, weight=0) for kind in (Commutes, Anticommutes, Orthogonal)]
    plain, watched = find(hamiltonian, **more), find(hamiltonian, penalties=idle, **more)
    assert watched.operator == plain.operator and watched.penalties["anticommutes"] > 0.1
    for name in ("objective", "symmetry", "stop_reason", "verdict", "warnings", "index"):
        assert getattr(watched, name) == getattr(plain, name)


def test_penalties_of_one_kind_all_count():
    penalties = [Commutes("X10", 0.01), Commutes("Y10", 0.02), Commutes("X10", 0.03, name="again")]
    result = find_lbit(CHAIN, penalties=iter(penalties), max_basis=30)
    assert list(result.penalties) == ["commutes", "commutes_2", "again"]
    added = result.objective - result.commutator_norm - result.binarity
    assert added == pytest.approx(np.dot([0.01, 0.02, 0.03], list(result.penalties.values())))


def test_a_zero_mode_from_a_penalty_is_the_zero_mode():
    own = liouv.find_zero_mode(WIRE, anticommutes_with="parity")
    built = liouv.find_zero_mode(WIRE, penalties=[Anticommutes("parity")])
    assert built.operator == own.operator and built.found
    trivial = models.kitaev(30, 0, mean_field=4, periodic=False)
    assert not liouv.find_zero_mode(trivial, penalties=[Anticommutes("parity")]).found
    unmet = [Commutes("parity", 0.1)]  # the edge mode is there, but it is odd
    assert not liouv.find_zero_mode(WIRE, start="A0", penalties=unmet, max_basis=60).found


@pytest.mark.parametrize("fermionic", [False, True])
def test_a_unitary_s_penalties(fermionic):
    hamiltonian = (models.t_v if fermionic else models.heisenberg)(3, 3, seed=1)
    labels = ("A1", "B1", "A1 B1") if fermionic else ("X1", "Y1", "Z1")
    even = Operator({labels[2]: 1j if fermionic else 1})
    penalties = [
        Commutes(labels[0], 0.01),
        Anticommutes(labels[1], 0.02),
        Orthogonal(even + 2, 0.01),
    ]
    start = 0.3 + 0.9j * even
    result = liouv.find_unitary(hamiltonian, start=start, penalties=penalties, max_basis=30)
    values = [dense_value(item, matrix(result.operator, 3), 3) for item in penalties]
    assert list(result.penalties.values())[1:] == pytest.approx(values, abs=1e-12)


def test_many_lbits_each_feel_the_penalties():
    hamiltonian, penalty = models.heisenberg(4, 6, seed=1), Orthogonal({"Z1 Z2": 1, "Z0": 1}, 0.05)
    for result in liouv.find_lbits(hamiltonian, penalties=[penalty], max_basis=40).results:
        value = dense_value(penalty, matrix(result.operator, 4), 4)
        assert result.penalties == pytest.approx({"orthogonal": value})
        assert result.objective == pytest.approx(
            result.commutator_norm + result.binarity + 0.05 * value
        )


def test_a_checkpoint_continues_only_with_its_own_penalties(tmp_path):
    settings = {"max_basis": 200, "checkpoint": tmp_path / "state.h5"}
    find_lbit(CHAIN, penalties=MIXED, callback=lambda step: step.index == 2, **settings)
    for others in (
        [],
        MIXED[:2],
        [Commutes("X10 X11", 0.4), *MIXED[1:]],
        [Commutes("Z3", 0.3), *MIXED[1:]],
    ):
        with pytest.raises(ValueError, match="penalties was"):
            find_lbit(CHAIN, penalties=others, **settings)
    whole = find_lbit(CHAIN, penalties=MIXED, max_basis=200)
    assert (find_lbit(CHAIN, penalties=MIXED, **settings).operator - whole.operator).norm() < 1e-9
    assert liouv.load(tmp_path / "state.h5").penalties == pytest.approx(whole.penalties)


def test_a_sweep_has_a_column_for_each_penalty_and_keeps_them(command, tmp_path):
    model, settings = models.Model("heisenberg", 21), {"max_basis": 40, "progress": False}
    liouv.sweep(model, [6], 2, "study", penalties=MIXED, **settings)
    with pytest.raises(ValueError, match="different study: penalties"):
        liouv.sweep(model, [6], 2, "study", **settings)
    command("sweep study --samples 3 --workers 1")
    table = liouv.load_study("study").table()
    weighted = table.filter(like="penalty_") @ [0.3, 0.1, 2]
    assert list(table.objective) == pytest.approx(
        list(table.commutator_norm + table.binarity + weighted)
    )
    min(tmp_path.glob("study/parts/*.records")).with_suffix(".side.jsonl").unlink()
    with pytest.warns(FileWarning, match="lost the columns of 2"):
        assert liouv.load_study("study").table().penalty_commutes.isna().tolist() == [
            True,
            True,
            False,
        ]
    command("sweep study --workers 1")
    assert liouv.load_study("study").table().equals(table)


def test_the_command_line(command, tmp_path):
    (tmp_path / "a.txt").write_text("3 Z11")
    flags = ["commutes:X10 X11:0.3", "anticommutes:X10:0.4", "Orthogonal:a.txt:2"]
    line = "find heisenberg --shape 21 --strength 6 --seed 1 --max-basis 40 --json"
    printed = command(line, *(f"--penalties={flag}" for flag in flags)).out
    expected = find_lbit(CHAIN, penalties=MIXED, max_basis=40)
    assert json.loads(printed)["objective"] == pytest.approx(expected.objective)
    assert "did you mean 'commutes'" in command(line, "--penalties=comutes:Z0", status=2).err


def test_several_ranks_find_the_same(processes):
    code = """
        import warnings, pytest, liouv
        from mpi4py import MPI
        warnings.simplefilter("ignore")
        H = liouv.models.heisenberg(21, 6, seed=1)
        other = liouv.find_lbit(H, 11, max_basis=50).operator + liouv.Operator({"Z10": 0.2})

        def search(weight=3, **more):
            penalties = [liouv.Orthogonal(other, weight), liouv.Commutes(other, 0.5),
                         liouv.Anticommutes("Z10 Z12", 0.01), liouv.Commutes("X10", 0)]
            return liouv.find_lbit(H, penalties=penalties, max_basis=200, **more)

        alone, shared = search(comm=MPI.COMM_SELF), search(divided=True)
        assert shared.objective == pytest.approx(alone.objective, rel=1e-6)
        assert shared.penalties == pytest.approx(alone.penalties, rel=1e-4)
        with pytest.raises(ValueError, match="differs from that on rank 0"):
            search(weight=MPI.COMM_WORLD.rank)
    """
    processes.script(code, ranks=2)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: [Commutes("Z0", -1)], "negative"),
        (lambda: [Commutes("Z0", float("nan"))], "weight of Commutes must be finite"),
        (lambda: [Commutes("Z0", 1e300)], "overflow"),
        (lambda: [Orthogonal({"Z0": 1j})], "not Hermitian"),
        (lambda: [Anticommutes({})], "empty or zero"),
        (lambda: [Commutes("Z99")], "does not touch site 99"),
        (lambda: [Commutes("A0")], "cannot be mixed"),
        (lambda: [Commutes("parity")], "does not apply"),
        (lambda: [Commutes("Z0", name="a"), Orthogonal("Z1", name="a")], "named 'a'"),
        (lambda: [Operator({"Z0": 1})], "must be a list such as"),
    ],
)
def test_bad_penalties(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        find_lbit(CHAIN, penalties=make())
