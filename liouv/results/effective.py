"""A Hamiltonian in terms of its l-bits: Eq. (3) of the paper."""

from dataclasses import dataclass

import numpy as np

from liouv.algebra.operator import Operator
from liouv.results.display import Row, Summary, figure_text

Indices = tuple[int, ...]
_RESOLVED = 3  # errors by which a coupling must differ from zero
_SHOWN = 12  # of each order, in print


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EffectiveHamiltonian(Summary):
    """H ≈ Σ h_i τ_i + Σ J_ij τ_i τ_j + Σ J_ijk τ_i τ_j τ_k, with i < j < k the starts' positions.

    Attributes
    ----------
    fields, pairs, triples
        h as an array, and the two kinds of J as dicts.
    field_errors, pair_errors, triple_errors
        An estimate of the error of each, keyed as the values are.
    distances
        For each pair, the distance between the centres of its l-bits.
    remainder, remainder_error
        ‖H - that sum‖² / ‖H‖², with H traceless. It is an estimate, since the products of l-bits
        are screened; the error comes from the weight that screening dropped.
    site_count
        Of H. With fewer l-bits than that, the remainder is mostly the terms of the other sites.
    """

    fields: np.ndarray
    pairs: dict[Indices, float]
    triples: dict[Indices, float]
    field_errors: np.ndarray
    pair_errors: dict[Indices, float]
    triple_errors: dict[Indices, float]
    distances: dict[Indices, float]
    remainder: float
    remainder_error: float
    site_count: int

    @property
    def unresolved(self) -> set[Indices]:
        """The couplings that lie within three errors of zero. A field's key is (i,)."""
        return {key for key, value, error in couplings_of(self) if abs(value) <= _RESOLVED * error}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs a second look."""
        text = (
            f"the {len(self.fields)} l-bits cover only part of the lattice of {self.site_count} "
            "sites, so the remainder holds all terms of the others and is no measure of quality"
        )
        return (text,) if len(self.fields) < self.site_count else ()

    def to_operator(self) -> Operator:
        """The sum as an `Operator`, with Z on site i in place of τ_i."""
        return Operator({label_of(key): value for key, value, _ in couplings_of(self)})

    def rows(self) -> list[Row]:
        unresolved = self.unresolved
        ranked = sorted(couplings_of(self), key=lambda coupling: -abs(coupling[1]))
        counts = (
            f"{len(self.fields)} fields, {len(self.pairs)} pairs and {len(self.triples)} triples"
        )
        left = figure_text(self.remainder, self.remainder_error)
        rows: list[Row] = [
            ("terms", f"{counts} leave out {left} of ‖H‖²"),
            ("not resolved", f"{len(unresolved)} of {len(ranked)}, within three errors of 0"),
            ("shown", "the largest couplings, with estimated errors, and Zk for l-bit number k"),
        ]
        for order in (1, 2, 3):
            for key, value, error in [item for item in ranked if len(item[0]) == order][:_SHOWN]:
                mark = "  not resolved" if key in unresolved else ""
                rows.append((label_of(key), f"{value:+.6e} ± {error:.1e}{mark}"))
        return rows


def couplings_of(found: EffectiveHamiltonian) -> list[tuple[Indices, float, float]]:
    """The key, the value and the error of every field and coupling."""
    keys = [*((index,) for index in range(len(found.fields))), *found.pairs, *found.triples]
    values = [*found.fields.tolist(), *found.pairs.values(), *found.triples.values()]
    errors = [*found.pair_errors.values(), *found.triple_errors.values()]
    return list(zip(keys, values, [*found.field_errors.tolist(), *errors], strict=True))


def label_of(key: Indices) -> str:
    return " ".join(f"Z{index}" for index in key)
