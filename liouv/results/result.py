"""The result of one search, and the record of one expansion."""

from dataclasses import dataclass, field, replace
from typing import Any

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.results.display import html_table
from liouv.results.divided import DividedOperator, is_real, team_holding, whole
from liouv.results.streaming import write_together
from liouv.results.trees import storable, to_tree
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.team import Team


def figure_text(value: float, error: float) -> str:
    return f"{value:.4e}" + (f" ± {error:.1e} (estimate)" if error else "")


class Saveable:
    """What a search returns. Being a subclass is all that `liouv.load` needs to know of it."""

    def __init_subclass__(cls) -> None:
        storable(cls)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `liouv.load` reads.

        A whole result may be saved by one rank or by all. Saving a divided one is collective.

        Parameters
        ----------
        path
            The file, such as "found.h5". One that exists is replaced.

        Examples
        --------
        >>> import tempfile, liouv
        >>> slow = liouv.slow_operators({"X0 X1": 1, "Z0": 2}, support=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     slow.save(f"{folder}/found.h5")
        ...     liouv.load(f"{folder}/found.h5").basis_size
        6
        """
        with (team := team_of_result(self)).together():
            write_together(path, to_tree(self), team)


def is_divided(result: Saveable) -> bool:
    return any(isinstance(value, DividedOperator) for value in vars(result).values())


def team_of_result(result: Saveable) -> Team:
    """The ranks over which its operators are divided; one rank, if they are whole."""
    divided = (value for value in vars(result).values() if isinstance(value, DividedOperator))
    return next(map(team_holding, divided), Team())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Figures:
    """The normalised operator of one minimisation, and what was measured on it."""

    index: int
    operator: Operator
    commutator_norm: float
    binarity: float
    binarity_error: float
    penalties: dict[str, float]
    objective: float
    norm: float
    basis_size: int
    converged: bool
    commutator_error: float = 0.0

    @property
    def binarity_text(self) -> str:
        """The binarity, marked if it is an estimate."""
        return figure_text(self.binarity, self.binarity_error)


@storable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Expansion(Figures):
    """One entry of `Result.history`: the minimum of Z in one basis.

    Attributes
    ----------
    index
        Its place in the history. Index 0 is the first basis.
    operator, basis_size
        The normalised τ in this basis, and the number of its strings.
    commutator_norm, commutator_error, binarity, binarity_error, penalties, objective, norm
        As for `Result`.
    converged
        As for `Result`.
    newton_steps, krylov_iterations, seconds
        The effort spent on this basis.
    pairs_per_string
        How many products per string τ² kept while minimising.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 20, seed=1), max_basis=20)
    >>> first, *_, last = result.history
    >>> first.basis_size, last.objective < first.objective
    (1, True)
    """

    newton_steps: int
    krylov_iterations: int
    pairs_per_string: float
    seconds: float

    HEADER = "   #    strings           Z  commutator    norm  Newton  Krylov  seconds  binarity"

    def __str__(self) -> str:
        return (
            f"{self.index:4d} {self.basis_size:10d}  {self.objective:10.4e}  "
            f"{self.commutator_norm:10.4e}  {self.norm:6.4f} {self.newton_steps:7d} "
            f"{self.krylov_iterations:7d} {self.seconds:8.3f}  {self.binarity_text}"
            + f"; commutator ± {self.commutator_error:.1e} (estimate)"
            * bool(self.commutator_error)
        )

    def __repr__(self) -> str:
        return f"<Expansion {self.index}: {self.basis_size} strings, Z = {self.objective:.4e}>"


@storable
@dataclass(frozen=True, kw_only=True)
class Route:
    """One way through a search with `restarts`, as listed in `Result.routes`.

    Attributes
    ----------
    alpha
        The α with which it began.
    objective, overlap, centre
        The Z at which it ended, and the overlap and the centre of its last operator.
    chosen
        Whether the search returned this route.

    Examples
    --------
    >>> import liouv
    >>> H = liouv.models.heisenberg(21, 20, seed=1)
    >>> routes = liouv.find_lbit(H, max_basis=20, restarts=1).routes
    >>> len(routes), sum(route.chosen for route in routes)
    (2, 1)
    """

    alpha: float
    objective: float
    overlap: float
    centre: int
    chosen: bool


@storable
@dataclass(frozen=True, kw_only=True, eq=False)
class Unfinished:
    """How a search's last minimisation began, so that a continuation can repeat it exactly."""

    guess: Operator
    pairs_per_string: float
    eigen_start: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Figures, Saveable):
    """What a search found.

    Attributes
    ----------
    operator
        The normalised τ. It lists every string of the basis, also those at zero. After a search
        with ``divided=True`` it is a `DividedOperator`, and so is that of each expansion.
    history, index
        One `Expansion` per minimisation, and which of them is returned: the best, or for the
        method "paper" the last.
    commutator_norm, binarity
        ‖[H, τ]‖² and ‖τ² - I‖² of that operator. For a unitary, ‖U†U - I‖² is the binarity. For a
        circuit the first is ‖U†τU - τ‖², or ‖U†τU + τ‖² at the quasienergy π.
    commutator_error, binarity_error
        The error of each; 0 if it is exact. Only a deep circuit's commutator norm has one.
    penalties
        Any further terms of the objective, by name and without their weights. Those that the
        search was given as `penalties` come last, in their order.
    objective
        Z: the weighted sum of all terms.
    norm
        The norm before normalising. Far from 1, it shows that τ is a poor l-bit.
    converged
        Whether Newton's method met its tolerance in this basis, and screening does not hold Z up.
    stop_reason
        "complete", "exact", "exhausted", "target", "time", "memory" or "callback"; "running" in
        the checkpoint of an unfinished search.
    drifted
        Whether the site of largest weight lies outside the start.
    found, verdict
        For a zero mode or a unitary, whether it is one, and that as "found", "not found" or
        "undecided". For an l-bit both are None.
    symmetry
        "quarter turn" if the search had one unknown for each of that turn's orbits, else "none".
    routes
        One `Route` for the plain search, and one for each restart.
    warnings
        What needs a second look.
    first_guess
        Whether the eigenvector of C_H or the seed started Newton's method, and why.
    timings
        Seconds by phase, on the rank that returned or saved this result.
    basis_size
        The number of strings in the basis of `operator`.
    hamiltonian, lattice, start, site, parameters
        What the search was given, of which the first may be a `Circuit`. `parameters` holds its
        options by name.
    solver, ranks, seconds, versions
        The solver's name, the number of ranks, the wall time and the packages' versions.
    unfinished
        What `resume` needs to repeat the last minimisation. It is of no other use.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 20, seed=1), max_basis=20)
    >>> list(result.operator.largest(1).to_dict()), result.stop_reason
    (['Z10'], 'complete')
    >>> abs(result.commutator_norm + result.binarity - result.objective) < 1e-12
    True
    """

    history: tuple[Expansion, ...]
    stop_reason: str
    drifted: bool
    found: bool | None = None
    warnings: tuple[str, ...] = ()
    first_guess: str
    start: Operator
    site: int | None
    hamiltonian: Operator | Circuit
    lattice: Lattice | None
    parameters: dict[str, Any]
    versions: dict[str, str]
    solver: str
    ranks: int
    seconds: float
    timings: dict[str, float] = field(default_factory=dict)
    verdict: str | None = None
    symmetry: str = "none"
    routes: tuple[Route, ...] = ()
    unfinished: Unfinished | None = None

    @property
    def alpha(self) -> float:
        """The weight of the commutator norm that was used, also after ``alpha="auto"``."""
        return float(self.parameters["alpha"])

    @property
    def quasienergy(self) -> int | str | None:
        """0 or "pi" for a circuit, and None for a Hamiltonian."""
        return self.parameters.get("quasienergy")

    def gathered(self) -> "Result":
        """Join the pieces of a divided result. Collective, if it is divided.

        Returns
        -------
        Result
            This result with whole operators on every rank.

        Examples
        --------
        >>> import liouv
        >>> H = liouv.models.heisenberg(21, 20, seed=1)
        >>> type(liouv.find_lbit(H, max_basis=20, divided=True).gathered().operator).__name__
        'Operator'
        """
        history = tuple(replace(step, operator=whole(step.operator)) for step in self.history)
        left = self.unfinished and replace(self.unfinished, guess=whole(self.unfinished.guess))
        return replace(
            self, operator=history[self.index].operator, history=history, unfinished=left
        )

    def __repr__(self) -> str:
        return "\n".join(f"{name:<18} {value}" for name, value in self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        found = "undecided" if self.verdict == "undecided" else "yes" if self.found else "no"
        routes = ", ".join(f"{route.objective:.4e}{'*' * route.chosen}" for route in self.routes)
        rows = {
            **({} if self.quasienergy is None else {"quasienergy": str(self.quasienergy)}),
            "commutator norm": figure_text(self.commutator_norm, self.commutator_error),
            "binarity" if is_real(self.operator) else "unitarity": self.binarity_text,
            **{f"{name} term": f"{value:.4e}" for name, value in self.penalties.items()},
            "Z": f"{self.objective:.4e}",
            **({"Z by route": routes} if len(self.routes) > 1 else {}),
            **({"alpha": f"{self.alpha:.6g}"} if self.alpha != 1 else {}),
            "norm": f"{self.norm:.4f}",
            "strings": str(self.basis_size),
            "symmetry": self.symmetry,
            **({} if self.found is None else {"found": found}),
            "stopped": self.stop_reason,
            "solver": f"{self.solver} on {self.ranks} rank{'s' * (self.ranks > 1)}",
            "seconds": f"{self.seconds:.3f}",
        }
        return [*rows.items(), *(("warning", text) for text in self.warnings)]
