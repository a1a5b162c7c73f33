"""From a user's arguments to a search, and back to its result, on all ranks or on none."""

import copy
import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.errors import SearchWarning
from liouv.linalg.solvers.choice import open_backend
from liouv.results import Grown, Result
from liouv.results.axes import spin_on
from liouv.results.base import FINISHED, is_divided, team_of_result
from liouv.results.divided import is_real
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.process.heap import giving_back
from liouv.runtime.process.interrupts import guarded
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of, warn_of_repeats
from liouv.search.calls import inputs, penalties
from liouv.search.calls.continuation import differences, earlier_result, under_defaults
from liouv.search.calls.values import CIRCUMSTANCES, Circumstances
from liouv.search.driver.journal import Checkpoint, Run
from liouv.search.driver.options import OPTIONS, options_from
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.setting import Setting

if TYPE_CHECKING:
    from liouv.search.calls.registry import Kind


@contextmanager
def open_call(kind: "Kind", hamiltonian: Any, arguments: Mapping[str, Any]) -> Iterator["Call"]:
    """The block of one public search."""
    comm = arguments.get("comm")
    if isinstance(hamiltonian, Result) and is_divided(hamiltonian):
        comm = team_of_result(hamiltonian).fresh()
    team = team_of(comm)
    warn_of_repeats(comm, team)
    with guarded(deferring=team.size > 1), giving_back(), team.together(), ExitStack() as opened:
        call = Call(kind, hamiltonian, arguments, team, opened)
        yield call
    for text, category in call.warnings:
        call.warn(text, category)


def default_alpha(hamiltonian: Any, site: Any = None, start: Any = None) -> float:
    """What `alpha="auto"` is for a search from that site or start. Each rank finds it alone."""
    terms, lattice = inputs.checked_hamiltonian(hamiltonian), getattr(hamiltonian, "lattice", None)
    near = None if start is None else inputs.operator_or_label(start).sites
    if near is None and (site is not None or lattice is not None):
        near = np.array([inputs.chosen_site(site, lattice)])
    return Setting.of(terms, Numbering([terms]), "auto", [], near, []).coupling ** -2


class Call:
    """The checked arguments of a search, and the steps that all searches take.

    Attributes
    ----------
    subject, hamiltonian
        H or the circuit; and H, or the terms behind the circuit's gates.
    own, given, options
        The kind's own arguments, as far as they were given; the circumstances; and the options.
    said
        The names of all arguments that were given.
    quasienergy
        A circuit's, once it is given or chosen; else None.
    lbit
        The result that was given in place of H, or None.
    earlier, resumed
        The result that the call continues, or None; and the same if there was a `resume`.
    answer
        After `identify`: the checkpoint's result, if that is this very search and has finished.
    warnings
        What the user is warned of when the call ends, beside the result's own warnings.
    """

    def __init__(
        self,
        kind: "Kind",
        hamiltonian: Any,
        arguments: Mapping[str, Any],
        team: Team,
        opened: ExitStack,
    ) -> None:
        self.began = clock()
        self.team, self._kind, self._opened = team, kind, opened
        self.warnings: list[tuple[str, type[Warning]]] = []
        self._warned: set[str] = set()
        self.answer: Any = None
        given = kind.checked(arguments)
        self.said = frozenset(given)
        self.own = {name: given[name] for name in kind.own if name in given}

        in_pieces = "divided" in kind.arguments and (given.get("divided") or team.size > 1)
        resume, checkpoint = given.get("resume"), given.get("checkpoint")
        path, self.earlier = earlier_result(resume, checkpoint, kind.result, bool(in_pieces), team)
        self._checkpoint = None if path is None else Checkpoint(path)
        self.resumed = self.earlier if team.any(resume is not None) else None
        self.lbit = hamiltonian if kind.takes_lbit and isinstance(hamiltonian, Result) else None
        if self.lbit is not None:
            if not is_real(self.lbit.dressed):
                raise TypeError("give H, or the result of a search for a Hermitian operator")
            hamiltonian = self.lbit.hamiltonian

        given = self._with_defaults(given)
        self.given = Circumstances(**{name: given[name] for name in CIRCUMSTANCES if name in given})
        options = {name: given[name] for name in OPTIONS if name in given}
        self.options = options_from(options, kind.default_basis)
        self.subject = inputs.checked_subject(hamiltonian)
        self.hamiltonian = terms_behind(self.subject)
        self.is_circuit = isinstance(self.subject, Circuit)
        if self.is_circuit and not kind.evolves and "quasienergy" not in kind.arguments:
            raise ValueError(f"the search {kind.name!r} is for Hamiltonians, and takes no circuit")
        if self.given.quasienergy and not self.is_circuit:
            raise ValueError("a quasienergy of π needs a circuit, and this is a Hamiltonian")
        self.quasienergy = self.given.quasienergy if self.is_circuit else None
        holder = self.subject if self.is_circuit else hamiltonian
        self.lattice = inputs.lattice_of(holder, self.hamiltonian, self.given.lattice)
        self.penalties = penalties.resolved(self.given.penalties, self.hamiltonian)

    def site(self, site: Any) -> int:
        """The number of a site that H touches; by default of the lattice's centre."""
        return inputs.check_touches(self.hamiltonian, inputs.chosen_site(site, self.lattice))

    def spin(self, site: Any, quasienergy: Any = None) -> Operator:
        """The spin on a site, along its axis as far as the basis allows; or 2n - 1."""
        parameters = {"axis": self.options.axis, "quasienergy": quasienergy}
        spin = spin_on(self.site(site), self.subject, parameters)
        if len(spin) > (self.options.max_basis or 3):
            spin = spin.largest(1) / spin.largest(1).norm()
        return spin

    def unit(self, what: str, value: Any) -> Operator:
        """A Hermitian operator or label, without its identity term and normalised."""
        operator = inputs.hermitian(what, inputs.operator_or_label(value))
        return inputs.normalised(what, operator, self.hamiltonian)

    def operator_or_site(self, name: str, value: Any, site: Any) -> Any:
        """The start or the reference as given or resumed; None if a site stands for it."""
        if site is not None and value is not None:
            raise ValueError(f"give a site or a {name}, not both")
        if site is None and value is None and self.resumed is not None:
            return getattr(self.resumed, name, None)
        return value

    def refuse_circuit(self, what: str) -> None:
        if self.is_circuit:
            raise ValueError(f"{what} is for Hamiltonians, and does not apply to a circuit")

    def setting(self, operators: Sequence[Operator], numbering: type = Numbering) -> Setting:
        """For a search that involves these `operators`, and the user's penalties."""
        operators = [*operators, *(item.operator for item in self.penalties.values())]
        # A basis that is fixed has no room for the further strings of a neutral operator.
        subtracts = self.options.subtract_charges and self.options.method != "fixed"
        return Setting.of(
            self.subject,
            numbering([self.hamiltonian, *operators], alone=self.team.size == 1),
            self.options.axis,
            operators if subtracts else None,
            operators[0].sites if operators else None,
            [] if self.given.basis is None else [self.given.basis],
        )

    def identify(self, description: Mapping[str, Any], **fields: Any) -> None:
        """Check that all ranks, and the result that is continued, mean this search. Collective.

        The `description` joins the result's parameters, and the `fields` are some of its own.
        """
        description = dict(description)
        if self.is_circuit:
            description["quasienergy"] = self.quasienergy
        options = {
            name: getattr(self.options, name) for name in OPTIONS if name in self._kind.arguments
        }
        self._parameters = options | description
        inputs.check_same_on_all_ranks(
            self.team,
            Hamiltonian=self.subject,
            **fields,
            choice_of_options=(self._parameters, self.given.divided, self.lbit is None),
        )
        if (earlier := self.earlier) is None:
            return
        if "defaults" in earlier.parameters:
            self._parameters["defaults"] = earlier.parameters["defaults"]
        same = {name: options[name] for name in options if OPTIONS[name].continued == "same"}
        found = differences(earlier, {"penalties": None} | same | description)
        if earlier.hamiltonian != self.subject:
            found.append(f"the {'circuit' if self.is_circuit else 'Hamiltonian'} differs")
        else:
            found += differences(earlier, {}, **fields)
        if found:
            raise ValueError(f"the saved search is another one: {'; '.join(found)}")
        is_repeated = (
            self.resumed is None and self.lbit is None and not differences(earlier, options)
        )
        if is_repeated and earlier.stop_reason in FINISHED:
            self.answer = dataclasses.replace(earlier, lattice=self.lattice)

    def run(self) -> Run:
        """Open the solver, until the call ends. It follows `identify`. Collective."""
        options = self.options
        opening = open_backend(options.solver, self.team, options.petsc_options)
        return Run(
            options=options,
            backend=self._opened.enter_context(opening),
            began=self.began,
            given={
                "hamiltonian": self.subject,
                "lattice": self.lattice,
                "parameters": self._parameters,
            },
            callback=self.given.callback,
            checkpoint=self._checkpoint,
            divided=self.given.divided,
            trails=copy.deepcopy(self.earlier.trails) if self.earlier else {},
        )

    def deliver(self, result: Any) -> Any:
        """The result as the user asked for it. Collective."""
        self.warnings += [(text, SearchWarning) for text in result.warnings]
        if self._checkpoint is not None:
            self._checkpoint.write(result)
            if failure := self._checkpoint.failure:
                texts = (*result.warnings, failure)
                result = dataclasses.replace(result, warnings=texts, checkpoint_failure=failure)
        return result.gathered() if isinstance(result, Grown) and not self.given.divided else result

    def warn(self, text: str, category: type[Warning] = SearchWarning) -> None:
        """Rank 0 shows it, once. If a filter makes it an error, every rank raises that."""
        if text in self._warned:
            return
        self._warned.add(text)
        with warnings.catch_warnings(record=True) if self.team.rank else nullcontext():
            warnings.warn(text, category, stacklevel=6)

    def _with_defaults(self, given: dict[str, Any]) -> dict[str, Any]:
        """What is left unsaid comes from the result that is built on, or else from the kind."""
        inherited: dict[str, Any] = {}
        if self.lbit is not None:
            inherited = {"lattice": self.lbit.lattice, "quasienergy": self.lbit.quasienergy}
            inherited["axis"] = self.lbit.parameters["axis"]
        if (resumed := self.resumed) is not None:
            names = [name for name, option in OPTIONS.items() if option.continued]
            inherited |= {name: resumed.parameters.get(name) for name in (*names, "quasienergy")}
            inherited["lattice"] = resumed.lattice
        inherited = {name: value for name, value in inherited.items() if value is not None}
        stored = self.earlier.parameters if self.earlier else {}
        meant = {**self._kind.defaults, **under_defaults(inherited | given, stored)}
        return {name: value for name, value in meant.items() if name in self._kind.arguments}
