"""The Hamiltonian in terms of its l-bits: Eq. (3) of the paper."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, from_arrays
from liouv.errors import check_integer
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.records import joined, summands, summed
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.results import LbitSet
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.many.contacts import contacts, nearest, overlaps
from liouv.search.objective.numbering import Numbering

Indices = tuple[int, ...]
_PAIRS_PER_STRING = 15  # that a product of l-bits keeps; chosen
_FLOOR = 1e-7  # of a typical coupling; smaller terms are left out of the remainder


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EffectiveHamiltonian:
    """H ≈ Σ h_i τ_i + Σ J_ij τ_i τ_j + Σ J_ijk τ_i τ_j τ_k, with i < j < k the starts' positions.

    Attributes
    ----------
    fields, pairs, triples
        h as an array, and the two kinds of J as dicts.
    remainder, remainder_error
        ‖H - that sum‖² / ‖H‖², with H traceless. It is an estimate, since the products of l-bits
        are screened; the error comes from the weight that screening dropped.

    Examples
    --------
    >>> import liouv
    >>> lbits = liouv.find_lbits({"Z0": 2, "Z1": -1, "Z0 Z1": 0.5})
    >>> effective = liouv.effective_hamiltonian(lbits)
    >>> {label: round(value, 9) for label, value in effective.to_operator().to_dict().items()}
    {'Z0': 2.0, 'Z1': -1.0, 'Z0 Z1': 0.5}
    """

    fields: np.ndarray
    pairs: dict[Indices, float]
    triples: dict[Indices, float]
    remainder: float
    remainder_error: float

    def to_operator(self) -> Operator:
        """The effective Hamiltonian as an operator.

        Returns
        -------
        Operator
            The sum, with Z on site i in place of τ_i.
        """
        fields = {(index,): value for index, value in enumerate(self.fields)}
        couplings = (fields | self.pairs | self.triples).items()
        return Operator({" ".join(f"Z{k}" for k in key): value for key, value in couplings})

    def __repr__(self) -> str:
        return (
            f"{len(self.fields)} fields, {len(self.pairs)} pairs and {len(self.triples)} triples "
            f"leave out {self.remainder:.3e} ± {self.remainder_error:.1e} (estimate) of ‖H‖²"
        )


def effective_hamiltonian(
    lbits: LbitSet, *, order: int = 3, neighbours: int = 12
) -> EffectiveHamiltonian:
    """Write H in terms of its l-bits, as in Eq. (3) of the paper.

    Each order is projected from what the lower ones leave of H. Otherwise the large fields would
    leak into the small couplings, as the l-bits are only nearly binary and orthogonal.

    Parameters
    ----------
    lbits
        What `find_lbits` returned.
    order
        1 for the fields alone, 2 for pairs too, and 3 for triples too.
    neighbours
        Each l-bit forms pairs with so many of the closest others, and triples with two of the
        closest two thirds of those.

    Returns
    -------
    EffectiveHamiltonian
        The fields and couplings, and the share of H that they leave out.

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
    hamiltonian = lbits.results[0].hamiltonian
    numbering = Numbering([hamiltonian])
    points = [numbering.encode(operator) for operator in lbits.operators]
    gram = overlaps([hamiltonian, *lbits.operators]).toarray()
    fields = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-10)[0]
    scaled = [
        Combination(item.strings, -h * item.coefficients)
        for h, item in zip(fields, points, strict=True)
    ]
    rest = _Remainder(_summed([numbering.encode(hamiltonian), *scaled]), hamiltonian)

    @lru_cache(maxsize=4)
    def product(key: Indices) -> tuple[Combination, float]:
        left, lost = (points[key[0]], 0.0) if len(key) == 2 else product(key[:-1])
        budget = _PAIRS_PER_STRING * max(len(points[key[-1]]), 1000)
        point, dropped = _symmetric_product(left, points[key[-1]], budget)
        return point, lost + dropped

    pairs, triples = _clusters(lbits, check_integer("neighbours", neighbours, 1))
    two = rest.project(pairs if order > 1 else (), product)
    three = rest.project(triples if order > 2 else (), product)
    size, lost = float(np.linalg.norm(rest.point.coefficients)), math.sqrt(rest.lost)
    return EffectiveHamiltonian(
        fields=fields,
        pairs=two,
        triples=three,
        remainder=size**2 / gram[0, 0],
        remainder_error=(2 * size + lost) * lost / gram[0, 0],
    )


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
            parts.append(Combination(point.strings, terms).take(np.flatnonzero(large)))
            if sum(map(len, parts[1:])) > max(10**6, len(parts[0])):
                parts = [_summed(parts)]
        self.point = _summed(parts)
        return couplings


def _summed(parts: list[Combination]) -> Combination:
    joined = Combination.join(parts)
    return Combination(*arrays_of(from_arrays(joined.strings, joined.coefficients)))


def _clusters(lbits: LbitSet, neighbours: int) -> tuple[list[Indices], list[Indices]]:
    """The pairs in close contact, and each l-bit with two of its closer neighbours."""
    touching = contacts(lbits.operators, lbits.results[0].hamiltonian)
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
    records = joined([np.zeros((0, 3), np.int64), *summands(source, left.coefficients / 2)])
    first, sums, _ = summed(records)
    strings, signs = source.strings(records[first, 1])
    ascending = np.sort(other_sizes)
    below = np.append(0, np.cumsum(ascending**2))
    dropped = sizes**2 @ below[np.searchsorted(ascending, threshold / np.maximum(sizes, 1e-150))]
    return Combination(strings, signs * sums), float(dropped)
