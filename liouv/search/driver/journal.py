"""The record of one route: its history, its checkpoints, why it stops, and its `Result`."""

import dataclasses
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import normalised
from liouv.results import DividedOperator, Expansion, Result, package_versions
from liouv.results.divided import piece_of
from liouv.results.result import Figures, Unfinished
from liouv.runtime.kernels.compiling import clock
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.cautions import FINISHED, ON_SADDLE, best_record, centre_of, warnings_about
from liouv.search.driver.memory import TYPICAL_SITES_PER_STRING
from liouv.search.driver.problem import LISTED_ZERO, Problem, Run
from liouv.search.driver.scales import spread_of
from liouv.search.objective.minimiser import Minimiser
from liouv.search.objective.norms import EXACT_UP_TO, generator_norm, measure_binarity
from liouv.search.objective.terms import Figure, Term

_PASSING_EFFORT = 0.16  # of an estimated binarity, in a basis that is about to change


class Journal:
    """Every method is collective. Operators stay divided, unless one rank holds them anyway."""

    def __init__(self, problem: Problem, run: Run, minimiser: Minimiser, budgets: Budgets) -> None:
        self._problem, self._run, self._options = problem, run, run.options
        self._minimiser, self._budgets = minimiser, budgets
        self._team = minimiser.team
        self._history = list(problem.earlier.history[:-1]) if problem.earlier else []
        self._has_callback = self._team.any(run.callback is not None)
        self._is_intact = True
        self._floored: set[int] = set()
        self._roughly_measured: set[int] = set()
        self._step_began = clock()

    @property
    def expansions(self) -> int:
        return len(self._history)

    def record(self, last: bool, again: bool = False) -> str | None:
        options, minimiser = self._options, self._minimiser
        replaced = self._history.pop() if again else None
        record = self._measured(passing=not last and options.target is None, replaced=replaced)
        self._history.append(record)
        stop_asked = not again and self._show(record)
        self._step_began = clock()
        if record.objective + options.beta * record.binarity_error <= minimiser.objective.noise:
            return "exact"
        if options.target is not None and record.objective <= options.target:
            return "target"
        return "complete" if last else "callback" if stop_asked else None

    def is_outdated(self) -> bool:
        """A stricter test of screening can find a floor under a solution that has not changed."""
        return self._history[-1].index not in self._floored and self._is_floored(
            self._history[-1].objective
        )

    def affordable(self, size: int) -> tuple[int, str]:
        last, minimiser = self._history[-1], self._minimiser
        pairs = minimiser.screening.pairs_per_string
        footprints = minimiser.objective.footprints(pairs, TYPICAL_SITES_PER_STRING)
        return self._budgets.affordable(size, last.basis_size, last.seconds, footprints)

    def give_up(self, error: MemoryError) -> str:
        """End with what is recorded. One rank of several cannot, since the others have gone on."""
        if self._team.size > 1 or not self._history:
            raise error
        self._is_intact = False
        return "memory"

    def result(self, reason: str) -> Result:
        """Releases the matrices, and measures the operator that is returned in full."""
        self._minimiser.close()
        as_published = self._options.method == "paper" and reason == "complete"
        latest = as_published or self._problem.returns_last
        record = self._history[-1] if latest else best_record(self._history)
        exact = self._options.exact_binarity
        if (record.binarity_error and exact) or record.index in self._roughly_measured:
            record = self._history[record.index] = self._measured_again(record, exact)
        return self._result(record, reason)

    def _measured(self, passing: bool, replaced: Expansion | None) -> Expansion:
        minimiser, index = self._minimiser, len(self._history)
        rough = passing and minimiser.basis.size > EXACT_UP_TO
        screening, terms = minimiser.screening, self._problem.terms
        binarity = screening.true_binarity(minimiser.minimum, _PASSING_EFFORT if rough else 1.0)[0]
        unit = normalised(minimiser.tau, self._team)
        with minimiser.backend.phase("measure"):
            image = minimiser.objective.image.figure(unit.coefficients, passing)
            penalties = {term.name: self._figure(term, unit) for term in terms.penalties}
        objective = terms.total(image.value, binarity.value, penalties)
        floored = self._is_floored(objective)
        (self._floored.add if floored else self._floored.discard)(index)
        if rough or (passing and image.error):
            self._roughly_measured.add(index)
        # Before the record, from which a continuation takes the pairs of the next basis.
        screening.ease_if_wrong(minimiser.minimum, objective)
        record = Expansion(
            index=index,
            operator=self._operator(unit),
            basis_size=minimiser.basis.size,
            commutator_norm=image.value,
            commutator_error=image.error,
            binarity=binarity.value,
            binarity_error=binarity.error,
            penalties=penalties,
            objective=objective,
            norm=minimiser.norm,
            converged=minimiser.minimum.converged and not floored,
            newton_steps=minimiser.steps + (replaced.newton_steps if replaced else 0),
            krylov_iterations=minimiser.iterations
            + (replaced.krylov_iterations if replaced else 0),
            pairs_per_string=screening.pairs_per_string,
            seconds=clock() - self._step_began + (replaced.seconds if replaced else 0),
        )
        minimiser.steps = minimiser.iterations = 0
        return record

    def _figure(self, term: Term[Any], unit: Combination) -> float:
        """A term of weight 0 is not assembled, and need not have the symmetry of the basis."""
        minimiser = self._minimiser
        if (assembled := minimiser.objective.assembled.get(term)) is not None:
            return assembled.measure(unit.coefficients)
        return term.measure_alone(minimiser.orbits.unfold(unit), minimiser.backend)

    def _is_floored(self, objective: float) -> bool:
        """A Z that is only rounding has no floor under it."""
        minimiser = self._minimiser
        is_real = objective > minimiser.objective.noise
        return minimiser.screening.holds_up(minimiser.minimum) and is_real

    def _measured_again(self, record: Expansion, exact: bool | None) -> Expansion:
        plain = self._problem.numbering.encode(piece_of(record.operator))
        terms = self._problem.terms
        image, binarity = Figure(record.commutator_norm), Figure(record.binarity)
        with self._minimiser.backend.phase("measure"):
            if record.binarity_error:
                binarity = measure_binarity(plain, Orbits(), self._team, exact)
            if record.commutator_error:
                image = generator_norm(terms.generator, plain, self._team)
        return dataclasses.replace(
            record,
            commutator_norm=image.value,
            commutator_error=image.error,
            binarity=binarity.value,
            binarity_error=binarity.error,
            objective=terms.total(image.value, binarity.value, record.penalties),
        )

    def _show(self, record: Expansion) -> bool:
        """Write the checkpoint and call the callback; whether that asks to stop."""
        run = self._run
        if run.checkpoint is not None:
            run.checkpoint.write(self._result(best_record(self._history), "running"))
        if not self._has_callback:
            return False
        if isinstance(record.operator, DividedOperator) and not run.divided:
            record = dataclasses.replace(record, operator=record.operator.gather())
        return run.asks_to_stop(record)

    def _operator(self, folded: Combination) -> Any:
        return self._run.held(self._problem.numbering.decode(self._minimiser.orbits.unfold(folded)))

    def _result(self, record: Expansion, reason: str) -> Result:
        problem, minimiser = self._problem, self._minimiser
        drifted, unfinished = centre_of(record.operator, problem.start, problem.lattice)[1], None
        if (reason not in FINISHED or self._options.restarts) and self._is_intact:
            guess, pairs_per_string, eigen_start = minimiser.beginning
            guess = np.where(guess == 0, LISTED_ZERO, guess)
            unfinished = Unfinished(
                guess=self._operator(Combination(minimiser.basis.strings, guess)),
                pairs_per_string=pairs_per_string,
                eigen_start=eigen_start,
            )
        floored, spread = record.index in self._floored, spread_of(record, problem)
        texts = warnings_about(record, problem, self._options, reason, drifted, floored)
        stuck = reason == "exhausted" and record.converged and minimiser.is_short_of_zero
        saddle = (stuck or (minimiser.is_on_saddle and not record.converged)) and not spread.text
        texts += (spread.text,) * bool(spread.text) + (ON_SADDLE,) * saddle
        if stuck or spread.unresolved:
            record = self._history[record.index] = dataclasses.replace(record, converged=False)
        return Result(
            **{item.name: getattr(record, item.name) for item in dataclasses.fields(Figures)},
            history=tuple(self._history),
            stop_reason=reason,
            drifted=drifted,
            warnings=texts,
            first_guess=minimiser.eigen_start.outcome,
            start=problem.start,
            site=problem.site,
            hamiltonian=problem.hamiltonian,
            lattice=problem.lattice,
            parameters=vars(self._options) | problem.description,
            versions=package_versions(),
            solver=minimiser.backend.name,
            ranks=self._team.size,
            seconds=clock() - self._run.began,
            timings=dict(minimiser.backend.seconds),
            symmetry=minimiser.orbits.name,
            unfinished=unfinished,
        )
