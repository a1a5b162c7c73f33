"""Growing the witnesses side by side, and the record of what they prove."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.algebra.propagation import Program
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.errors import BasisTooLargeError
from liouv.lattice import Lattice
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.periods import Period
from liouv.linalg.transport import our_part
from liouv.results import Bounds, Certificate, DividedOperator, Result, package_versions
from liouv.results.divided import piece_of, weights_of
from liouv.results.observables.boundary import feels_boundary
from liouv.results.observables.reference import overlap_with
from liouv.runtime.kernels.compiling import clock
from liouv.search.driver.problem import Run
from liouv.search.kinds.certificates.witnesses import Proof, Question, Witness
from liouv.search.objective.numbering import Numbering

OPTIONS = (
    "max_basis",
    "tolerance",
    "target",
    "time_budget",
    "memory_budget",
    "solver",
    "petsc_options",
    "symmetry",
)
_CLOSED = 1e-10  # a gap between the bounds that is only their allowance for rounding
_APART = 1e-4  # a gap that a whole basis should not leave
_NEARLY_CONSERVED = 1e-12  # of ‖L A‖²: the commutator norm of an l-bit that is worth refining
_REASONS = ("time", "memory", "complete", "exhausted", "exact")  # the first that any witness has


@dataclass(frozen=True, kw_only=True, eq=False)
class Claim:
    """What is to be bounded, with an `lbit` to start from and an `earlier` certificate to grow."""

    hamiltonian: Operator | Circuit
    description: dict[str, Any]
    lattice: Lattice | None
    reference: Operator
    time: float
    lbit: Result | None
    earlier: Certificate | None


class Journal:
    """Every method is collective."""

    def __init__(
        self, claim: Claim, generator_on: Callable[[Numbering], Generator], run: Run
    ) -> None:
        self._claim, self._run, self._team = claim, run, run.backend.team
        self._numbering = numbering = Numbering([claim.hamiltonian])
        generator, reference = (
            generator_on(numbering),
            numbering.encode(claim.reference),
        )
        self._question = Question.of(generator, reference, claim.time, len(numbering.sites))
        self._history = list(claim.earlier.history) if claim.earlier else []
        self._witnesses: list[Witness] = []
        self._opened, self._began = ExitStack(), clock()

    def certificate(self) -> Certificate:
        with self._opened:
            try:
                reason = self._grow()
            except BasisTooLargeError:
                raise
            except MemoryError:
                # One rank of several cannot give up, since the others have gone on.
                if self._team.size > 1 or not self._history:
                    raise
                reason = "memory"
        return self._result(reason)

    def _grow(self) -> str:
        question, earlier = self._question, self._claim.earlier
        upper = self._begin(True, question.image, earlier and earlier.upper_witness)
        growing, has_residual = [upper], False
        if question.time < math.inf:
            growing.append(
                self._begin(False, question.reference, earlier and earlier.lower_witness)
            )
        elif earlier is not None and earlier.lower:
            self._offer(earlier.lower_witness)
        if (lbit := self._claim.lbit) is not None:
            rate = float(question.image.coefficients @ question.image.coefficients)
            if question.time < math.inf or lbit.commutator_norm <= _NEARLY_CONSERVED * rate:
                self._offer(lbit.operator)
        while True:
            active = [witness for witness in growing if witness.reason is None]
            size = min((witness.next_size for witness in active), default=0)
            for witness in active:
                if witness.next_size == size:
                    witness.advance()
            if upper.reason == "exhausted" and not has_residual:
                # With the best Y of all, the best O is A - L Y. At T = ∞ there is no other way to
                # it.
                for witness in growing:
                    witness.solver.close()
                growing, has_residual = [upper, self._witness(False, upper.residual())], True
                continue
            if reason := self._record(max(witness.size for witness in growing)):
                return reason
            if None not in (reasons := [witness.reason for witness in growing]):
                return next(reason for reason in _REASONS if reason in reasons)

    def _begin(self, is_upper: bool, target: Combination, earlier: Any) -> Witness:
        if earlier is not None and len(earlier):
            return self._witness(is_upper, self._piece(earlier))
        return self._witness(is_upper, our_part(target, self._team))

    def _offer(self, operator: Operator | DividedOperator) -> None:
        """Solve once for O in the strings of a given operator."""
        witness = self._witness(False, self._piece(operator), grows=False)
        witness.advance()
        witness.solver.close()

    def _witness(self, is_upper: bool, guess: Combination, grows: bool = True) -> Witness:
        witness = Witness(self._question, is_upper, guess, self._run, grows)
        self._opened.enter_context(closing(witness.solver))
        self._witnesses.append(witness)
        return witness

    def _piece(self, operator: Operator | DividedOperator) -> Combination:
        piece = self._numbering.encode(piece_of(operator))
        return piece if isinstance(operator, DividedOperator) else our_part(piece, self._team)

    def _proofs(self) -> tuple[Proof, Proof]:
        """The best O, which may be none, and Y."""
        upper, *others = (witness.best for witness in self._witnesses)
        nothing = Proof(0.0, upper.piece.take(np.zeros(0, int)), upper.orbits)
        return max([nothing, *others], key=lambda proof: proof.bound), upper

    def _record(self, size: int) -> str | None:
        """Add to the history, write the checkpoint and call the callback. A reason to stop."""
        lower, upper = (proof.bound for proof in self._proofs())
        iterations = sum(witness.solver.iterations for witness in self._witnesses)
        seconds, run = clock() - self._began, self._run
        if self._history and self._history[-1].basis_size >= size:
            last = self._history.pop()
            size, iterations = last.basis_size, iterations + last.krylov_iterations
            seconds += last.seconds
        entry = Bounds(
            basis_size=size, lower=lower, upper=upper, krylov_iterations=iterations, seconds=seconds
        )
        self._history.append(entry)
        if run.checkpoint is not None:
            run.checkpoint.write(self._result("running"))
        stop_asked = run.asks_to_stop(entry)
        for witness in self._witnesses:
            witness.solver.iterations = 0
        self._began = clock()
        if upper - lower <= max(_CLOSED, run.options.target or 0):
            return "exact" if upper - lower <= _CLOSED else "target"
        return "callback" if stop_asked else None

    def _result(self, reason: str) -> Certificate:
        claim, run, (lower, upper) = self._claim, self._run, self._proofs()
        witnesses = [
            run.held(self._numbering.decode(proof.orbits.unfold(proof.piece)))
            for proof in (lower, upper)
        ]
        sites = [claim.reference.sites, *(weights_of(item)[0] for item in witnesses if len(item))]
        reached = np.unique(np.concatenate(sites))
        if isinstance(period := self._question.generator, Period):  # the whole light cone counts
            places = np.searchsorted(self._numbering.sites, reached)
            reached = self._numbering.sites[Program.of(period.backward, places).window]
        reaches = feels_boundary(claim.lattice, terms_behind(claim.hamiltonian), reached)
        target, known = run.options.target, claim.earlier.overlap if claim.earlier else None
        cause = (
            "no operator was found that is conserved to rounding, so the lower one is 0"
            if claim.time == math.inf and not lower.bound
            else "some frequencies of H are too small beside its largest terms to be resolved"
        )
        conditions = {
            "a witness reaches the boundary, so the bounds hold for this lattice but not for the "
            "infinite one": reaches,
            f"the bounds are still further apart than the target of {target}": target is not None
            and reason not in ("exact", "target", "running"),
            f"no string is left to add, but the bounds have not met: {cause}": reason == "exhausted"
            and upper.bound - lower.bound > _APART,
            "the witnesses stopped growing because the next basis would not fit in memory": reason
            == "memory"
            and run.options.memory_budget is None,
        }
        return Certificate(
            lower=lower.bound,
            upper=upper.bound,
            ceiling=upper.ceiling,
            lower_witness=witnesses[0],
            upper_witness=witnesses[1],
            history=tuple(self._history),
            basis_size=self._history[-1].basis_size,
            overlap=overlap_with(claim.reference, claim.lbit.operator) if claim.lbit else known,
            reaches_boundary=reaches,
            stop_reason=reason,
            warnings=tuple(text for text, applies in conditions.items() if applies),
            time=claim.time,
            reference=claim.reference,
            site=int(claim.reference.sites[0]) if len(claim.reference.sites) == 1 else None,
            hamiltonian=claim.hamiltonian,
            lattice=claim.lattice,
            parameters={name: getattr(run.options, name) for name in OPTIONS} | claim.description,
            symmetry=upper.orbits.name,
            solver=run.backend.name,
            ranks=self._team.size,
            seconds=clock() - run.began,
            timings=dict(run.backend.seconds),
            versions=package_versions(),
        )
