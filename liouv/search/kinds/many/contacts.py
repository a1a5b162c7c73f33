"""Which of several operators touch each other, and their overlaps and commutators."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.weights import site_weights
from liouv.lattice.graphs import term_sites
from liouv.runtime.ranks.team import Team
from liouv.search.objective.norms import estimate_image_norm
from liouv.search.objective.numbering import Numbering


def contacts(operators: Sequence[Operator], links: Operator | None = None) -> sparse.csr_array:
    """Σ_r w_r w'_r for each two distinct operators that share a site.

    With `links`, sites that one of its terms joins count too, by that term's relative weight.
    """
    if links is None:
        weights = _stacked([site_weights(operator) for operator in operators])
    else:
        # The first row makes a column for every site.
        everywhere = (links.sites, np.zeros(len(links.sites)))
        weights = _stacked([everywhere, *map(site_weights, operators)])[1:]
        sizes = np.abs(arrays_of(links)[1])
        through = weights @ term_sites(links).T @ sparse.diags_array(sizes / sizes.max())
        weights = sparse.hstack([weights, through], format="csr")
    products = weights @ weights.T
    return sparse.csr_array(sparse.triu(products, 1) + sparse.tril(products, -1))


def nearest(touching: sparse.csr_array, index: int, count: int) -> list[int]:
    """The operators in closest contact with one, closest first."""
    row = slice(touching.indptr[index], touching.indptr[index + 1])
    columns = touching.indices[row]
    return columns[np.lexsort((columns, -touching.data[row].astype(np.float32)))[:count]].tolist()


def overlaps(operators: Sequence[Operator]) -> sparse.csr_array:
    """<τ_i, τ_j> of Hermitian operators."""
    rows = _stacked(
        [(strings.fingerprints, values) for strings, values in map(arrays_of, operators)]
    )
    return rows @ rows.T


def mutual_commutators(operators: Sequence[Operator], team: Team, exact: bool) -> np.ndarray:
    """‖[τ_i, τ_j]‖², and its standard errors. Operators that share no site commute."""
    numbering, touching = Numbering(operators), contacts(operators)
    encoded = [numbering.encode(operator) for operator in operators]
    figures = np.zeros((2, len(operators), len(operators)))
    for first in range(team.rank, len(operators), team.size):
        bracket = numbering.bracket(operators[first])
        for second in (
            nearest(touching, first, len(operators)) if bracket.table.local else range(first)
        ):
            if second < first and exact:
                figures[0, first, second] = bracket.norm(encoded[second], Team()).value
            elif second < first:
                seed = first * len(operators) + second
                figures[:, first, second] = estimate_image_norm(bracket, encoded[second], seed)
    figures = team.sum(figures)
    return figures + figures.transpose(0, 2, 1)


def _stacked(rows: list[tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
    """A matrix from each row's keys and values, with a column per distinct key."""
    keys, values = zip(*rows, strict=True)
    columns = np.unique(np.concatenate(keys), return_inverse=True)[1]
    starts = np.cumsum([0, *map(len, keys)])
    return sparse.csr_array((np.concatenate(values), columns, starts))
