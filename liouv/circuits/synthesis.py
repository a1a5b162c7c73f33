"""A unitary on a few qubits, its powers and its controlled form, as products of Pauli rotations."""

import cmath
import itertools
import math
from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np
from scipy.linalg import cossin, hadamard, schur

from liouv.circuits.circuit import Circuit

Gates = list[tuple[str, float]]
MOST_SITES = 5  # a general unitary on n sites takes about 2 · 4ⁿ rotations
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
    if not sites:
        return [("I", -2 * float(np.angle(unitary[0, 0])))]
    gates = []
    for word, angle in _in_words(unitary.astype(complex).tobytes(), len(unitary)):
        factors = [f"{p}{site}" for p, site in zip(word, sites, strict=True) if p != "I"]
        if abs(angle) > _NEGLIGIBLE:
            gates.append((" ".join(factors) or "I", float(angle)))
    return gates


def controlled(gates: Gates, site: int, on_one: bool) -> Gates:
    """The gates if `site` is 1, or if it is 0. Each P is multiplied by the projector (1 ∓ Z)/2."""
    result = []
    for label, angle in gates:
        with_z = f"Z{site} {label}".removesuffix(" I")
        result += [(label, angle / 2), (with_z, -angle / 2 if on_one else angle / 2)]
    return result


def power(gates: Gates, sites: Sequence[int], exponent: float) -> Gates:
    """A fractional power takes the phases of the eigenvalues in (-π, π]."""
    if exponent % 1 == 0:
        once = gates if exponent > 0 else [(label, -angle) for label, angle in reversed(gates)]
        return once * abs(int(exponent))
    if len(sites) > MOST_SITES:
        raise ValueError(f"a fractional power is taken only on up to {MOST_SITES} qubits")
    phases, vectors = _eigenphases(Circuit(gates).to_matrix(list(sites)))
    return rotations(vectors * np.exp(1j * exponent * phases) @ vectors.conj().T, sites)


@lru_cache(256)  # a circuit repeats a few gates, such as CZ, many times
def _in_words(data: bytes, size: int) -> Gates:
    """Rotations about words such as "IZ", which have a letter for each site."""
    unitary = np.frombuffer(data, complex).reshape(size, size)
    if not np.allclose(unitary @ unitary.conj().T, np.eye(size), atol=1e-8):
        raise ValueError("it is not unitary")
    found = _commuting(unitary)
    return _general(unitary) if found is None else found


@cache
def _matrix(word: str) -> np.ndarray:
    return reduce(np.kron, (_PAULIS[letter] for letter in word))


def _words(letters: str, size: int) -> list[str]:
    """All words on the sites of a matrix of this size."""
    return ["".join(word) for word in itertools.product(letters, repeat=size.bit_length() - 1)]


def _eigenphases(unitary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    triangle, vectors = schur(unitary, output="complex")
    return np.angle(triangle.diagonal() / _CUT) + np.angle(_CUT), vectors


def _commuting(unitary: np.ndarray) -> Gates | None:
    """The terms of the logarithm, if they commute. They do for most gates that have a name."""
    (phases, vectors), size = _eigenphases(unitary), len(unitary)
    exponent = vectors * phases @ vectors.conj().T
    angles = {w: -2 * np.vdot(_matrix(w), exponent).real / size for w in _words("IXYZ", size)}
    found = [(word, angle) for word, angle in angles.items() if abs(angle) > _NEGLIGIBLE]
    for (first, _), (second, _) in itertools.combinations(found, 2):
        if sum(len({a, b} - {"I"}) == 2 for a, b in zip(first, second, strict=True)) % 2:
            return None
    return found


def _general(unitary: np.ndarray) -> Gates:
    """A rotation of the first qubit that depends on the others, between two gates the other way."""
    half = len(unitary) // 2
    if half == 1:
        return _euler(unitary)
    after, angles, before = cossin(unitary, half, half, separate=True)
    return [*_selected(*before), *_multiplexed("Y", angles), *_selected(*after)]


def _euler(unitary: np.ndarray) -> Gates:
    """About z, y and z."""
    phase = cmath.phase(np.linalg.det(unitary)) / 2
    upper, lower = unitary[:, 0] * cmath.exp(-1j * phase)
    first, second = cmath.phase(upper), cmath.phase(lower)
    tilt = 2 * math.atan2(abs(lower), abs(upper))
    return [("Z", -first - second), ("Y", tilt), ("Z", second - first), ("I", -2 * phase)]


def _selected(if_up: np.ndarray, if_down: np.ndarray) -> Gates:
    """V D W on the other qubits if the first is up, and V D† W if it is down."""
    triangle, outer = schur(if_up @ if_down.conj().T, output="complex")
    phases = np.angle(triangle.diagonal()) / 2
    inner = np.exp(1j * phases)[:, None] * outer.conj().T @ if_down
    before = [("I" + word, angle) for word, angle in _general(inner)]
    after = [("I" + word, angle) for word, angle in _general(outer)]
    return [*before, *_multiplexed("Z", -phases), *after]


def _multiplexed(axis: str, halves: np.ndarray) -> Gates:
    """The first qubit turns by twice `halves[k]` if the others are in the state k."""
    angles = hadamard(len(halves)) @ halves * 2 / len(halves)
    return [(axis + w, angle) for w, angle in zip(_words("IZ", len(halves)), angles, strict=True)]
