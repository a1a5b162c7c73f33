"""One search shared by all ranks. Run it again after an interruption, and it continues.

mpiexec -n 2 python large_search.py 100000
"""

import sys

from mpi4py import MPI

import liouv

size = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 5000
hamiltonian = liouv.models.heisenberg((21, 21), strength=20, seed=1)
first_rank = MPI.COMM_WORLD.rank == 0
# Each rank keeps only its piece of the l-bit, so every rank takes part in observing it.
result = liouv.find_lbit(
    hamiltonian,
    max_basis=size,
    divided=True,
    checkpoint="large.h5",
    callback=print if first_rank else None,
)
observables = liouv.observe(result)
if first_rank:
    print(result, observables, sep="\n")
