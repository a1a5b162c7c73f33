"""How well the errors of C(t) cover exact answers, family by family.

The answers come from diagonalisation: of the many-body problem on up to 12 sites, and of the
one-particle problem for free fermions on large lattices. The estimate was tuned on other seeds.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from processes import verdict
from scipy.sparse.csgraph import connected_components

import liouv
from liouv import models


class Case(NamedTuple):
    family: str
    subject: Any
    site: int
    latest: int
    max_basis: int = 20_000

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.latest, 51)[1:]


def cases(seed: int, samples: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for _ in range(samples):
        for shape, strength in ((12, 2), (12, 4), (12, 8), ((3, 4), 4), ((3, 4), 8), ((3, 4), 20)):
            yield Case("Heisenberg", models.heisenberg(shape, strength, seed=rng), 6, 100)
        for shape, strength in ((12, 4), ((3, 4), 8), ((3, 4), 20)):
            yield Case("fermions", models.t_v(shape, strength, seed=rng), 6, 100)
        yield Case("bosons", models.hard_core_bosons((3, 4), rng.uniform(4, 20), seed=rng), 6, 100)
        yield Case("Ising", models.ising((3, 3), rng.uniform(1, 8), seed=rng), 4, 100, 5000)

        for strong in (rng.uniform(2, 3), rng.uniform(3, 5)):
            fields = np.where(np.arange(12) == 6, strong, rng.uniform(-1, 1, 12))
            yield Case("slow spins", models.heisenberg(12, fields=fields), 6, 250)
        ring, square = liouv.lattice.hypercubic(12), liouv.lattice.hypercubic((21, 21))
        weak = weakly_bound(ring, rng.uniform(0.05, 0.3))
        yield Case("weak links", models.heisenberg(ring, 0.5, coupling=weak, seed=rng), 6, 200)
        weak = weakly_bound(square, rng.uniform(0.03, 0.15))
        bath = models.t_v(square, rng.uniform(0, 1), interaction=0, coupling=weak, seed=rng)
        yield Case("weak links", bath, square.centre, 120)
        yield Case("clean chains", models.xxz(12, 0, delta=rng.uniform(0.3, 4)), 6, 50)
        for shape, strength in (((21, 21), rng.uniform(2, 12)), ((9, 9, 9), rng.uniform(4, 20))):
            free = models.t_v(shape, strength, interaction=0, seed=rng)
            yield Case("free fermions", free, free.lattice.centre, 50)

        for model, shape in product(
            (models.kicked_ising, models.heisenberg_brickwork), (9, (3, 3))
        ):
            circuit = model(shape, rng.uniform(0.03, 0.3), seed=rng)
            yield Case("circuits", circuit, 4, 100, 4000)

    for _ in range(samples):
        for shape in (int(rng.integers(100, 400)), (int(rng.integers(15, 30)),) * 2):
            clean = liouv.lattice.hypercubic(shape)
            weak = weakly_bound(clean, rng.uniform(0.02, 0.1))
            bath = models.t_v(clean, 0, interaction=0, coupling=weak)
            yield Case("weak links", bath, clean.centre, 120)


def weakly_bound(lattice: Any, coupling: float) -> np.ndarray:
    return np.where((lattice.bonds == lattice.centre).any(axis=1), coupling, 1.0)


def exact(case: Case, reference: liouv.Operator) -> np.ndarray:
    count = len(case.subject.sites)
    if count > 12:
        return one_particle(case)
    spin = reference.to_sparse(count)
    if case.family == "circuits":
        triangle, states = scipy.linalg.schur(case.subject.to_matrix(count))
        return from_lines(np.angle(triangle.diagonal()), states, spin, case.times) / 2**count
    matrix = case.subject.to_sparse(count)
    blocks = connected_components(abs(matrix) + abs(spin) > 1e-12)[1]
    values = np.zeros(len(case.times))
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        energies, states = np.linalg.eigh(matrix[rows][:, rows].toarray().real)
        values += from_lines(energies, states, spin[rows][:, rows].real, case.times)
    return values / 2**count


def from_lines(energies: np.ndarray, states: np.ndarray, spin: Any, times: np.ndarray) -> Any:
    weights = abs(states.conj().T @ (spin @ states)) ** 2
    waves = [wave(np.outer(energies, times)) for wave in (np.cos, np.sin)]
    return sum(np.sum(wave * (weights @ wave), axis=0) for wave in waves)


def one_particle(case: Case) -> np.ndarray:
    """h_ij c†_i c_j has the term i h_ij A_i B_j / 2, which is written with its sites in order."""
    hopping = np.zeros((len(case.subject.sites),) * 2)
    for label, value in case.subject.to_dict().items():
        first, second = label.split()
        if first[0] == "A":
            i, j = int(first[1:]), int(second[1:])
            hopping[i, j] = hopping[j, i] = 2 * np.imag(value)
    energies, orbitals = np.linalg.eigh(hopping)
    return abs(np.exp(-1j * np.outer(case.times, energies)) @ orbitals[case.site] ** 2) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--samples", type=int, default=6, help="each has 24 cases")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the exact answers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    runs: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for number, case in enumerate(cases(arguments.seed, arguments.samples)):
        found = liouv.autocorrelation(case.subject, case.times, case.site, max_basis=case.max_basis)
        path = arguments.keep and arguments.keep / f"{arguments.seed}-{number}.npy"
        right = np.load(path) if path and path.exists() else exact(case, found.reference)
        if path:
            np.save(path, right)
        runs.setdefault(case.family, []).append((abs(found.values - right), found.errors))

    print("family          cases  covered  estimate over error  confidently wrong")
    shares, wrong_runs, excess = [], 0, {}
    for family, pairs in runs.items():
        misses, errors = np.swapaxes(pairs, 0, 1)
        covered, excess[family] = misses <= errors, np.median(errors / np.maximum(misses, 1e-16))
        wrong = (misses > np.maximum(0.05, 3 * errors)).any(axis=1).sum()
        print(f"{family:<15}{len(pairs):6d}{covered.mean():9.1%}{excess[family]:21.1f}{wrong:19d}")
        shares.append(covered.ravel())
        wrong_runs += wrong
    verdict("share of all points within the errors", np.concatenate(shares).mean(), least=0.9)
    verdict("that of the worst family", min(map(np.mean, shares)), least=0.7)
    verdict("runs that are off by over 0.05 and three errors", wrong_runs, most=0)
    verdict("Heisenberg: median of the estimate over the error", excess["Heisenberg"], most=12)


if __name__ == "__main__":
    main()
