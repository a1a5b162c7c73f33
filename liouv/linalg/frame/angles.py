"""Which rotations make a frame: those that remove H's hops that are far from resonance."""

import numpy as np

from liouv.linalg.frame.rotation import Cut, Rotating
from liouv.linalg.frame.window import FLIPS, MARKS, Ladders, bit_counts, bits_of

LAYERS = 9


def rotate_away(hamiltonian: Rotating, width: float, first: float, last: Cut) -> list[Ladders]:
    """Rotate H layer by layer, and return the angles of each layer.

    A layer takes the hops above a threshold, which falls from `first` to the `last`. Those within
    `width` of a resonance mostly stay, since rotating them would swell H. A layer sees only the
    fields' energies. What the other spins add to those comes back as further hops, for later ones.
    """
    layers = []
    for size in np.geomspace(max(first, last.size), last.size, LAYERS):
        angles = _angles(hamiltonian.ladders, width, last._replace(size=size))
        if len(angles.values):
            hamiltonian.rotate(angles)
            layers.append(angles)
    return layers


def share_off_resonance(terms: Ladders, width: float, use: np.ndarray) -> float:
    """Of the squares of H's hops, each counted by the `use` of its sites. It lies in [0, 1]."""
    hops, energies, widths = _hops(terms, width, Cut(0.0, use))
    weights = np.abs(hops.values) ** 2 / Cut(1.0, use).floors(hops)
    shares = energies**2 / np.maximum(energies**2 + widths**2, 1e-300)
    return float(weights @ shares / weights.sum()) if len(weights) else 0.0


def _angles(terms: Ladders, width: float, cut: Cut) -> Ladders:
    """For a hop V across the energy E, θ is about V E / (E² + width²)."""
    hops, energies, widths = _hops(terms, width, cut)
    amplitudes = np.abs(hops.values) * 2 ** (bit_counts(hops.words[:, FLIPS]) / 2)
    # Without a width this is the angle that diagonalises two levels.
    turns = np.arctan2(4 * amplitudes * energies, energies**2 + widths**2 - 4 * amplitudes**2) / 4
    angles = Ladders(hops.words, hops.values * turns / amplitudes)
    removed = np.abs(angles.values) * np.hypot(energies, 2 * amplitudes)
    return angles.take(np.flatnonzero(removed > cut.floors(angles)))


def _hops(terms: Ladders, width: float, cut: Cut) -> tuple[Ladders, np.ndarray, np.ndarray]:
    """Those within the window and above the cut; the fields' energy across each, and its width."""
    flips, marks, rests = terms.words.T
    is_field = (flips == 0) & (marks & (marks - np.uint64(1)) == 0) & (rests == 0)
    fields = 2 * terms.values[is_field].real @ bits_of(marks[is_field])

    is_hop = (flips != 0) & (rests == 0) & (np.abs(terms.values) > cut.size)
    hops = cut.applied(terms.take(np.flatnonzero(is_hop)))
    flips, marks = hops.words[:, FLIPS], hops.words[:, MARKS]
    energies = 2 * (bits_of(flips & marks) @ fields - bits_of(flips & ~marks) @ fields)
    # A tilted field is turned in full, which adds few terms to H.
    return hops, energies, np.where(bit_counts(flips | marks) == 1, 0.0, width)
