"""Binary operators with given relations to symmetries."""

from dataclasses import dataclass
from typing import Any

from liouv.algebra.operator import Operator
from liouv.errors import check_real
from liouv.extensions.zero_modes.verdict import judge
from liouv.objective.commutator import CommutatorTerm
from liouv.objective.terms import Term
from liouv.results import Result
from liouv.search.frames import Frame
from liouv.search.inputs import checksum, site_operator, symmetry_list
from liouv.search.kinds import Lbit
from liouv.search.options import SearchOptions
from liouv.search.runner import run_search


def find_zero_mode(
    hamiltonian: Any,
    site: int | None = None,
    *,
    commutes_with: Any = (),
    anticommutes_with: Any = (),
    threshold: float = 1e-3,
    **keywords: Any,
) -> Result:
    """Find a binary operator that commutes with H and has given relations to symmetries.

    Parameters
    ----------
    site
        Start from the Pauli matrix or Majorana on this site that fits the symmetries and H
        best. By default the first site.
    commutes_with, anticommutes_with
        One or a list of Hermitian operators, labels, "parity" for fermions, or "parity-x",
        "parity-y" and "parity-z" for spins. Each is normalised and weighted by β.
    threshold
        `Result.found` is True if the binarity, the symmetry terms and the commutator norm
        relative to the couplings at the start add up to no more than this.
    **keywords
        As for `find_lbit`.
    """
    kind = ZeroMode(commutes_with, anticommutes_with, threshold)
    return run_search(kind, hamiltonian, site, **keywords)


@dataclass
class ZeroMode(Lbit):
    """Commutators or anticommutators with symmetries."""

    commutes_with: Any
    anticommutes_with: Any
    threshold: float
    name = "zero mode"

    def default_site(self, hamiltonian: Operator, centre: int | None) -> int:
        return int(hamiltonian.sites[0])

    def start_on(self, site: int, hamiltonian: Operator) -> Operator:
        """The factor on `site` that fits the symmetries best, and among those H."""
        even = symmetry_list(self.commutes_with, hamiltonian)
        odd = symmetry_list(self.anticommutes_with, hamiltonian)

        def misfit(factor: Operator) -> tuple[float, float]:
            images = [item.commutator(factor) / item.norm() for item in even]
            images += [item.anticommutator(factor) / item.norm() for item in odd]
            broken = sum(image.norm() ** 2 for image in images)
            return round(broken, 9), hamiltonian.commutator(factor).norm()

        letters = (1, 2) if hamiltonian.fermionic else (2, 1, 3)
        return min((site_operator(site, hamiltonian, letter) for letter in letters), key=misfit)

    def set_up(
        self, hamiltonian: Operator, start: Operator, options: SearchOptions
    ) -> tuple[Frame, list[Term], dict[str, Any]]:
        check_real("threshold", self.threshold, positive=True)
        groups = {
            "commutes_with": symmetry_list(self.commutes_with, hamiltonian),
            "anticommutes_with": symmetry_list(self.anticommutes_with, hamiltonian),
        }
        frame = self._frame([hamiltonian, *groups["commutes_with"], *groups["anticommutes_with"]])
        terms: list[Term] = [
            CommutatorTerm(
                name,
                options.beta,
                [frame.table(item / item.norm(), name == "anticommutes_with") for item in group],
            )
            for name, group in groups.items()
            if group
        ]
        return (
            frame,
            terms,
            {"kind": self.name} | {name: checksum(*group) for name, group in groups.items()},
        )

    def judge(self, result: Result) -> tuple[str, str]:
        return judge(result, self.threshold)

    def _frame(self, operators: list[Operator]) -> Frame:
        return Frame(operators)
