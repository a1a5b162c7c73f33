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
        ours, theirs = _first_free(at[sites[0]]), _first_free(at[sites[-1]])
        if len(sites) == 2 and colour > max(ours, theirs):
            # Swapping two colours along a path frees one of them at both ends, as in Kőnig's proof.
            path, site = [], sites[1]
            for wanted in itertools.cycle((ours, theirs)):
                if wanted not in at[site] or len(supports[at[site][wanted]]) != 2:
                    break
                path.append(at[site][wanted])
                site = next(end for end in supports[path[-1]] if end != site)
            if site != sites[0] and wanted not in at[site]:
                for item, end in itertools.product(path, (0, 1)):
                    del at[supports[item][end]][colours[item]]
                colours[path] = np.where(colours[path] == ours, theirs, ours)
                for item, end in itertools.product(path, (0, 1)):
                    at[supports[item][end]][colours[item]] = item
                colour = ours
        colours[index] = colour
        for site in sites:
            at[site][colour] = index
    return colours


def layered(strings: Strings) -> np.ndarray:
    """An order with the strings on one site first, and the others by the colour of their sites."""
    sites = strings.factor_sites.tolist()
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
    factors = list(zip(strings.factor_sites.tolist(), strings.letters.tolist(), strict=True))
    letters: dict[int, int] = {}  # the one letter that each site has in this run
    cuts = []
    for gate, (begin, end) in enumerate(itertools.pairwise(strings.offsets.tolist())):
        if any(letters.get(site, letter) != letter for site, letter in factors[begin:end]):
            letters = {}
            cuts.append(gate)
        letters.update(factors[begin:end])
    is_long, runs = strings.lengths > 1, np.split(np.arange(len(strings)), cuts)
    # The order matters only if more than two gates have several sites.
    runs = [run[layered(strings.take(run))] if is_long[run].sum() > 2 else run for run in runs]
    return np.concatenate(runs)


def _first_free(*taken: dict[int, int]) -> int:
    return next(colour for colour in itertools.count() if all(colour not in one for one in taken))
