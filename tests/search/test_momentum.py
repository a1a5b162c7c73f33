"""slow_operators in a momentum and in a sector, against dense matrices and known values."""

import itertools
import json
import math
from functools import cache

import numpy as np
import pytest
from dense import commutator_norm, label_matrix, matrix, norm2
from hypothesis import given
from hypothesis import strategies as st

import liouv
from liouv import Operator, models
from liouv.errors import BasisTooLargeError
from liouv.lattice import honeycomb, hypercubic, kagome, ladder, triangular, unit_cell

SPIN_CURRENT = {"flip_x": -1, "flip_z": 1, "conjugation": -1}
SUBSTITUTIONS = {
    "flip_x": {"Y": (-1, "Y"), "Z": (-1, "Z")},
    "flip_y": {"X": (-1, "X"), "Z": (-1, "Z")},
    "flip_z": {"X": (-1, "X"), "Y": (-1, "Y")},
    "quarter_turn": {"X": (1, "Y"), "Y": (-1, "X"), "A": (1, "B"), "B": (-1, "A")},
}


def summed(length, terms, step=1):
    return Operator(
        (" ".join(f"{p}{(site + k) % length}" for k, p in enumerate(word) if p != "I"), value)
        for word, value in terms.items()
        for site in range(0, length, step)
    )


class DenseBasis:
    """The strings within connected sets of sites, and the symmetries as matrices on them."""

    def __init__(self, sites, bonds, support, fermionic):
        self.sites, self.labels = sites, set()
        for chosen in itertools.combinations(range(sites), support):
            reached = {chosen[0]}
            for _, bond in itertools.product(chosen, bonds):
                reached |= set(bond) if reached & set(bond) and set(bond) <= set(chosen) else set()
            if len(reached) == support:
                words = ("", "A", "B", "AB") if fermionic else ("", "X", "Y", "Z")
                for row in itertools.product(words, repeat=support):
                    tokens = [f"{p}{s}" for word, s in zip(row, chosen, strict=True) for p in word]
                    if tokens and not (fermionic and len(tokens) % 2):
                        self.labels.add(" ".join(tokens))
        self.labels = sorted(self.labels)
        self.phases = [1j if fermionic and len(k.split()) % 4 == 2 else 1 for k in self.labels]
        self.matrices = self.substituted()

    def substituted(self, site_map=None, letters=None):
        images = []
        for label, phase in zip(self.labels, self.phases, strict=True):
            tokens = []
            for token in label.split():
                sign, letter = (letters or {}).get(token[0], (1, token[0]))
                phase *= sign
                tokens.append(f"{letter}{(site_map or range(self.sites))[int(token[1:])]}")
            images.append(phase * label_matrix(" ".join(tokens), self.sites))
        return np.array(images)

    def overlaps(self, images):
        flat = self.matrices.reshape(len(self.labels), -1)
        return (flat.conj() @ images.reshape(len(images), -1).T).real / 2**self.sites

    @cache  # noqa: B019
    def symmetry(self, name):
        if name == "conjugation":
            return self.overlaps(self.matrices.conj())
        if name in SUBSTITUTIONS:
            return self.overlaps(self.substituted(letters=SUBSTITUTIONS[name]))
        return self.overlaps(self.substituted(site_map=name))

    def subspace(self, shifts, momentum, signs):
        """Operators with T + 1/T = 2 cos k along every direction and diagonal, and the signs."""
        identity, moves = np.eye(len(self.labels)), [self.symmetry(shift) for shift in shifts]
        pairs = list(zip(moves, momentum, strict=True))
        pairs += [(a @ b, k + q) for (a, k), (b, q) in itertools.combinations(pairs, 2)]
        misses = [move + move.T - 2 * math.cos(k) * identity for move, k in pairs]
        misses += [self.symmetry(name) - sign * identity for name, sign in signs.items()]
        values, vectors = np.linalg.eigh(sum(miss.T @ miss for miss in misses))
        return vectors[:, values < 1e-9]

    def spectrum(self, hamiltonian, subspace):
        dense = matrix(hamiltonian, self.sites)
        images = (dense @ self.matrices - self.matrices @ dense).reshape(len(self.labels), -1)
        images = subspace.T @ images
        return np.linalg.eigvalsh((images.conj() @ images.T).real / 2**self.sites)


@cache
def dense_basis(sites, bonds, support, fermionic):
    return DenseBasis(sites, bonds, support, fermionic)


def check(hamiltonian, lattice, support, shifts, momentum, sector=None, mirrors=None):
    """Every value, and that the operators are orthonormal, in the sector and have those values."""
    bonds = tuple(map(tuple, lattice.bonds.tolist()))
    basis = dense_basis(len(lattice), bonds, support, hamiltonian.fermionic)
    signs = {(mirrors or {}).get(name, name): sign for name, sign in (sector or {}).items()}
    subspace = basis.subspace(shifts, momentum or (), signs)
    keywords = {"support": support, "momentum": momentum, "sector": sector, "lattice": lattice}
    if not subspace.shape[1]:
        with pytest.raises(ValueError, match="no operator"):
            liouv.slow_operators(hamiltonian, solver="scipy", **keywords)
        return
    expected = basis.spectrum(hamiltonian, subspace)
    found = liouv.slow_operators(hamiltonian, len(expected), solver="scipy", **keywords)
    assert found.basis_size == len(expected)
    assert found.commutator_norms == pytest.approx(expected, abs=1e-10)
    first = [operator.to_sparse(len(lattice)).toarray() for operator in found.operators[:4]]
    inside = subspace.T @ basis.overlaps(np.array(first))
    assert inside.T @ inside == pytest.approx(np.eye(len(first)), abs=1e-10)
    assert [norm2(one) for one in first] == pytest.approx([1] * len(first))
    dense = matrix(hamiltonian, len(lattice))
    values = [commutator_norm(dense, one) for one in first]
    assert values == pytest.approx(expected[:4], abs=1e-10)
    probe = found.operators[0] + 2j * found.operators[-1] + hamiltonian.largest(1)
    assert found.overlaps(probe)[:4] == pytest.approx([o.inner(probe) for o in found.operators[:4]])


def ring_maps(length):
    shift = tuple((site + 1) % length for site in range(length))
    return [shift], {"reflection": tuple(-site % length for site in range(length))}


@pytest.mark.parametrize(("length", "support"), [(2, 2), (3, 3), (4, 4), (5, 3), (6, 2)])
@pytest.mark.parametrize("fermionic", [False, True])
def test_every_momentum_of_a_short_ring(length, support, fermionic):
    ring = hypercubic(length)
    if fermionic:
        hamiltonian = models.t_v(ring, 0, interaction=0.7, mean_field=0.3)
        hamiltonian += summed(length, {"AA": 0.4j, "BIB": 0.2j} if length > 2 else {})
    else:
        hamiltonian = summed(length, {"XX": 1, "YZ": 0.7, "X": 0.4, "Z": -0.3})
    for winding in range(length):
        check(hamiltonian, ring, support, ring_maps(length)[0], [2 * math.pi * winding / length])


@given(
    shape=st.sampled_from([(3, 3), (4, 4), (5, 3)]),
    fermionic=st.booleans(),
    winding=st.none() | st.integers(0, 4),
    signs=st.lists(st.sampled_from([0, 1, -1]), min_size=6, max_size=6),
)
def test_any_sector_of_a_short_ring(shape, fermionic, winding, signs):
    (length, support), names = shape, ["reflection", "quarter_turn", "conjugation"]
    ring = hypercubic(length)
    hamiltonian = models.t_v(ring, 0) if fermionic else models.xxz(ring, 0, delta=0.6)
    names += [] if fermionic else ["flip_x", "flip_y"]
    sector = {name: sign for name, sign in zip(names, signs, strict=False) if sign}
    shifts, mirrors = ring_maps(length)
    if winding is not None:
        momentum = [2 * math.pi * winding / length]
        check(hamiltonian, ring, support, shifts, momentum, sector, mirrors)
    elif sector:
        check(hamiltonian, ring, support, [], None, sector, mirrors)


@pytest.mark.parametrize(("winding", "sign"), list(itertools.product(range(3), (1, -1))))
def test_reflection_with_orbits_that_wrap(winding, sign):
    shifts, mirrors = ring_maps(4)
    for hamiltonian in (models.xxz(4, 0, delta=0.6), models.t_v(4, 0)):
        sector = {"reflection": sign, "quarter_turn": -sign}
        check(hamiltonian, hypercubic(4), 4, shifts, [winding * math.pi / 2], sector, mirrors)


def test_two_dimensions_and_unit_cells():
    third, torus = 2 * math.pi / 3, hypercubic((3, 2))
    shifts = [(1, 2, 0, 4, 5, 3), (3, 4, 5, 0, 1, 2)]
    mirrors = {"reflection_x": (0, 2, 1, 3, 5, 4), "reflection": (0, 2, 1, 3, 5, 4)}
    for model, momentum in ((models.heisenberg, (third, math.pi)), (models.t_v, (-third, 0))):
        for sector in ({}, {"reflection_x": -1}, {"reflection": 1}):
            check(model(torus, 0), torus, 2, shifts, momentum, sector, mirrors)
    rungs, shifts = ladder(3), [(2, 3, 4, 5, 0, 1)]
    mirrors = {"reflection": (0, 1, 4, 5, 2, 3), "reflection_y": (1, 0, 3, 2, 5, 4)}
    for sector in ({}, {"reflection_y": -1}, {"reflection": -1, "reflection_y": 1}):
        check(models.heisenberg(rungs, 0), rungs, 2, shifts, [third], sector, mirrors)
    # Its mirror stands on a bond, and swaps the two sites of the cell.
    dimers = unit_cell([[2]], [[0], [1]], [(0, 1, [0]), (1, 0, [1])], 3)
    hamiltonian = models.heisenberg(dimers, 0) + summed(6, {"ZZ": 0.3}, step=2)
    mirrors = {"reflection": (1, 0, 5, 4, 3, 2)}
    check(hamiltonian, dimers, 2, shifts, [third], {"reflection": -1}, mirrors)
    hubbard = models.anderson_hubbard(3, 0, interaction=2)
    mirrors = {"reflection": (0, 1, 4, 5, 2, 3)}
    check(hubbard, hubbard.lattice, 2, shifts, [third], {"reflection": 1}, mirrors)


@pytest.mark.parametrize(
    "lattice",
    [honeycomb((3, 2)), kagome((2, 2)), triangular((3, 3)), hypercubic((3, 3), (True, False))],
    ids=lambda lattice: lattice.name,
)
def test_the_momenta_and_sectors_together_are_the_whole_spectrum(lattice):
    def spectrum(**keywords):
        size = liouv.slow_operators(hamiltonian, support=2, solver="scipy", **keywords).basis_size
        return liouv.slow_operators(hamiltonian, size, support=2, solver="scipy", **keywords)

    hamiltonian = models.xxz(lattice, 0, delta=0.6)
    sides, parts = lattice.cells.max(axis=0)[lattice.periodic] + 1, []
    for windings in itertools.product(*map(range, sides)):
        # One sign of the mirror holds half of k and -k, where they differ.
        for sign in (1, -1) if np.all(2 * np.array(windings) % sides == 0) else (1,):
            momentum = 2 * math.pi * np.array(windings) / sides
            if lattice.periodic.all():
                parts += list(
                    spectrum(momentum=momentum, sector={"reflection": sign}).commutator_norms
                )
            else:
                parts += list(
                    spectrum(momentum=momentum, sector={"reflection_x": sign}).commutator_norms
                )
    assert sorted(parts) == pytest.approx(spectrum().commutator_norms, abs=1e-10)


def test_known_values_of_the_infinite_chain(solver):
    chain = models.xxz(50, 0, delta=0.5, coupling=4)
    found = liouv.slow_operators(chain, 10, support=2, momentum=0, solver=solver)
    assert found.commutator_norms == pytest.approx([0, 0, 2, 2, 2, 8, 8, 18, 18, 18], abs=1e-12)
    chain = models.xxz(50, 0, delta=0.75)
    known = {3: 0.15625, 4: 0.062199, 5: 0.030959, 6: 0.014534, 7: 0.0079996}
    for support, value in known.items():
        found = liouv.slow_operators(
            chain, support=support, momentum=0, sector=SPIN_CURRENT, solver=solver
        )
        assert found.commutator_norms[0] == pytest.approx(value, rel=4e-5)


def test_the_infinite_chain_against_sums_that_are_written_out():
    """Ten sites are enough for nothing to wrap at support 4."""
    words = ["".join(word) for n in (2, 3, 4) for word in itertools.product("IXYZ", repeat=n)]
    words = [w for w in words if "I" not in w[0] + w[-1] and w.count("X") * w.count("Y") % 2]
    sums = [summed(10, {word: 10**-0.5}) for word in words if word.count("Z") % 2 == 0]
    images = [models.xxz(10, 0, delta=0.75).commutator(one).to_dict() for one in sums]
    labels = set().union(*images)
    liouvillian = np.array([[image.get(label, 0) for image in images] for label in labels])
    expected = np.linalg.svd(liouvillian, compute_uv=False)[::-1] ** 2
    chain = models.xxz(1000, 0, delta=0.75)
    found = liouv.slow_operators(chain, len(sums), support=4, momentum=0, sector=SPIN_CURRENT)
    assert found.commutator_norms == pytest.approx(expected, rel=1e-12)


def test_the_length_of_a_long_ring_changes_nothing():
    def search(length, **keywords):
        return liouv.slow_operators(models.xxz(length, 0, delta=0.75), 2, **keywords)

    grown = {"start": "X0 Y1", "max_basis": 150}
    for keywords in ({"support": 4, "momentum": 0}, grown | {"momentum": math.pi / 5}):
        short, long = search(60, **keywords), search(5000, **keywords)
        assert long.commutator_norms == pytest.approx(short.commutator_norms, abs=1e-12)
        assert long.basis_size == short.basis_size
        assert long.densities[0].sites.max() < 30
    assert long.commutator_norms[0] == pytest.approx(long.commutator_norms[1])  # cosine and sine
    assert long.basis_size == 150 and len(long.history) > 2
    first = short.operators[0]
    assert first.norm() == pytest.approx(1)
    exact = short.hamiltonian.commutator(first).norm() ** 2
    assert exact == pytest.approx(short.commutator_norms[0])


def test_a_growing_basis_stays_in_its_sector_and_beats_a_fixed_one():
    chain = models.xxz(40, 0, delta=0.75)
    sector = SPIN_CURRENT | {"quarter_turn": 1, "reflection": -1}
    fixed = liouv.slow_operators(chain, support=6, momentum=0, sector=sector)
    grown = liouv.slow_operators(
        chain, start="X0 Y1", max_basis=fixed.basis_size, momentum=0, sector=sector
    )
    assert fixed.commutator_norms[0] == pytest.approx(0.014534, rel=4e-5)
    assert grown.commutator_norms[0] < fixed.commutator_norms[0]
    assert all(label.count("Y") % 2 for label in grown.operators[0].to_dict())
    with pytest.raises(ValueError, match="no operator"):
        liouv.slow_operators(chain, start="Z0", momentum=0, sector=sector)


def test_exclude_leaves_the_energy_current(tmp_path):
    chain = models.xxz(30, 0, delta=0.6)
    known = [chain, summed(30, {"Z": 1})]
    found = liouv.slow_operators(chain, 2, support=3, momentum=0, exclude=known)
    current = summed(30, {"XZY": 1, "YZX": -1, "ZYX": 0.6, "ZXY": -0.6, "YXZ": 0.6, "XYZ": -0.6})
    assert chain.commutator(current).norm() < 1e-12
    assert abs(found.overlaps(current / current.norm())) == pytest.approx([1, 0], abs=1e-9)
    assert found.commutator_norms[0] < 1e-24 and found.commutator_norms[1] > 1e-3
    # What has another momentum is orthogonal already; a local operator has every momentum.
    plain = liouv.slow_operators(chain, 3, support=2, momentum=math.pi / 3)
    same = liouv.slow_operators(chain, 3, support=2, momentum=math.pi / 3, exclude=known)
    assert same.commutator_norms == pytest.approx(plain.commutator_norms)
    spin = Operator({"Z7": 1})
    other = liouv.slow_operators(chain, 3, support=2, momentum=math.pi / 3, exclude=spin)
    assert [one.inner(spin) for one in other.operators] == pytest.approx([0] * 3, abs=1e-12)
    other.save(tmp_path / "slow.h5")
    loaded = liouv.load(tmp_path / "slow.h5")
    assert loaded.operators == other.operators and loaded.momentum == pytest.approx((math.pi / 3,))
    assert "momentum 1.0472" in repr(loaded) and "momentum 1.0472" in loaded._repr_html_()


def test_site_numbers_need_not_start_at_zero():
    ring = hypercubic(8)
    moved = liouv.lattice.Lattice(
        **vars(ring) | {"sites": 3 * ring.sites + 5, "bonds": 3 * ring.bonds + 5, "centre": 5}
    )
    hamiltonian = models.xxz(moved, 0, delta=0.6)
    found = liouv.slow_operators(hamiltonian, 3, support=3, momentum=0, sector={"reflection": 1})
    assert sum(found.overlaps(hamiltonian) ** 2) == pytest.approx(hamiltonian.norm() ** 2)
    exact = [hamiltonian.commutator(one).norm() ** 2 for one in found.operators]
    assert exact == pytest.approx(found.commutator_norms, abs=1e-12)


CLEAN = models.xxz(8, 0, delta=0.6)


@pytest.mark.parametrize(
    ("extra", "keywords", "message"),
    [
        ({"Z3": 1e-12}, {"momentum": 0}, "translation.*'Z3'"),
        ({"X3 X4": 1e-12}, {"momentum": 0}, "translation.*'X3 X4'"),
        ({"Z3": 0.1}, {"sector": {"flip_x": 1}}, "flip_x.*'Z3'"),
        ({"X3": 1e-12}, {"sector": {"quarter_turn": 1}}, "quarter_turn.*'X3'.*'Y3'"),
        ({"X3 Y4": 1}, {"sector": {"conjugation": -1}}, "conjugation.*'X3 Y4'"),
        ({"X3 Y4": 1}, {"sector": {"reflection": 1}}, "reflection.*'X3 Y4'"),
        ({}, {"momentum": 1}, "nearest is 2π·1/8"),
        ({}, {"momentum": (0, 0)}, "one component for each"),
        ({}, {"momentum": math.nan}, "finite"),
        ({}, {"sector": {"flipx": 1}}, "did you mean 'flip_x'"),
        ({}, {"sector": {"flip_x": 0}}, "1 or -1"),
        ({}, {"sector": {"reflection_y": 1}}, "no y axis"),
        ({}, {"sector": {"flip_z": -1, "quarter_turn": 1}}, "two quarter turns"),
        ({}, {"sector": {"flip_x": -1, "flip_y": -1, "flip_z": -1}}, "no operator"),
        ({}, {"momentum": 0, "lattice": hypercubic(8, False)}, "periodic direction"),
    ],
)
def test_refusals_name_their_cause(extra, keywords, message):
    with pytest.raises(ValueError, match=message):
        liouv.slow_operators(
            CLEAN + Operator(extra), support=2, **{"lattice": CLEAN.lattice} | keywords
        )


def test_other_refusals():
    with pytest.raises(ValueError, match="needs a lattice"):
        liouv.slow_operators(Operator(CLEAN.to_dict()), support=2, momentum=0)
    with pytest.raises(ValueError, match="symmetry of spins"):
        liouv.slow_operators(models.t_v(6, 0), support=2, sector={"flip_x": 1})
    with pytest.raises(ValueError, match="neither itself nor its opposite"):
        square, momentum = models.heisenberg((3, 3), 0), (2 * math.pi / 3,) * 2
        liouv.slow_operators(square, support=2, momentum=momentum, sector={"reflection_x": 1})
    with pytest.raises(BasisTooLargeError, match="support of 30"):
        liouv.slow_operators(models.xxz(100, 0), support=30, momentum=0)


def test_the_command_line(command):
    line = "slow heisenberg --shape 12 --strength 0 --support 3 --count 2 --json"
    printed = json.loads(command(f"{line} --momentum 2pi/3 --sector flip-x=-1,reflection=1").out)
    sector = {"flip_x": -1, "reflection": 1}
    found = liouv.slow_operators(
        models.heisenberg(12, 0), 2, support=3, momentum=2 * math.pi / 3, sector=sector
    )
    assert printed["commutator_norms"] == pytest.approx(found.commutator_norms)
    assert printed["sector"] == sector and printed["momentum"] == pytest.approx([2 * math.pi / 3])
    for bad in ("--momentum pi/0", "--momentum half", "--momentum /2", "--sector flip_x"):
        assert bad.split()[0] in command(f"{line} {bad}", status=2).err
