"""Dense matrices built without liouv, as the independent reference of the tests."""

from functools import reduce

import numpy as np

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0, -1.0]),
}


def label_matrix(label, sites):
    factors = [PAULI["I"]] * sites
    for token in label.split():
        if token == "I":
            continue
        letter, site = token[0], int(token[1:])
        if letter in "AB":  # Jordan-Wigner
            factors[:site] = [factor @ PAULI["Z"] for factor in factors[:site]]
            letter = "X" if letter == "A" else "Y"
        factors[site] = factors[site] @ PAULI[letter]
    return reduce(np.kron, factors).astype(complex)


def matrix(operator, sites):
    terms = operator if isinstance(operator, dict) else operator.to_dict()
    total = np.zeros((2**sites, 2**sites), complex)
    for label, value in terms.items():
        total += value * label_matrix(label, sites)
    return total


def norm2(array):
    return float(np.sum(np.abs(array) ** 2) / len(array))


def commutator_norm(first, second):
    return norm2(first @ second - second @ first)


def binarity(tau):
    return norm2(tau @ tau - np.eye(len(tau)))


def random_terms(rng, sites, count, *, fermionic=False, most=4, even=True):
    """Distinct labels with coefficients that make the sum Hermitian."""
    terms = {}
    while len(terms) < count:
        if fermionic:
            size = 2 * rng.integers(1, most // 2 + 1) if even else rng.integers(1, most + 1)
            modes = np.sort(rng.choice(2 * sites, size, replace=False))
            label = " ".join(f"{'AB'[mode % 2]}{mode // 2}" for mode in modes)
            terms[label] = rng.normal() * (1j if size % 4 >= 2 else 1)
        else:
            chosen = np.sort(rng.choice(sites, rng.integers(1, most + 1), replace=False))
            terms[" ".join(f"{rng.choice(list('XYZ'))}{site}" for site in chosen)] = rng.normal()
    return terms


def unitary(circuit, sites):
    total = np.eye(2**sites)
    for label, angle in circuit.gates:
        total = (
            np.cos(angle / 2) * total - 1j * np.sin(angle / 2) * label_matrix(label, sites) @ total
        )
    return total


def random_circuit(rng, sites, count, clifford=False, most=2):
    from liouv import Circuit

    labels = [next(iter(random_terms(rng, sites, 1, most=most))) for _ in range(count)]
    angles = np.pi / 2 * rng.integers(-3, 4, count) if clifford else rng.normal(size=count)
    return Circuit(zip(labels, angles, strict=True))
