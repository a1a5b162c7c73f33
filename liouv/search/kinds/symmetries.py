"""The keywords `commutes_with` and `anticommutes_with`: penalties for normalised symmetries."""

from typing import Any

from liouv.algebra.operator import Operator, check_same_kind
from liouv.search.calls.inputs import checksum, hermitian, operator_or_label
from liouv.search.calls.penalties import Anticommutes, Commutes, is_parity, parity, real_operator
from liouv.search.calls.values import as_list, label_or_digest
from liouv.search.driver.options import Option
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Term


def _kept(values: Any) -> tuple[Any, ...] | None:
    items = tuple(x if isinstance(x, str) else operator_or_label(x) for x in as_list(values))
    return None if all(isinstance(item, str) for item in items) else items


def _symmetry(relation: str) -> Option:
    return Option(
        f"What the result must {relation} with: one or a list of Hermitian operators, labels, "
        '"parity" for fermions, or "parity-x", "parity-y" and "parity-z" for spins. Each is '
        "normalised and weighted by β.",
        parse=list,
        metavar="SYMMETRY",
        repeated=True,
        describe=lambda values: list(map(label_or_digest, as_list(values))),
        keep=_kept,
    )


COMMUTES_WITH, ANTICOMMUTES_WITH = _symmetry("commute"), _symmetry("anticommute")


class Symmetries:
    """Each relation is with one or several operators, labels or names of a parity."""

    def __init__(self, hamiltonian: Operator, commutes_with: Any, anticommutes_with: Any) -> None:
        given = {"commutes_with": commutes_with, "anticommutes_with": anticommutes_with}
        self._groups = {
            name: [_checked(value, hamiltonian) for value in as_list(values)]
            for name, values in given.items()
        }
        self.operators = [operator for group in self._groups.values() for operator in group]

    def terms(self, numbering: Numbering, beta: float) -> list[Term[Any]]:
        """A normalised symmetry carries no energy, so β is its weight."""
        kinds = zip((Commutes, Anticommutes), self._groups.items(), strict=True)
        return [
            penalty._term(name, beta, [item / item.norm() for item in group], numbering)
            for penalty, (name, group) in kinds
            if group
        ]

    def described(self) -> dict[str, Any]:
        return {name: checksum(*group) for name, group in self._groups.items()}


def _checked(value: Any, hamiltonian: Operator) -> Operator:
    given = parity(value, hamiltonian) if is_parity(value) else value
    operator = real_operator("a symmetry", given)
    hermitian("a symmetry", operator)  # refuses the identity
    check_same_kind(operator, hamiltonian)
    return operator
