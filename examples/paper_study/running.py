"""Running a part's searches, and handing its results to the archive."""

import sys
import warnings
from pathlib import Path
from typing import Any

import liouv
from paper_study import analysis, controls, pictures
from paper_study.archive import Archive
from paper_study.plan import Part
from paper_study.timing import seconds_spent, timed


class Runner:
    """Collective. Only the rank that `leads` analyses, writes and prints."""

    def __init__(self, out: Path, archive: Archive, workers: int | None) -> None:
        self._out, self._archive, self._workers = out, archive, workers
        # A first search compiles the kernels, which the measured times should not include.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", liouv.errors.SearchWarning)
            trial = liouv.find_lbit(liouv.models.heisenberg(101, 4, seed=0))
        self._world: Any = None
        self.has_swept = False
        if trial.ranks > 1:
            from mpi4py import MPI

            self._world = MPI.COMM_WORLD
        self.leads = self._world is None or self._world.rank == 0

    def finish(self, part: Part, again: bool) -> bool:
        """Whether the part is finished or not needed, after doing what it lacks."""
        state = self._as_the_leader_sees(self._archive.state(part))
        if state != "to do" and not (again and state == "finished"):
            self._say(f"{part.name}: {state}")
            return state in ("finished", "not needed")
        study, *baselines = map(self._sweep, (part, *part.baselines))
        studies = [item for own in (study, *baselines) for item in (own, own.control) if item]
        failed = [item.path for item in studies if item.failed()]
        if failed:
            self._say(f"{part.name}: searches failed in {failed[0]}; this command tries them again")
        elif self.leads:
            ledger = self._ledger(part)
            cost = seconds_spent(ledger) if ledger.parent.name == part.name else {}
            results_of = controls.ANALYSES.get(part.question, analysis.results_of)
            self._archive.add(part, results_of(part, study, baselines, cost))
            pictures.draw(self._archive, self._archive.folder)
            self._say(f"{part.name}: finished, and written to {self._archive.table_path.parent}")
        return not self._as_the_leader_sees(failed)

    def _sweep(self, part: Part) -> liouv.Study:
        self._say(f"{part.name}: {len(part.strengths)} strengths × {part.samples:,} samples")
        self.has_swept = True
        # L-bits grow as they did for the committed tables.
        growth = {} if "find" in part.options else {"growth": "careful"}
        with timed(self._ledger(part), self.leads):
            study = liouv.sweep(
                liouv.models.Model(part.system.model, part.system.shape),
                part.strengths,
                part.samples,
                self._out / part.folder,
                seed=part.seed,
                workers=self._workers,
                retry_failed=True,
                **growth,
                **part.options,
            )
        if self._world is not None:
            self._world.Barrier()  # every rank has noted its time
        return study

    def _ledger(self, part: Part) -> Path:
        return self._out / (part.clock or part.folder) / "times"

    def _as_the_leader_sees(self, value: Any) -> Any:
        return value if self._world is None else self._world.bcast(value)

    def _say(self, text: str) -> None:
        if self.leads:
            print(text, file=sys.stderr, flush=True)
