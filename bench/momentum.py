"""The slowest operator of the infinite XXZ chain in the spin current's sector, by support.

Usage: momentum.py [SUPPORT...], by default 3 to 9. Support 12 needs several minutes and GB.
"""

import resource
import sys
import time

from processes import verdict

import liouv

SPIN_CURRENT = {"flip_x": -1, "flip_z": 1, "conjugation": -1}


def timed(length: int, support: int) -> tuple[liouv.SlowOperators, float]:
    chain = liouv.models.xxz(length, 0, delta=0.75)
    began = time.process_time()
    found = liouv.slow_operators(chain, support=support, momentum=0, sector=SPIN_CURRENT)
    return found, time.process_time() - began


def main() -> None:
    timed(40, 8)  # loads the kernels and starts PETSc
    print(f"{'support':>8}{'orbits':>12}{'lowest':>14}{'CPU s':>9}{'peak MB':>9}")
    for support in map(int, sys.argv[1:] or range(3, 10)):
        found, seconds = timed(40, support)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        value = found.commutator_norms[0]
        print(f"{support:>8}{found.basis_size:>12,}{value:>14.9f}{seconds:>9.2f}{peak:>9.0f}")
    (short, short_seconds), (long, long_seconds) = timed(40, 9), timed(10_000, 9)
    verdict("support 9, CPU seconds", short_seconds, most=60)
    verdict("a ring of 10,000 sites over one of 40, time", long_seconds / short_seconds, most=1.2)
    difference = abs(long.commutator_norms[0] / short.commutator_norms[0] - 1)
    verdict("  relative difference of their values", difference, most=1e-7)


if __name__ == "__main__":
    main()
