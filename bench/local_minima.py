"""How often other routes, or another solver, end in a much lower minimum than the plain search."""

import argparse
import warnings

import numpy as np

import liouv

# Strengths at which each model is near its transition.
MODELS = {"chain": (101, (3, 4, 5)), "square": ((21, 21), (8, 9.5, 11))}
MUCH_LOWER = 0.8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40, help="for each strength")
    parser.add_argument("--size", type=int, default=2201)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    for name, (shape, strengths) in MODELS.items():
        rows = []
        for seed in range(arguments.samples * len(strengths)):
            hamiltonian = liouv.models.heisenberg(shape, strengths[seed % 3], seed=seed)
            result = liouv.find_lbit(hamiltonian, max_basis=arguments.size, restarts=4)
            other = liouv.find_lbit(hamiltonian, max_basis=arguments.size, solver="scipy")
            plain, best = result.routes[0], next(route for route in result.routes if route.chosen)
            ratios = [z / plain.objective for z in (best.objective, other.objective)]
            rows.append([*ratios, plain.overlap, best.overlap])
        restarted, by_scipy, *overlaps = np.transpose(rows)
        differing = np.minimum(by_scipy, 1 / by_scipy)
        print(f"{name}, {len(rows)} samples")
        for label, ratios in (("restarts=4 lowers Z", restarted), ("scipy differs", differing)):
            print(
                f"  {label} by over 2% in {(ratios < 0.98).sum()} and by over 20% in "
                f"{(ratios < MUCH_LOWER).sum()}; at most {1 / ratios.min():.2g} times"
            )
        shift = overlaps[1] - overlaps[0]
        print(
            f"  the mean overlap of {overlaps[0].mean():.3f} moves by {shift.mean():+.3f} "
            f"± {shift.std(ddof=1) / len(shift) ** 0.5:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
