"""The kinds of search. Each is a start and a list of terms beyond commutator and binarity."""

from typing import Any

from liouv.algebra.operator import Operator
from liouv.objective.terms import Term
from liouv.results import Result
from liouv.search.frames import Frame
from liouv.search.inputs import hermitian, site_operator
from liouv.search.options import SearchOptions


class Lbit:
    """No further terms."""

    name = "lbit"

    def default_site(self, hamiltonian: Operator, centre: int | None) -> int:
        if centre is None:
            raise ValueError(
                "give a site or a start: this Hamiltonian has no lattice with a centre"
            )
        return centre

    def start_on(self, site: int, hamiltonian: Operator) -> Operator:
        return site_operator(site, hamiltonian)

    def checked_start(self, start: Operator) -> Operator:
        return hermitian("the start", start)

    def set_up(
        self, hamiltonian: Operator, start: Operator, options: SearchOptions
    ) -> tuple[Frame, list[Term], dict[str, Any]]:
        """The frame, the further terms, and what identifies them in a saved result."""
        return Frame([hamiltonian]), [], {"kind": self.name}

    def judge(self, result: Result) -> tuple[str, str] | None:
        return None
