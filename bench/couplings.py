"""How often three errors of a coupling cover its exact value, on short Heisenberg chains."""

import argparse
import itertools
import warnings

import pandas as pd
from processes import verdict

import liouv
from liouv.results.effective import couplings_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2, help="of each length, strength and basis")
    samples = range(parser.parse_args().samples)
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    rows = []
    cases = itertools.product((5, 8, 15, 25), (8, 9, 10), (100, 400), samples)
    for seed, (strength, length, size, sample) in enumerate(cases, 1000):
        hamiltonian = liouv.models.heisenberg(
            length, strength, seed=seed, periodic=bool(sample % 2)
        )
        lbits = liouv.find_lbits(hamiltonian, max_basis=size)
        found = liouv.effective_hamiltonian(lbits)
        same, own = (
            {key: value for key, value, _ in couplings_of(liouv.effective_hamiltonian(exact))}
            for exact in (liouv.exact_lbits(hamiltonian, like=like) for like in (lbits, None))
        )
        rows += [
            {
                "strength": strength,
                "order": len(key),
                "covered": abs(value - same[key]) <= 3 * error,
                "with other labels": abs(value - own[key]) <= 3 * error,
                "neighbours to 10%": error < 0.1 * abs(value)
                if found.distances.get(key) == 1
                else None,
            }
            for key, value, error in couplings_of(found)
        ]
    table = pd.DataFrame(rows).astype(float)
    shares = table.groupby(["order", "strength"]).mean()
    print(shares.round(3), table.mean().iloc[2:].round(3), sep="\n")
    verdict("share covered, at least", shares["covered"].min(), least=0.9)
    verdict("neighbours resolved to 10%, at least", shares["neighbours to 10%"].min(), least=0.5)


if __name__ == "__main__":
    main()
