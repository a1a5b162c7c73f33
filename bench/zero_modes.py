"""How often the verdict on a zero mode is right, on random chains whose answer is known.

Usage: zero_modes.py [SAMPLES [SEED]], with so many samples in each family (30 by default).
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import liouv
from liouv import models

Case = tuple[liouv.Operator, dict[str, Any]]
Family = Callable[[np.random.Generator], Case]


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def clean(low: float, high: float, sizes: tuple[int, int], periodic: bool = False) -> Family:
    """Kitaev and Ising chains whose field is between `low` and `high` times the critical one."""

    def draw(random: np.random.Generator) -> Case:
        size, field = int(log_uniform(random, *sizes)), random.uniform(low, high)
        if periodic or random.random() < 0.5:
            chain = models.kitaev(
                size, 0, mean_field=2 * field, pairing=random.uniform(0.5, 1.5), periodic=periodic
            )
            return chain, {"anticommutes_with": "parity"}
        chain = models.ising(size, 0, coupling=1, mean_field=field, periodic=False)
        return chain, {"anticommutes_with": "parity-z"}

    return draw


def disordered(low: float, high: float, periodic: bool = False) -> Family:
    """Kitaev chains with fields in ±W, for W between `low` and `high` times the critical 2e."""

    def draw(random: np.random.Generator) -> Case:
        strength = 2 * np.e * random.uniform(low, high)
        chain = models.kitaev(100, strength, seed=random, periodic=periodic)
        return chain, {"anticommutes_with": "parity"}

    return draw


def interacting(low: float, high: float, periodic: bool = False) -> Family:
    """Kitaev chains as in `clean`, with an interaction too weak to carry them over the boundary."""

    def draw(random: np.random.Generator) -> Case:
        field, interaction = 2 * random.uniform(low, high), random.uniform(0.05, 0.3)
        chain = models.kitaev(40, 0, mean_field=field, interaction=interaction, periodic=periodic)
        return chain, {"anticommutes_with": "parity", "max_basis": 600}

    return draw


def weak_link(random: np.random.Generator) -> Case:
    """A topological ring, one of whose bonds is 1e-4 to 0.3 of the others."""
    size, field = int(random.integers(30, 100)), random.uniform(0, 1.6)
    chains = (models.kitaev(size, 0, mean_field=field, periodic=p) for p in (True, False))
    ring, cut = map(liouv.Operator, chains)
    return cut + log_uniform(random, 1e-4, 0.3) * (ring - cut), {"anticommutes_with": "parity"}


def wall(random: np.random.Generator) -> Case:
    """A ring that is half topological, searched from within three sites of a wall."""
    fields = np.repeat([random.uniform(0, 1.4), random.uniform(2.8, 6)], 60)
    site = int(random.integers(57, 63))
    return models.kitaev(120, fields=fields), {"anticommutes_with": "parity", "site": site}


def small_basis(family: Family) -> Family:
    def draw(random: np.random.Generator) -> Case:
        hamiltonian, options = family(random)
        return hamiltonian, options | {"max_basis": int(log_uniform(random, 2, 60))}

    return draw


def other_unit(family: Family) -> Family:
    """H times 1e-12 to 1e8, with alpha left at 1."""

    def draw(random: np.random.Generator) -> Case:
        hamiltonian, options = family(random)
        return log_uniform(random, 1e-12, 1e8) * hamiltonian, options

    return draw


WITH_MODE = {
    "clean, field 0 to 0.9, 50 to 150 sites": clean(0, 0.9, (50, 150)),
    "clean, field 0.97 to 0.98, 140 to 160 sites": clean(0.97, 0.98, (140, 160)),
    "clean, field 0 to 0.98, 4 to 30 sites": clean(0, 0.98, (4, 30)),
    "clean, field 0 to 0.98, small basis": small_basis(clean(0, 0.98, (60, 150))),
    "interacting, field 0 to 0.5": interacting(0, 0.5),
    "disordered, W 0.2 to 0.8": disordered(0.2, 0.8),
    "disordered, W 0.2 to 0.8, small basis": small_basis(disordered(0.2, 0.8)),
    "domain wall": wall,
}
WITHOUT_MODE = {
    "clean, field 1.1 to 3, 10 to 150 sites": clean(1.1, 3, (10, 150)),
    "clean, field 1.02 to 1.03, 100 to 140 sites": clean(1.02, 1.03, (100, 140)),
    "clean, field 1 to 1.02, 10 to 200 sites": clean(1, 1.02, (10, 200)),
    "clean, field 1 to 1.5, small basis": small_basis(clean(1, 1.5, (60, 150))),
    "clean, field 1 to 1.5, wrong unit": other_unit(clean(1, 1.5, (10, 100))),
    "clean ring, field 0.9 to 1.1": clean(0.9, 1.1, (10, 200), periodic=True),
    "ring with a weak link": weak_link,
    "interacting, field 1.3 to 3": interacting(1.3, 3),
    "interacting ring, field 0 to 2": interacting(0, 2, periodic=True),
    "disordered, W 1.25 to 3": disordered(1.25, 3),
    "disordered, W 1.25 to 3, small basis": small_basis(disordered(1.25, 3)),
    "disordered ring, W 0.2 to 3": disordered(0.2, 3, periodic=True),
}


def searches(family: Family, samples: int, seed: int, row: int) -> Iterator[liouv.Result]:
    for sample in range(samples):
        hamiltonian, options = family(np.random.default_rng([seed, row, sample]))
        yield liouv.find_zero_mode(hamiltonian, **options)


def main(samples: int = 30, seed: int = 0) -> None:
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    verdicts, row = ("found", "undecided", "not found"), 0
    for title, families in (("With a zero mode", WITH_MODE), ("Without one", WITHOUT_MODE)):
        print(f"{title:<48}" + "".join(f"{verdict:>11}" for verdict in verdicts))
        for name, family in families.items():
            row += 1
            counts = Counter(result.verdict for result in searches(family, samples, seed, row))
            print(f"  {name:<46}" + "".join(f"{counts[v]:11d}" for v in verdicts), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
