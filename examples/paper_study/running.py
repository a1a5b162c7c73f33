"""Running a part's searches, and analysing them."""

import warnings
from pathlib import Path

import liouv
from paper_study import analysis, controls
from paper_study.plan import Part

ANALYSES = {
    "signature": analysis.signature,
    "twin": controls.twin,
    "exact": controls.exact,
    "trends": controls.trends,
    "ceilings": controls.ceilings,
    "settling": controls.settling,
    "lifetime": controls.lifetime,
    "dynamics": controls.dynamics,
}


def is_first_rank() -> bool:
    """A search tells whether there are ranks, so that a single process need not start MPI."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", liouv.errors.SearchWarning)
        if liouv.find_lbit(liouv.models.heisenberg(9, 4, seed=0), max_basis=4).ranks == 1:
            return True
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank == 0


def sweep(part: Part, out: Path, workers: int | None) -> list[liouv.Study]:
    """Collective. Runs the searches that the part's folders lack."""
    return [
        liouv.sweep(
            liouv.models.Model(part.system.model, part.system.shape),
            part.strengths,
            part.samples,
            out / folder,
            seed=part.system.seed,
            workers=workers,
            retry_failed=True,
            **options,
            **({} if "find" in options else {"growth": "careful"}),
        )
        for folder, options in part.sweeps.items()
    ]


def have_failed(studies: list[liouv.Study]) -> bool:
    return any(item.failed() for study in studies for item in (study, study.control) if item)
