"""The rotated frame against the plain search: Z, time and memory; certificates; and its errors."""

import argparse
import math
import time
import warnings
from statistics import geometric_mean

import numpy as np
from processes import checked, search, verdict
from scipy.sparse.linalg import expm_multiply

import liouv

# The frame was tuned on other seeds. The chain at W = 8 showed the need for a least rotation.
CHAINS = [("heisenberg", [101], W, seed) for seed, W in enumerate((3.5, 4, 5, 6, 7, 8), 201)]
SQUARES = [
    ("heisenberg", [21, 21], W, seed) for seed, W in enumerate((12, 15, 18, 22, 26, 30), 211)
]
CUBES = [("heisenberg", [11, 11, 11], W, seed) for seed, W in enumerate((30, 50), 221)]
BOSONS = [("bosons", [21, 21], W, seed) for seed, W in enumerate((25, 40), 231)]
WEAK = [
    ("heisenberg", shape, W, seed)
    for seed, (shape, W) in enumerate(
        [([101], 0.5), ([101], 1), ([21, 21], 1), ([21, 21], 3), ([11, 11, 11], 5)], 261
    )
]


def compare(name: str, samples: list[tuple]) -> None:
    print(f"\n{name}: Z, CPU seconds, MB above idle and Krylov iterations; plain, and in the frame")
    ratios = []
    for model, shape, strength, seed in samples:
        case = {"model": model, "shape": shape, "strength": strength, "seed": seed}
        plain = checked(search(case, options={"max_basis": 200_000}))
        framed = checked(search(case, options={"max_basis": 17_000, "frame": True}))
        texts = [
            f"{run['Z']:11.3e}{run['cpu_seconds']:7.2f}{run['search_mb']:6.0f}{run['krylov']:6d}"
            for run in (plain, framed)
        ]
        print(f"{len(shape)}D, W = {strength:<5}", *texts, flush=True)
        ratios.append([framed[key] / plain[key] for key in ("Z", "cpu_seconds", "search_mb")])
    objective, seconds, memory = map(geometric_mean, zip(*ratios, strict=True))
    verdict("Z in the frame over the plain one", objective, most=1)
    verdict("times as fast", 1 / seconds, least=6)
    verdict("memory in the frame over the plain one", memory, most=1)


def weak_disorder() -> None:
    print("\nweak disorder in 17,000 strings: Z and CPU seconds; plain, and with frame=True")
    ratios = []
    for model, shape, strength, seed in WEAK:
        case = {"model": model, "shape": shape, "strength": strength, "seed": seed}
        runs = [
            checked(search(case, options={"max_basis": 17_000, "frame": frame}))
            for frame in (False, True)
        ]
        texts = [f"{run['Z']:11.3e}{run['cpu_seconds']:7.2f}" for run in runs]
        print(f"{len(shape)}D, W = {strength:<5}", *texts, flush=True)
        ratios.append([runs[1][key] / runs[0][key] for key in ("Z", "cpu_seconds")])
    objectives, seconds = zip(*ratios, strict=True)
    verdict("largest Z with frame=True over the plain one", max(objectives), most=1.001)
    verdict("time with frame=True over the plain one", geometric_mean(seconds), most=1.2)


def certificates() -> None:
    print("\nchains at T = 100: the bounds and CPU seconds; plain, and in the frame")
    liouv.certify(liouv.models.heisenberg(41, 6, seed=1), time=100, max_basis=500, frame=True)
    widths, times = [], []
    for seed, strength in enumerate((4, 6, 8), 241):
        H, runs = liouv.models.heisenberg(101, strength, seed=seed), []
        for options in ({"max_basis": 100_000}, {"max_basis": 30_000, "frame": True}):
            began = time.process_time()
            found = liouv.certify(H, time=100, **options)
            runs.append((found.lower, found.upper, time.process_time() - began))
        print(f"W = {strength}", *(f"{a:9.5f}{b:9.5f}{seconds:7.2f}" for a, b, seconds in runs))
        plain, framed = runs
        widths.append((framed[1] - framed[0]) / (plain[1] - plain[0]))
        times.append(framed[2] / plain[2])
    verdict("width in the frame over the plain one", geometric_mean(widths), most=0.75)
    verdict("time in the frame over the plain one", geometric_mean(times), most=1)


def by_state_vectors(result: liouv.Result, sites: int) -> tuple[float, float]:
    """‖[H, U† τ′ U]‖² from random states, and its standard error. H must be real."""
    count = max(4, 2**16 // 2**sites)
    H, dressed = (item.to_sparse(sites).real for item in (result.hamiltonian, result.dressed))
    exponents = [(1j * item.to_sparse(sites)).real for item in result.frame.generators]
    states = np.random.default_rng(1).choice([-1.0, 1.0], (2**sites, count))
    both = np.hstack([states, H @ states])
    for exponent in exponents:
        both = expm_multiply(exponent, both)
    both = dressed @ both
    for exponent in reversed(exponents):
        both = expm_multiply(-exponent, both)
    squares = np.mean((H @ both[:, :count] - both[:, count:]) ** 2, axis=0)
    return squares.mean(), squares.std(ddof=1) / math.sqrt(count)


def errors(sizes: list[int]) -> None:
    print("\nthe commutator norm with its error: as reported, and from state vectors")
    misses, scores = [], []
    for seed, sites in enumerate(sizes, 251):
        H = [
            liouv.models.heisenberg(sites, 4, seed=seed),
            liouv.models.heisenberg((2, sites // 2), 14, seed=seed),
            liouv.models.t_v(sites, 8, seed=seed),
            liouv.models.xyz(sites, 6, seed=seed),
        ][seed % 4]
        result = liouv.find_lbit(H, max_basis=3000 if seed % 3 else 1000, frame=True)
        if result.frame is None:
            print(f"{sites} sites: no frame was made")
            continue
        true, noise = by_state_vectors(result, sites)
        value, error = result.commutator_norm, result.commutator_error
        print(f"{sites} sites: {value:.4e} ± {error:.1e}   {true:.4e} ± {noise:.1e}", flush=True)
        misses.append(result.alpha * abs(value - true) / result.objective)
        scores.append(abs(value - true) / math.hypot(error, noise))
    verdict("largest miss, as a share of Z", max(misses), most=0.1)
    verdict("share of the cases within three errors", np.mean(np.less(scores, 3)), least=0.9)


def main() -> None:
    parts = ("lbits", "others", "weak", "certificates", "errors")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sites", type=int, nargs="+", default=[10] * 8 + [12] * 8 + [14, 16])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    if "lbits" in arguments.parts:
        compare("chains and square lattices", CHAINS + SQUARES)
    if "others" in arguments.parts:
        compare("the cubic lattice", CUBES)
        compare("hard-core bosons", BOSONS)
    if "weak" in arguments.parts:
        weak_disorder()
    if "certificates" in arguments.parts:
        certificates()
    if "errors" in arguments.parts:
        errors(arguments.sites)


if __name__ == "__main__":
    main()
