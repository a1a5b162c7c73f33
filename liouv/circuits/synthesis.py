"""Any unitary on one or two qubits, as a product of Pauli rotations."""

import cmath
import itertools
import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from scipy.linalg import cossin, schur

Gates = list[tuple[str, float]]
_PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
_NEGLIGIBLE = 1e-14  # an angle that is only the rounding of a decomposition
_CUT = cmath.exp(1e-9j)  # so that rounding does not give equal eigenvalues of -1 different phases


def rotations(unitary: np.ndarray, sites: Sequence[int]) -> Gates:
    """In time order, with the global phase. The first site is the leftmost factor of the matrix."""
    if not np.allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-8):
        raise ValueError("it is not unitary")
    found = _commuting(unitary)
    if found is None:
        found = _euler(unitary) if len(sites) == 1 else _cosine_sine(unitary)
    labels = (
        " ".join(f"{p}{site}" for p, site in zip(word, sites, strict=True) if p != "I")
        for word, _ in found
    )
    return [
        (label or "I", float(angle))
        for label, (_, angle) in zip(labels, found, strict=True)
        if abs(angle) > _NEGLIGIBLE
    ]


@cache
def _matrix(word: str) -> np.ndarray:
    return reduce(np.kron, (_PAULIS[letter] for letter in word))


def _commuting(unitary: np.ndarray) -> Gates | None:
    """The terms of the logarithm, if they commute. They do for most gates that have a name."""
    triangle, vectors = schur(unitary, output="complex")
    exponent = vectors * (np.angle(triangle.diagonal() / _CUT) + np.angle(_CUT)) @ vectors.conj().T
    words = map("".join, itertools.product(_PAULIS, repeat=len(unitary) // 2))
    angles = {word: -2 * np.vdot(_matrix(word), exponent).real / len(unitary) for word in words}
    found = [(word, angle) for word, angle in angles.items() if abs(angle) > _NEGLIGIBLE]
    for (first, _), (second, _) in itertools.combinations(found, 2):
        if sum(len({a, b} - {"I"}) == 2 for a, b in zip(first, second, strict=True)) % 2:
            return None
    return found


def _euler(unitary: np.ndarray) -> Gates:
    """About z, y and z."""
    phase = cmath.phase(np.linalg.det(unitary)) / 2
    upper, lower = unitary[:, 0] * cmath.exp(-1j * phase)
    first, second = cmath.phase(upper), cmath.phase(lower)
    tilt = 2 * math.atan2(abs(lower), abs(upper))
    return [("Z", -first - second), ("Y", tilt), ("Z", second - first), ("I", -2 * phase)]


def _cosine_sine(unitary: np.ndarray) -> Gates:
    """A rotation of the first qubit that depends on the second, between two gates the other way."""
    after, angles, before = cossin(unitary, 2, 2, separate=True)
    middle = [("YI", angles.sum()), ("YZ", angles[0] - angles[1])]
    return [*_controlled(*before), *middle, *_controlled(*after)]


def _controlled(if_up: np.ndarray, if_down: np.ndarray) -> Gates:
    """V D W on the second qubit if the first is up, and V D† W if it is down."""
    triangle, outer = schur(if_up @ if_down.conj().T, output="complex")
    phases = np.angle(triangle.diagonal()) / 2
    inner = np.exp(1j * phases)[:, None] * outer.conj().T @ if_down
    before, after = (
        [("I" + word, angle) for word, angle in _euler(part)] for part in (inner, outer)
    )
    return [*before, ("ZI", -phases.sum()), ("ZZ", phases[1] - phases[0]), *after]
