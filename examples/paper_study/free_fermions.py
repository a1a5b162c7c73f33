"""What is known exactly about a free twin, from its single-particle orbitals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

import liouv


def memory(twin: liouv.Operator, site: int, times: list[float]) -> tuple[float, np.ndarray]:
    """The plateau of the autocorrelation of 2n - 1 on `site`, and its values at the `times`.

    That autocorrelation is the probability that one particle is back on the site. The plateau
    assumes that no two orbitals have the same energy, as in any continuous disorder.
    """
    energies, orbitals = np.linalg.eigh(_one_particle_matrix(twin))
    weights = orbitals[site] ** 2
    return float(weights @ weights), np.abs(np.exp(-1j * np.outer(times, energies)) @ weights) ** 2


def overlaps(twins: Iterable[liouv.Operator], site: int, strengths: list[float]) -> pd.DataFrame:
    """A study's table for the exact l-bits on `site`, from samples at strength 1.

    The l-bit is 2n - 1 of the orbital φ that is largest on the site, and its overlap is φ⁴ there.
    """
    rows = []
    for sample, matrix in enumerate(map(_one_particle_matrix, twins)):
        fields = np.diagonal(matrix).copy()
        for strength in strengths:
            np.fill_diagonal(matrix, strength * fields)
            rows.append((strength, sample, np.max(np.linalg.eigh(matrix)[1][site] ** 4)))
    return pd.DataFrame(rows, columns=["strength", "sample", "overlap"])


def _one_particle_matrix(twin: liouv.Operator) -> np.ndarray:
    """The real h of Σ h_jk c†_j c_k, which is Σ h_jk i A_j B_k / 2 up to a constant."""
    entries = {}
    for label, value in twin.to_dict().items():
        sites = {word[0]: int(word[1:]) for word in label.split()}
        entries[sites["A"], sites["B"]] = 2 * value.imag * (1 if label[0] == "A" else -1)
    matrix = np.zeros((1 + np.max(list(entries)),) * 2)
    matrix[tuple(np.transpose(list(entries)))] = list(entries.values())
    return matrix
