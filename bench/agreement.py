"""How often a search picks other strings on two ranks than on one. Run it with mpiexec -n 2."""

import warnings

from mpi4py import MPI

import liouv

SAMPLES = 60  # of each lattice


def main() -> None:
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    world = MPI.COMM_WORLD
    for shape, strength in ((101, 3.25), ((21, 21), 9.5)):
        models = [liouv.models.heisenberg(shape, strength, seed=seed) for seed in range(SAMPLES)]
        shared = [liouv.find_lbit(model) for model in models]
        changes = []
        for seed in range(world.rank, SAMPLES, world.size):
            alone, together = liouv.find_lbit(models[seed], comm=MPI.COMM_SELF), shared[seed]
            same = alone.operator.to_dict().keys() == together.operator.to_dict().keys()
            changes.append((same, abs(together.objective / alone.objective - 1)))
        changes = world.reduce(changes)
        for same in (True, False) if changes else ():
            sizes = [size for agrees, size in changes if agrees == same]
            print(f"{shape}: {len(sizes)} with {'the same' if same else 'other'} strings,", end=" ")
            print(f"whose Z differs by up to {max(sizes, default=0):.1e}")


if __name__ == "__main__":
    main()
