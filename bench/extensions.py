"""The cost of fermions, and all 100 l-bits of a 10x10 boson lattice."""

import time
import warnings

import numpy as np
from processes import verdict

import liouv
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.many.contacts import mutual_commutators


def fermion_cost() -> float:
    """The t-V model against the spin model with the same couplings and fields."""
    fermions = liouv.models.t_v((21, 21), 25, seed=1)
    spins = liouv.models.xyz((21, 21), fields=fermions.fields, jx=-2, jy=-2, jz=1)
    runs = [[liouv.find_lbit(h).seconds for h in (fermions, spins)] for _ in range(4)]
    slow, quick = np.min(runs, axis=0)
    return slow / quick


def main() -> None:
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)  # on 10x10 they close the ring
    verdict("a fermion search over a spin search, time", fermion_cost(), most=2)
    hamiltonian = liouv.models.hard_core_bosons((10, 10), 50, seed=1)
    began = time.process_time()
    singles = [liouv.find_lbit(hamiltonian, site) for site in range(100)]
    alone = time.process_time() - began
    lbits = liouv.find_lbits(hamiltonian)
    together = time.process_time() - began - alone
    before = mutual_commutators([one.operator for one in singles], Team(), exact=False)
    after = np.array([lbits.mutual_commutators, lbits.mutual_errors])
    for name, results, seconds, (values, errors) in (
        ("single searches", singles, alone, before),
        ("find_lbits", lbits.results, together, after),
    ):
        mean, error = np.mean([one.objective for one in results]), np.linalg.norm(errors) / 2**0.5
        print(
            f"{name:<16}{seconds:6.1f} CPU s, mean Z {mean:.3e}, "
            f"sum over pairs {values.sum() / 2:.4e} ± {error:.1e} (estimate)"
        )
    bonds = tuple(hamiltonian.lattice.bonds.T)
    verdict("100 l-bits over 100 single searches, time", together / alone, most=5)
    verdict("mutual commutator norms: times lower, mean", before[0].sum() / after[0].sum(), least=3)
    gain = np.exp(np.log(before[0][bonds] / after[0][bonds]).mean())
    verdict("  log-average over neighbouring sites", gain, least=3)
    print(f"duplicates: {lbits.duplicates}")


if __name__ == "__main__":
    main()
