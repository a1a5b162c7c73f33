"""The Hamiltonian in terms of its l-bits: Eq. (3) of the paper."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache, partial, reduce
from typing import Any, cast

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.matrix import walsh_transform
from liouv.algebra.operator import Operator
from liouv.errors import SearchWarning, check_integer
from liouv.lattice import Lattice
from liouv.lattice.graphs import interaction_graph
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.records import joined, summed
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.results import LbitSet
from liouv.results.effective import EffectiveHamiltonian, Indices
from liouv.results.eigenbasis import Eigenbasis
from liouv.results.observables.quantities import lattice_for
from liouv.results.observables.reference import spin_of
from liouv.runtime.ranks.team import Team
from liouv.search.driver.cautions import centre_of
from liouv.search.kinds.many.contacts import contacts, nearest, overlaps
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.setting import Setting

_PAIRS_PER_STRING = 15  # that a product of l-bits keeps; chosen
_ROUNDING = 1e-14  # of ‖H‖, in a diagonalisation
_FLOOR = 1e-7  # of a typical coupling; smaller terms are left out of the remainder


def effective_hamiltonian(
    lbits: LbitSet, *, order: int = 3, neighbours: int = 12
) -> EffectiveHamiltonian:
    """Write H in terms of its l-bits, as in Eq. (3) of the paper.

    Each order is projected from what the lower ones leave of H. Otherwise the large fields would
    leak into the small couplings, as the l-bits are only nearly binary and orthogonal.

    Parameters
    ----------
    lbits
        What `find_lbits` or `exact_lbits` returned. For exact l-bits all couplings are exact, and
        `neighbours` does not apply.
    order
        1 for the fields alone, 2 for pairs too, and 3 for triples too.
    neighbours
        Each l-bit forms pairs with so many of the closest others, and triples with two of the
        closest two thirds of those.

    Returns
    -------
    EffectiveHamiltonian
        The fields and couplings with their errors, and the share of H that they leave out.

    Examples
    --------
    >>> import liouv
    >>> lbits = liouv.find_lbits({"Z0": 2, "Z1": -1, "Z0 Z1": 0.5})
    >>> effective = effective_hamiltonian(lbits)
    >>> effective.fields.round(9).tolist(), round(effective.pairs[0, 1], 9)
    ([2.0, -1.0], 0.5)
    """
    if not isinstance(lbits, LbitSet):
        raise TypeError(f"expected the result of find_lbits, not {type(lbits).__name__}")
    if check_integer("order", order, 1) > 3:
        raise ValueError(f"order must be 1, 2 or 3, not {order}")
    neighbours = check_integer("neighbours", neighbours, 1)
    if isinstance(lbits.results, Eigenbasis):
        return _from_spectrum(lbits.results, order)
    hamiltonian, lattice = lbits.results[0].hamiltonian, lattice_for(lbits.results[0])
    if not isinstance(hamiltonian, Operator):
        raise TypeError(
            "effective_hamiltonian is for Hamiltonians, and does not apply to a circuit"
        )
    # A large conserved part would drown the couplings in the l-bits' small errors. It counts their
    # charges, one for each, so it is added again as the same function of them.
    numbering, whole = Numbering([hamiltonian]), hamiltonian
    setting = Setting.of(whole, numbering, "auto", lbits.operators[:1])
    hamiltonian = cast(Operator, setting.rest)
    points = [numbering.encode(operator) for operator in lbits.operators]
    gram = overlaps([hamiltonian, *lbits.operators]).toarray()
    fields = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-10)[0]
    scaled = [item.scaled(-h) for h, item in zip(fields, points, strict=True)]
    rest = _Remainder(Combination.sum([numbering.encode(hamiltonian), *scaled]), hamiltonian)

    @lru_cache(maxsize=4)
    def product(key: Indices) -> tuple[Combination, float]:
        left, lost = (points[key[0]], 0.0) if len(key) == 2 else product(key[:-1])
        budget = _PAIRS_PER_STRING * max(len(points[key[-1]]), 1000)
        point, dropped = _symmetric_product(left, points[key[-1]], budget)
        return point, lost + dropped

    pairs, triples = _clusters(lbits, hamiltonian, neighbours)
    two = rest.project(pairs if order > 1 else (), product)
    three = rest.project(triples if order > 2 else (), product)
    size, lost = float(np.linalg.norm(rest.point.coefficients)), math.sqrt(rest.lost)
    centres = [centre_of(one.operator, one.start, one.lattice)[0] for one in lbits.results]
    if setting.charges is not None:
        _add_conserved_part(whole - hamiltonian, lbits, centres, fields, two)
    errors = rest.errors(np.searchsorted(numbering.sites, centres), len(numbering.sites))
    effective = EffectiveHamiltonian(
        fields=fields,
        pairs=two,
        triples=three,
        field_errors=np.array([errors((index,)) for index in range(len(fields))]),
        pair_errors={key: errors(key) for key in two},
        triple_errors={key: errors(key) for key in three},
        distances=_distances(lattice, centres, two),
        remainder=size**2 / whole.norm() ** 2,
        remainder_error=(2 * size + lost) * lost / whole.norm() ** 2,
        site_count=len(numbering.sites),
    )
    for text in effective.warnings:
        warnings.warn(text, SearchWarning, stacklevel=2)
    return effective


def _add_conserved_part(
    part: Operator,
    lbits: LbitSet,
    centres: list[int],
    fields: np.ndarray,
    pairs: dict[Indices, float],
) -> None:
    """With each l-bit in place of the spin at its centre, by the sign that it has there."""
    spins = [spin_of(result, centre) for result, centre in zip(lbits.results, centres, strict=True)]
    spins = [
        np.sign(tau.inner(spin)) * spin for tau, spin in zip(lbits.operators, spins, strict=True)
    ]
    fields += [part.inner(spin) for spin in spins]
    for i, j in pairs:
        pairs[i, j] += part.inner(spins[i] @ spins[j]).real


def _from_spectrum(exact: Eigenbasis, order: int) -> EffectiveHamiltonian:
    """H's levels are a function of their labels, whose Walsh coefficients are the couplings."""
    sites, spectrum = exact.hamiltonian.sites, walsh_transform(exact.energies)
    count, sign = len(sites), -1.0 if exact.hamiltonian.fermionic else 1.0
    one, two, three = (
        {
            key: sign**size * float(spectrum[sum(1 << (count - 1 - index) for index in key)])
            for key in itertools.combinations(range(count), size)
            if size <= order
        }
        for size in (1, 2, 3)
    )
    beyond = np.array([state.bit_count() > order for state in range(len(spectrum))])
    rounding = _ROUNDING * exact.hamiltonian.norm()
    return EffectiveHamiltonian(
        fields=np.array([*one.values()]),
        pairs=two,
        triples=three,
        field_errors=np.full(count, rounding),
        pair_errors=dict.fromkeys(two, rounding),
        triple_errors=dict.fromkeys(three, rounding),
        distances=_distances(exact.lattice or interaction_graph(exact.hamiltonian), sites, two),
        remainder=float(spectrum[beyond] @ spectrum[beyond] / (spectrum @ spectrum)),
        remainder_error=0.0,
        site_count=count,
    )


def _distances(lattice: Lattice, centres: Any, pairs: Iterable[Indices]) -> dict[Indices, float]:
    table = lattice.distances(centres, centres)
    return {key: float(table[key]) for key in pairs}


class _Remainder:
    """What is left of H, and the weight that screening has kept from being subtracted."""

    def __init__(self, point: Combination, hamiltonian: Operator) -> None:
        self.point, self.lost = point, 0.0
        self._floor = _FLOOR * hamiltonian.norm() / math.sqrt(len(hamiltonian))

    def project(
        self, keys: Iterable[Indices], product: Callable[[Indices], tuple[Combination, float]]
    ) -> dict[Indices, float]:
        order = np.argsort(self.point.strings.fingerprints)
        # The last entry answers for every string that is absent.
        known = np.append(self.point.strings.fingerprints[order], np.uint64(2**64 - 1))
        values = np.append(self.point.coefficients[order], 0.0)
        couplings, parts = {}, [self.point]
        for key in keys:
            point, dropped = product(key)
            rows = np.searchsorted(known, point.strings.fingerprints)
            shared = np.where(known[rows] == point.strings.fingerprints, values[rows], 0)
            couplings[key] = coupling = float(shared @ point.coefficients)
            terms = -coupling * point.coefficients
            large = np.abs(terms) > self._floor
            self.lost += coupling**2 * dropped + float(terms[~large] @ terms[~large])
            parts.append(Combination(point.strings, terms).where(large))
            if sum(map(len, parts[1:])) > max(10**6, len(parts[0])):
                parts = [Combination.sum(parts)]
        self.point = Combination.sum(parts)
        return couplings

    def errors(self, centres: np.ndarray, site_count: int) -> Callable[[Indices], float]:
        """For each coupling, a third of the norm of the terms that act on all of its centres.

        Those terms shift the levels by their own size where they resonate, and else by far less.
        A resonance of the whole system moves only a few levels, and so all 2ⁿ couplings alike. Each
        therefore also gets an equal share of the whole remainder.
        """
        strings, squares = self.point.strings, self.point.coefficients**2
        touches = (np.ones(len(strings.factors), bool), strings.factor_sites, strings.offsets)
        by_site = sparse.csr_array(touches, (len(strings), site_count)).tocsc()
        rows = np.split(by_site.indices, by_site.indptr[1:-1])

        share = squares.sum() * 0.5**site_count

        def error(key: Indices) -> float:
            shared = reduce(
                partial(np.intersect1d, assume_unique=True), (rows[centres[k]] for k in key)
            )
            return math.sqrt(squares[shared].sum() + share) / 3 + self._floor

        return error


def _clusters(
    lbits: LbitSet, hamiltonian: Operator, neighbours: int
) -> tuple[list[Indices], list[Indices]]:
    """The pairs in close contact, and each l-bit with two of its closer neighbours."""
    touching = contacts(lbits.operators, hamiltonian)
    near = [nearest(touching, index, neighbours) for index in range(len(lbits.results))]
    pairs = {tuple(sorted((index, other))) for index, row in enumerate(near) for other in row}
    triples = {
        tuple(sorted((index, *others)))
        for index, row in enumerate(near)
        for others in itertools.combinations(row[: (neighbours * 2 + 2) // 3], 2)
    }
    return sorted(pairs), sorted(triples)


def _symmetric_product(
    left: Combination, right: Combination, budget: float
) -> tuple[Combination, float]:
    """{left, right} / 2 from about `budget` products, and the weight of those dropped."""
    sizes, other_sizes = np.abs(left.coefficients), np.abs(right.coefficients)
    ours, theirs = (
        SizeHistogram.of(item, np.ones(len(item)), Team()) for item in (sizes, other_sizes)
    )
    threshold = screening_threshold(ours, theirs, budget)
    source = PairProducts(left.strings, sizes, right, other_sizes, 0, PairRule(threshold), budget)
    records = joined([np.zeros((0, 3), np.int64), *source.summands(left.coefficients / 2)])
    first, sums, _ = summed(records)
    strings, signs = source.strings(records[first, 1])
    ascending = np.sort(other_sizes)
    below = np.append(0, np.cumsum(ascending**2))
    dropped = sizes**2 @ below[np.searchsorted(ascending, threshold / np.maximum(sizes, 1e-150))]
    return Combination(strings, signs * sums), float(dropped)
