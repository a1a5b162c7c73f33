"""The mean imbalance from the checkerboard on 16 sites, beside state vectors."""

import warnings
from typing import Any

import numpy as np
from processes import verdict
from scipy.sparse.linalg import expm_multiply

import liouv

CASES = ((16, 3, 48), ((4, 4), 10, 91))  # the shape, the disorder and the samples
TIMES = np.linspace(10, 20, 11)


def exact(hamiltonian: Any, found: liouv.Imbalance, spins: np.ndarray) -> np.ndarray:
    """`spins` has σᶻ of each site in each state."""
    sector = np.flatnonzero(spins.sum(axis=0) == found.state.sum())
    start = (found.state == spins[:, sector].T).all(axis=1).astype(complex)
    block = hamiltonian.to_sparse(16)[sector][:, sector]
    states = expm_multiply(-1j * block, start, TIMES[0], TIMES[-1], len(TIMES))
    return found.state[found.site] * abs(states) ** 2 @ spins[found.site, sector]


def main() -> None:
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    spins = np.array(
        [liouv.Operator({f"Z{k}": 1}).to_sparse(16).diagonal().real for k in range(16)]
    )
    for shape, strength, samples in CASES:
        runs = []
        for seed in range(samples):
            hamiltonian = liouv.models.heisenberg(shape, strength, seed=seed)
            found = liouv.imbalance(hamiltonian, TIMES, "checkerboard", seed % 16)
            runs.append([found.values - exact(hamiltonian, found, spins), found.errors])
        misses, errors = np.swapaxes(runs, 0, 1)
        bias, noise = misses.mean(), misses.mean(axis=1).std(ddof=1) / samples**0.5
        print(
            f"{shape}, W = {strength}: bias {bias:+.3f} ± {noise:.3f}; one sample is off by",
            end=" ",
        )
        print(f"{misses.std():.3f}, and within its errors at {np.mean(abs(misses) <= errors):.0%}")
        verdict("the bias", abs(bias), most=max(0.02, 2 * noise))


if __name__ == "__main__":
    main()
