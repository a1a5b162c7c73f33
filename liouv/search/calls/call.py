"""From a user's arguments to a `Problem`, and back to a `Result`, on all ranks or on none."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.errors import SearchWarning, check_flag
from liouv.linalg.products.generator import Generator
from liouv.linalg.solvers.choice import open_backend
from liouv.results import Result
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.process.heap import giving_back
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of, warn_of_repeats
from liouv.search.calls import inputs, penalties
from liouv.search.calls.continuation import (
    already_finished,
    check_continues,
    earlier_result,
    implied_options,
    inherited_options,
)
from liouv.search.calls.keywords import Circumstances
from liouv.search.calls.units import coupling_scale, unit_warnings
from liouv.search.driver.checkpoints import Checkpoint
from liouv.search.driver.options import options_from
from liouv.search.driver.problem import Problem, Run
from liouv.search.objective.binarity import Binarity
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Terms
from liouv.search.objective.periods import check_depth
from liouv.search.objective.terms import Term

_CIRCUMSTANCES = [item.name for item in dataclasses.fields(Circumstances)]
_hermitian_start = partial(inputs.hermitian, "the start")


@contextmanager
def open_call(
    hamiltonian: Any,
    keywords: Mapping[str, Any],
    options: Mapping[str, Any] | None = None,
    returns: type = Result,
) -> Iterator["Call"]:
    """The block of one public search. Its `keywords` hold the `options` too, unless given apart."""
    began = clock()
    given = Circumstances(**{name: keywords[name] for name in _CIRCUMSTANCES if name in keywords})
    if options is None:
        options = {name: value for name, value in keywords.items() if name not in _CIRCUMSTANCES}
    team = team_of(given.comm)
    warn_of_repeats(given.comm, team)
    with guarded(deferring=team.size > 1), giving_back(), team.together(), ExitStack() as opened:
        call = Call(hamiltonian, given, options, returns, team, opened, began)
        yield call
    # If a filter makes a warning an error, every rank must raise it.
    for text in call.warnings:
        with warnings.catch_warnings(record=True) if team.rank else nullcontext():
            warnings.warn(text, SearchWarning, stacklevel=4)


class Call:
    """The checked arguments that all searches share, and the steps that they all take.

    Attributes
    ----------
    subject, hamiltonian
        H or the circuit; and H, or the terms behind the circuit's gates.
    description
        A circuit's quasienergy, by name. For a Hamiltonian it is empty.
    earlier, inherited
        The result that the call continues, or None; and the same if it was given as `resume`.
    warnings
        What the user is warned of when the call ends.
    """

    def __init__(
        self,
        hamiltonian: Any,
        given: Circumstances,
        options: Mapping[str, Any],
        returns: type,
        team: Team,
        opened: ExitStack,
        began: float,
    ) -> None:
        self.team, self.began, self._given, self._opened = team, began, given, opened
        self.warnings: list[str] = []
        if given.callback is not None and not callable(given.callback):
            raise TypeError(f"callback must be a function of an expansion, not {given.callback!r}")
        self.divided = divided = check_flag("divided", given.divided)
        path, self.earlier = earlier_result(given.resume, given.checkpoint, returns, divided, team)
        self._checkpoint = None if path is None else Checkpoint(path)
        self.inherited = self.earlier if team.any(given.resume is not None) else None
        lattice = given.lattice
        if self.inherited is not None:
            options = {**inherited_options(self.inherited), **options}
            lattice = self.inherited.lattice if lattice is None else lattice
        if self.earlier is not None:
            options = {**implied_options(self.earlier.parameters), **options}
        self.options = options_from(options)
        self.subject = inputs.checked_subject(hamiltonian)
        self.hamiltonian, self.description = terms_behind(self.subject), self._described()
        hamiltonian = self.subject if self.description else hamiltonian
        self.lattice = inputs.lattice_of(hamiltonian, self.hamiltonian, lattice)
        self.penalties = penalties.resolved(given.penalties, self.hamiltonian)
        self._notes: tuple[str, ...] = ()
        self.coupling = coupling_scale(self.subject)
        if self.options.alpha == "auto":
            self.options = dataclasses.replace(self.options, alpha=self.coupling**-2)
        elif self.options.alpha == 1:
            self._notes = unit_warnings(self.coupling)

    def start(
        self,
        site: Any,
        start: Any,
        on_site: Callable[[Any], Operator] | None = None,
        checked: Callable[[Operator], Operator] = _hermitian_start,
    ) -> Operator:
        """The normalised start: that given, that of a resumed result, or one `on_site`."""
        if site is not None and start is not None:
            raise ValueError("give a site or a start, not both")
        if site is None and start is None and self.inherited is not None:
            start = self.inherited.start
        elif start is None and on_site is not None:
            start = on_site(site)
        elif start is None:
            start = inputs.site_operator(inputs.chosen_site(site, self.lattice), self.hamiltonian)
        return inputs.normalised(
            "the start", checked(inputs.operator_or_label(start)), self.hamiltonian
        )

    def generator(self, numbering: Numbering, **changes: Any) -> Generator:
        """[H, ·], or the period of the circuit."""
        description = self.description | changes
        return numbering.generator(self.subject, description.get("quasienergy"), self.coupling)

    def refuse_circuit(self, what: str) -> None:
        if self.description:
            raise ValueError(f"{what} is for Hamiltonians, and does not apply to a circuit")

    def pose(
        self,
        kind: str,
        start: Operator,
        numbering: Numbering | None = None,
        own_penalties: Sequence[Term[Any]] = (),
        **more: Any,
    ) -> Problem:
        """Minimise α‖[H, τ]‖² + β‖τ² - I‖², plus the kind's penalties and the user's. Collective.

        `more` is whatever else tells this search from another.
        """
        numbering = numbering or Numbering([self.hamiltonian], alone=self.team.size == 1)
        options = self.options
        added = (*own_penalties, *penalties.terms_of(self.penalties, numbering))
        if options.method == "paper":
            self.refuse_circuit("method 'paper'")
        check_depth(generator := self.generator(numbering), numbering.encode(start))
        if self.penalties:
            more["penalties"] = penalties.described(self.penalties)
        problem = Problem(
            hamiltonian=self.subject,
            lattice=self.lattice,
            start=start,
            numbering=numbering,
            terms=Terms(
                generator=generator,
                alpha=options.alpha,
                constraint=Binarity(options.beta),
                penalties=added,
            ),
            # An exact l-bit. At the quasienergy π there need be none.
            has_zero=not any(term.weight for term in added)
            and self.description.get("quasienergy") != "pi",
            first=self._first_basis(start, numbering),
            description={"kind": kind} | self.description | more,
            coupling=self.coupling,
            notes=self._notes,
            earlier=self.earlier,
        )
        if self.earlier is not None:
            has_basis = self.inherited is None or self._given.basis is not None
            check_continues(self.earlier, problem, self.options, has_basis)
            if self.inherited is None:
                finished = already_finished(self.earlier, problem, self.options)
                problem = dataclasses.replace(problem, finished=finished)
        if self.team.size > 1:
            inputs.check_same_on_all_ranks(
                self.team,
                Hamiltonian=self.subject,
                start=start,
                basis=numbering.decode(problem.first),
                choice_of_options=(self.options, problem.description, self.divided),
            )
        return problem

    def run(self) -> Run:
        """Open the solver, until the call ends. Collective."""
        options, callback = self.options, self._given.callback
        opening = open_backend(options.solver, self.team, options.petsc_options)
        backend = self._opened.enter_context(opening)
        return Run(options, backend, self.began, callback, self._checkpoint, self.divided)

    def deliver(self, result: Any, judged: tuple[str, str] | None = None) -> Any:
        """The result as the user asked for it, with a verdict and its reason. Collective."""
        if judged is not None:
            found = judged[0] == "found"
            texts = result.warnings + judged[1:] * (not found)
            result = dataclasses.replace(result, found=found, verdict=judged[0], warnings=texts)
        self.warnings += result.warnings
        if (checkpoint := self._checkpoint) is not None:
            checkpoint.write(result)
            if checkpoint.failure:
                result = dataclasses.replace(
                    result, warnings=(*result.warnings, checkpoint.failure)
                )
        return result if self.divided or self.team.size == 1 else result.gathered()

    def _described(self) -> dict[str, Any]:
        given = self._given.quasienergy
        if given is None and self.inherited is not None:
            given = self.inherited.parameters.get("quasienergy")
        quasienergy = 0 if given is None else inputs.checked_quasienergy(given)
        if isinstance(self.subject, Circuit):
            return {"quasienergy": quasienergy}
        if quasienergy:
            raise ValueError("a quasienergy of π needs a circuit, and this is a Hamiltonian")
        return {}

    def _first_basis(self, start: Operator, numbering: Numbering) -> Combination:
        first = numbering.encode(start)
        if self._given.basis is not None:
            offered = inputs.basis_operator(self._given.basis)
            inputs.check_within("the basis", offered, self.hamiltonian)
            extra = numbering.encode(offered)
            new = (first.strings.positions_of(extra.strings) < 0) & (extra.strings.lengths > 0)
            first = Combination.join([first, extra.take(np.flatnonzero(new))])
        # In an order of its own, since the ranks each take a part and may have listed it otherwise.
        return first.take(np.argsort(first.strings.fingerprints))
