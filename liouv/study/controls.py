"""A study's control: the same searches on other Hamiltonians, such as the free twins."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.circuits import Circuit
from liouv.io.libraries import as_subject
from liouv.models.hamiltonian import Hamiltonian, on_lattice
from liouv.models.twins import fermionic_version, free_twin
from liouv.results.axes import nearest_axes, renamed
from liouv.search.calls.call import default_alpha
from liouv.search.calls.inputs import basis_operator, operator_or_label
from liouv.search.calls.values import as_list


@dataclass(frozen=True)
class FreeTwins:
    """The free twin of each Hamiltonian of a `family`, which is a function of strength and seed."""

    family: Callable[..., Any]

    def __call__(self, strength: float, seed: Any) -> Operator:
        return free_twin(_along_z(as_subject(self.family(strength, seed))))

    def alpha(self, strength: float, seed: Any, keywords: dict[str, Any]) -> float:
        """That of the model behind a twin, so that their values of Z compare."""
        model = as_subject(self.family(strength, seed))
        return default_alpha(model, keywords.get("site"), keywords.get("start"))


def for_fermions(name: str, value: Any) -> Any:
    """A search's argument with 2n - 1 in place of σᶻ."""
    if value is None or (isinstance(value, str) and value == "start"):
        return value
    if name in ("start", "reference"):
        return fermionic_version(name, operator_or_label(value))
    if name in ("starts", "exclude"):
        return [for_fermions("start", item) for item in as_list(value)]
    if name == "others":  # of which some are sites
        return [for_fermions("start", x) if isinstance(x, str | Operator) else x for x in value]
    if name == "basis":
        return basis_operator(fermionic_version(name, Operator(dict.fromkeys(value.to_dict(), 1))))
    if name == "penalties" and value:
        raise ValueError("penalties on spins do not apply to the control's fermions")
    return value


def _along_z(hamiltonian: Any) -> Any:
    """The same H with the axis of its fields called z, as a twin's fermions need it."""
    if isinstance(hamiltonian, Circuit):
        return hamiltonian
    operator = Operator(hamiltonian)
    if (axes := nearest_axes(operator, operator.sites, "auto")) is None:
        return hamiltonian
    strings, values = arrays_of(operator)
    strings = renamed(strings.renumbered(operator.sites), axes).placed_on(operator.sites)
    turned = wrap(strings, values)
    if isinstance(hamiltonian, Hamiltonian):
        return on_lattice(turned, hamiltonian.lattice, hamiltonian.fields)
    return turned
