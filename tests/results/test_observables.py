import math
import warnings
from dataclasses import replace

import networkx
import numpy as np
import pytest
from dense import matrix, random_terms
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import liouv
from liouv import Operator, lattice, models, observe
from liouv.errors import SearchWarning


def test_a_small_operator_in_closed_form():
    tau = Operator({"Z0": 0.8, "X0 X4": 0.48, "X0 Z1 Y6": 0.36}) * 2  # site 4 is next to site 0
    seen = observe(tau, lattice.hypercubic((5, 5)))
    b, c = 0.48**2, 0.36**2
    weights = np.array([1, c, b, c]) / (1 + b + 2 * c)
    assert seen.sites.tolist() == [0, 1, 4, 6] and seen.weights == pytest.approx(weights)
    assert (seen.centre, seen.boundary_weight) == (0, 0)
    assert (seen.norm, seen.overlap) == pytest.approx((2, 0.64))
    assert seen.range == pytest.approx(b + c * math.sqrt(2))
    assert seen.locality == pytest.approx(0.64 + 2 * b + 3 * c)
    assert seen.ipr == pytest.approx(1 / (weights @ weights))


@pytest.mark.parametrize("length", [0.06, 0.7, 30])
@pytest.mark.parametrize(
    "built",
    [
        lattice.hypercubic(9),
        lattice.kagome((3, 3)),
        lattice.graph([(0, 1), (1, 2), (1, 3), (3, 4)]),
    ],
    ids=repr,
)
def test_an_exponential_gives_its_length(built, length):
    distances = built.distances([built.sites[0]], built.sites)[0]
    tau = Operator({f"Z{k}": math.exp(-d / length / 2) for k, d in enumerate(distances)})
    seen = observe(tau, built)
    assert seen.correlation_length == pytest.approx(length, rel=1e-6)
    assert seen.fit_r_squared == pytest.approx(1) and seen.fit_failure == ""


@pytest.mark.parametrize(
    "terms, reason",
    [
        ({"Z0": 1}, "one place"),
        ({"Z0": 1, "Z1": 1}, "do not fall"),
        ({"Z0": 2, "Z3": 1}, "no path"),
        ({"Z0": 1, "Z1": 1e-30}, "too steeply"),
    ],
)
def test_a_failed_fit_is_nan_with_a_reason(terms, reason):
    seen = observe(Operator(terms), lattice.graph([(0, 1), (2, 3)]))
    assert math.isnan(seen.correlation_length) and reason in seen.fit_failure


def test_boundaries_warn():
    with pytest.warns(SearchWarning, match="open edge"):
        seen = observe(Operator({"Z1": 0.8, "Z0": 0.6}), lattice.hypercubic(5, False))
    assert seen.boundary_weight == pytest.approx(0.36)
    with pytest.warns(SearchWarning, match="around the lattice"):
        observe(Operator({"Z0 Z1 Z2": 1}), lattice.hypercubic((3, 9)))


def test_the_history_of_a_search():
    result = liouv.find_lbit(models.heisenberg(41, 4, seed=2), max_basis=300)
    history, final = liouv.observe_history(result), result.operator.to_dict()
    known = set()
    for seen, step in zip(history, result.history, strict=True):
        terms = step.operator.to_dict()
        assert (seen.commutator_norm, seen.norm) == (step.commutator_norm, step.norm)
        assert seen.start_fidelity == pytest.approx(terms["Z20"] ** 2)
        inner = sum(value * final.get(label, 0) for label, value in terms.items())
        assert seen.final_fidelity == pytest.approx(inner**2)
        added = [abs(final[label]) for label in terms.keys() - known if final.get(label)]
        assert seen.added_amplitude == pytest.approx(np.exp(np.log(added).mean()))
        known |= terms.keys()

    def shape(distance, length):
        return np.exp(-distance / length) / np.exp(-distance / length).sum()

    (expected,), _ = curve_fit(shape, np.abs(seen.sites - seen.centre), seen.weights)
    assert seen.correlation_length == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "built, projection",
    [
        (lattice.hypercubic(15), None),
        (lattice.ladder(9), None),
        (lattice.honeycomb((4, 4)), None),
        (lattice.hypercubic((5, 5, 5)), "3d"),
        (lattice.graph(list({tuple(sorted((k, (k * 3 + 1) % 14))) for k in range(14)})), None),
    ],
    ids=repr,
)
def test_weights_are_drawn_on_any_lattice(built, projection):
    result = liouv.find_lbit(models.heisenberg(built, 10, seed=1), max_basis=40)
    axes = Figure().add_subplot(projection=projection)
    liouv.plots.plot_weights(axes, result)
    drawn = axes.lines[0].get_ydata() if axes.lines else axes.collections[0].get_array()
    assert sum(drawn) == pytest.approx(1) and axes.get_xlabel() and axes.get_ylabel()


@pytest.mark.parametrize("strength, size", [(8, 300), (3, 11)])
def test_the_autocorrelation_bounds_hold_on_ten_sites(strength, size):
    hamiltonian = models.heisenberg(10, strength, seed=3)
    bound = liouv.autocorrelation_bound(liouv.find_lbit(hamiltonian, max_basis=size))
    energies, states = np.linalg.eigh(hamiltonian.to_sparse().toarray().real)
    spin = np.diag(matrix({f"Z{bound.site}": 1}, 10)).real
    weights = (states.T @ (spin[:, None] * states)) ** 2 / 2**10
    kept = weights > 1e-18
    weights, gaps = weights[kept], (energies[:, None] - energies)[kept]
    for time in np.append(0, np.geomspace(0.05, 2 * bound.average_holds_until, 25)):
        assert weights @ np.cos(gaps * time) >= bound.at(time) - 1e-9
        assert weights @ np.sinc(gaps * time / 2 / np.pi) ** 2 >= bound.averaged(time) - 1e-9
    assert bound.holds_until > 0 and bound.at(bound.holds_until) == pytest.approx(0, abs=1e-12)
    assert bound.averaged(0) == pytest.approx(bound.overlap)
    assert bound.averaged(0.99 * bound.average_holds_until) > 1e-9


def test_a_bad_fit_has_a_low_quality():
    tau = Operator({f"Z{k}": math.sqrt(w) for k, w in enumerate([10, 0.1, 0.1, 0.1, 9, 0.1, 0.1])})
    assert observe(tau, lattice.hypercubic(41)).fit_r_squared < 0.5


def test_an_operator_in_the_bulk_has_no_boundary_contact():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for built in (lattice.hypercubic(5, False), lattice.hypercubic(5)):
            assert observe(Operator({"Z1 Z2 Z3": 1}), built).boundary_weight == 0


def test_drift_is_judged_by_the_site():
    result = liouv.find_lbit(models.anderson_hubbard(9, 30, seed=1), max_basis=20)
    up = int(result.start.sites[0])

    def started_at(mode):
        seen = observe(replace(result, start=2 * liouv.number(mode) - 1))
        return seen.centre, seen.drifted, seen.drift

    assert started_at(up) == started_at(up + 1) == (up, False, 0)
    assert started_at(up + 5) == (up, True, 2)


@pytest.mark.parametrize(
    "sites",
    [
        lattice.hypercubic(7, False),
        lattice.graph([(k, k + 1) for k in range(6)]),
    ],
    ids=["coordinates", "graph"],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_modes_of_a_site_are_one_site(sites, seed):
    terms = random_terms(np.random.default_rng(seed), 14, 30, fermionic=True, most=6)
    terms["A7 B7"] = 9j
    total = sum(abs(value) ** 2 for value in terms.values())
    weights, extent, length = np.zeros(7), 0, 0
    for label, value in terms.items():
        touched, share = sorted({int(word[1:]) // 2 for word in label.split()}), abs(value) ** 2
        weights[touched] += share
        extent, length = extent + share * np.ptp(touched), length + share * len(touched)
    weights /= weights.sum()
    seen = observe(Operator(terms), sites.with_modes(2))
    assert seen.centre == 7 and seen.sites.tolist() == list(range(1, 14, 2))
    assert seen.weights == pytest.approx(weights)
    assert (seen.overlap, seen.range, seen.locality, seen.ipr) == pytest.approx(
        (81 / total, extent / total, length / total, 1 / (weights @ weights))
    )
    spins = observe(Operator({f"Z{k}": math.sqrt(w) for k, w in enumerate(weights)}), sites)
    for name in ("correlation_length", "fit_r_squared", "boundary_weight"):
        assert getattr(seen, name) == pytest.approx(getattr(spins, name))


def test_a_faint_interaction_leaves_a_saved_hubbard_result_s_observables(tmp_path):
    for interaction in (0, 1e-4):
        hamiltonian = models.anderson_hubbard(21, 12, interaction=interaction, seed=3)
        liouv.find_lbit(hamiltonian, max_basis=200).save(tmp_path / f"{interaction}.h5")
    free, weak = (observe(liouv.load(tmp_path / f"{name}.h5")) for name in (0, 1e-4))
    for name in ("correlation_length", "fit_r_squared", "ipr", "locality", "range", "overlap"):
        assert getattr(weak, name) == pytest.approx(getattr(free, name), rel=0.02)


def test_a_divided_result_has_the_observables_of_the_whole(processes):
    code = """
        import warnings, numpy as np, pytest, liouv
        from mpi4py import MPI
        from liouv import DividedOperator, models, observe
        from liouv.results.observables.quantities import weight_map
        warnings.simplefilter("ignore", liouv.errors.SearchWarning)

        def measured(result, reference):
            seen = [observe(result), observe(result, reference=reference)]
            seen += [observe(result.operator, result.lattice), *liouv.observe_history(result)]
            values = [vars(item) for item in seen] + [weight_map(result)._asdict()]
            values[-1]["displacements"] = np.array(values[-1]["displacements"])
            if result.parameters["kind"] == "lbit":
                values.append(vars(liouv.autocorrelation_bound(result)))
                values.append(vars(liouv.autocorrelation_bound(result, reference=reference)))
            return {(k, name): row[name] for k, row in enumerate(values) for name in row}

        def compare(divided, reference):
            whole = divided.gathered()
            assert len(divided.operator.piece) < len(whole.operator)
            expected = measured(whole, reference)
            with pytest.MonkeyPatch.context() as patch:
                patch.delattr(DividedOperator, "_joined")
                for key, value in measured(divided, reference).items():
                    assert value == pytest.approx(expected[key], nan_ok=True), key

        H = models.heisenberg((7, 7), 9, seed=2)
        square = liouv.find_lbit(H, max_basis=70, divided=True)
        compare(square, {"Z24": 1, "X24 X25": 0.3})
        square.save("square.h5")  # loading deals each expansion's strings differently
        compare(liouv.load("square.h5", divided=True), "Z24")
        H = models.anderson_hubbard(9, 12, seed=1)
        compare(liouv.find_lbit(H, max_basis=30, divided=True), liouv.number(8))
        H = models.heisenberg(6, 8, seed=1)
        compare(liouv.find_unitary(H, start={"I": 0.5, "Z2": 1j}, max_basis=30, divided=True), "Z2")
        with pytest.raises(Exception, match="has no site"):
            observe(square, liouv.lattice.hypercubic(49 if MPI.COMM_WORLD.rank else 5))
        print("compared")
    """
    assert processes.script(code, ranks=2).stdout.count("compared") == 2


def test_a_graph_is_a_lattice_and_a_place_is_a_site():
    result = liouv.find_lbit(models.heisenberg((5, 3), 9, seed=2), site=(1, 2), max_basis=40)
    assert liouv.autocorrelation_bound(result, (1, 2)) == liouv.autocorrelation_bound(result, 11)
    assert liouv.autocorrelation_bound(result, (2, 1)).overlap < 0.1
    with pytest.raises(ValueError, match="no site at"):
        liouv.autocorrelation_bound(result, (5, 0))
    ring, axes = networkx.cycle_graph(15), Figure().add_subplot()
    expected = observe(result, lattice.hypercubic(15))
    for seen in (
        observe(result, ring),
        observe(result.operator, ring),
        liouv.observe_history(result, ring)[result.index],
    ):
        assert seen.range == pytest.approx(expected.range) != observe(result).range
    liouv.plots.plot_weights(axes, result.operator, ring)
    gaps = abs(expected.sites - expected.centre)
    assert axes.lines[0].get_xdata().tolist() == np.minimum(gaps, 15 - gaps).tolist()
    with pytest.raises(TypeError, match="networkx graph, not tuple"):
        observe(result, (5, 3))


def test_any_reference_against_dense_time_evolution():
    hamiltonian = models.heisenberg(7, 6, seed=3)
    result = liouv.find_lbit(hamiltonian, max_basis=100)
    centre = observe(result).centre
    terms = {f"Z{centre}": -3, f"X{centre} X{centre + 1}": 0.5, "Y0": 0.4}
    given = Operator(terms) + 7
    dense, tau = matrix(terms, 7), matrix(result.operator, 7)
    dense /= np.linalg.norm(dense)
    overlap = abs(np.vdot(dense, tau / np.linalg.norm(tau))) ** 2
    bound = liouv.autocorrelation_bound(result, reference=given)
    assert bound.overlap == pytest.approx(overlap) and bound.holds_until > 0
    assert observe(result, reference=1e-200 * given).overlap == pytest.approx(overlap)
    history = liouv.observe_history(result, reference=terms)
    assert history[result.index].overlap == pytest.approx(overlap)
    energies, states = np.linalg.eigh(matrix(hamiltonian, 7))
    weights, gaps = abs(states.conj().T @ dense @ states) ** 2, energies[:, None] - energies
    for time in np.geomspace(0.01, 2 * bound.average_holds_until, 25):
        assert np.sum(weights * np.cos(gaps * time)) >= bound.at(time) - 1e-9
        averaged = np.sum(weights * np.sinc(gaps * time / 2 / np.pi) ** 2)
        assert averaged >= bound.averaged(time) - 1e-9
    nothing = liouv.autocorrelation_bound(result, reference=f"X{centre}")
    assert nothing.holds_until == nothing.average_holds_until == 0
    for keywords, error, text in [
        ({"reference": "I"}, ValueError, "identity"),
        ({"reference": {"X0": 1, "Y0": 1j}}, ValueError, "Hermitian"),
        ({"reference": "Z0", "site": 0}, TypeError, "not both"),
        ({"reference": 3}, TypeError, "must be an Operator"),
        ({"reference": liouv.number(0)}, TypeError, "cannot be mixed"),
    ]:
        with pytest.raises(error, match=text):
            liouv.autocorrelation_bound(result, **keywords)
