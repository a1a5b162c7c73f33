"""Sorting gates into layers, within which no two share a site."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from liouv.algebra.strings import Strings


def colours_of(supports: Sequence[Sequence[int]]) -> np.ndarray:
    """A colour for each set of sites. The bonds of a bipartite lattice get the fewest possible."""
    at: dict[int, dict[int, int]] = defaultdict(dict)  # by site and colour, the set that has it
    colours = np.zeros(len(supports), int)
    for index, sites in enumerate(supports):
        colour = _first_free(*(at[site] for site in sites))
        if len(sites) == 2 and colour > max(
            ours := _first_free(at[sites[0]]), theirs := _first_free(at[sites[1]])
        ):
            # Swapping two colours along a path frees one of them at both ends, as in Kőnig's proof.
            path, site = [], sites[1]
            for wanted in itertools.cycle((ours, theirs)):
                if wanted not in at[site] or len(supports[at[site][wanted]]) != 2:
                    break
                path.append(at[site][wanted])
                site = sum(supports[path[-1]]) - site
            if site != sites[0] and wanted not in at[site]:
                for item, end in itertools.product(path, (0, 1)):
                    del at[supports[item][end]][colours[item]]
                colours[path], colour = ours + theirs - colours[path], ours
                for item, end in itertools.product(path, (0, 1)):
                    at[supports[item][end]][colours[item]] = item
        colours[index] = colour
        for site in sites:
            at[site][colour] = index
    return colours


def layered(strings: Strings) -> np.ndarray:
    """An order with the strings on one site first, and the others by the colour of their sites."""
    sites = (strings.factors >> 2).tolist()
    supports = [
        tuple(sites[begin:end]) for begin, end in itertools.pairwise(strings.offsets.tolist())
    ]
    distinct = sorted({support for support in supports if len(support) > 1})
    layers = dict(zip(distinct, colours_of(distinct).tolist(), strict=True))
    keys = [(layers.get(support, -1), support) for support in supports]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), int)


def shallow_order(strings: Strings) -> np.ndarray:
    """An order of gates with the same product. Each run of gates that commute is put in layers.

    Listed bond by bond, they would else seem to be a staircase as deep as the lattice is long.
    """
    letters: dict[int, int] = {}
    cuts, factors, offsets = [], strings.factors.tolist(), strings.offsets.tolist()
    for gate, (begin, end) in enumerate(itertools.pairwise(offsets)):
        if any(letters.get(factor >> 2, factor) != factor for factor in factors[begin:end]):
            letters = {}
            cuts.append(gate)
        letters.update((factor >> 2, factor) for factor in factors[begin:end])
    runs = np.split(np.arange(len(strings)), cuts)
    return np.concatenate(
        [run[layered(strings.take(run))] if _is_chained(strings, run) else run for run in runs]
    )


def _is_chained(strings: Strings, run: np.ndarray) -> bool:
    """Whether more than two of the run's gates have several sites, so that their order matters."""
    return len(run) > 2 and np.count_nonzero(np.diff(strings.offsets[run[0] : run[-1] + 2]) > 1) > 2


def _first_free(*taken: dict[int, int]) -> int:
    return next(colour for colour in itertools.count() if all(colour not in one for one in taken))
