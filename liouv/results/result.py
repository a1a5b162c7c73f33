"""The result of one search, and the record of one expansion."""

from dataclasses import dataclass

from liouv.algebra.operator import Operator
from liouv.results.base import Grown
from liouv.results.display import Row, figure_text
from liouv.results.divided import is_real
from liouv.results.frame import Frame, in_frame
from liouv.results.trees import storable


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
    def frame(self) -> Frame | None:
        """The rotations, if the operator was found in a frame."""
        return None if (found := in_frame(self.operator)) is None else found.frame

    @property
    def dressed(self) -> Operator:
        """τ as the search holds it: in the strings of the dressed spins, if there is a `frame`."""
        return self.operator if (found := in_frame(self.operator)) is None else found.dressed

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
    """

    newton_steps: int
    krylov_iterations: int
    pairs_per_string: float
    seconds: float

    HEADER = "   #    strings           Z  commutator    norm  Newton  Krylov  seconds  binarity"

    def __str__(self) -> str:
        line = (
            f"{self.index:4d} {self.basis_size:10d}  {self.objective:10.4e}  "
            f"{self.commutator_norm:10.4e}  {self.norm:6.4f} {self.newton_steps:7d} "
            f"{self.krylov_iterations:7d} {self.seconds:8.3f}  {self.binarity_text}"
        )
        if self.commutator_error:
            line += f"; commutator ± {self.commutator_error:.1e} (estimate)"
        return line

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
class Result(Figures, Grown):
    """What a search for one operator found. It also has the attributes of every `Grown` result.

    Attributes
    ----------
    operator
        The normalised τ. It lists every string of the basis, also those at zero. After a search
        with ``divided=True`` it is a `DividedOperator`, and so is that of each expansion. After
        one in a `frame`, its terms are made when they are first needed, and are far more.
    history, index
        One `Expansion` per minimisation, and which of them is returned: the best, or for the
        method "paper" the last.
    commutator_norm, binarity
        ‖[H, τ]‖² and ‖τ² - I‖² of that operator. For a unitary, ‖U†U - I‖² is the binarity. For a
        circuit the first is ‖U†τU - τ‖², or ‖U†τU + τ‖² at the quasienergy π.
    commutator_error, binarity_error
        The error of each; 0 if it is exact. A Hamiltonian's commutator norm is, unless it was
        found in a `frame`.
    penalties
        Any further terms of the objective, by name and without their weights. Those that the
        search was given as `penalties` come last, in their order.
    objective
        Z: the weighted sum of all terms.
    norm
        The norm before normalising. Far from 1, it shows that τ is a poor l-bit.
    converged
        Whether Newton's method met its tolerance in this basis, and screening does not hold Z up.
    drifted
        Whether the site of largest weight lies outside the start.
    found, verdict
        For a zero mode or a unitary, whether it is one, and that as "found", "not found" or
        "undecided". For an l-bit both are None.
    symmetry
        "quarter turn" if the search had one unknown for each of that turn's orbits, else "none".
    routes
        One `Route` for the plain search, and one for each restart.
    first_guess
        Whether the eigenvector of C_H or the seed started Newton's method, and why.
    basis_size
        The number of strings in the basis of `operator`. After H's conserved part has been
        subtracted, `operator` is the neutral part of what that basis holds, and has more.
    start, site
        The operator that the search began with, and its site if it has only one.
    unfinished
        What `resume` needs to repeat the last minimisation. It is of no other use.
    """

    history: tuple[Expansion, ...]
    drifted: bool
    found: bool | None = None
    verdict: str | None = None
    first_guess: str
    start: Operator
    site: int | None
    symmetry: str = "none"
    routes: tuple[Route, ...] = ()
    unfinished: Unfinished | None = None

    @property
    def alpha(self) -> float:
        """The weight of the commutator norm that was used."""
        return float(self.parameters["alpha"])

    def figures(self) -> list[Row]:
        rows: list[Row] = []
        residual = "[H, τ]"
        if self.quasienergy is not None:
            residual = "U†τU + τ" if self.quasienergy else "U†τU - τ"
            if self.site is not None:
                terms = (f"{value:+.3g} {label}" for label, value in self.start.to_dict().items())
                rows.append(("start", " ".join(terms), "the spin that the search began with"))
        commutator = figure_text(self.commutator_norm, self.commutator_error)
        rows.append(("commutator norm", commutator, f"‖{residual}‖², a squared norm; 0 if exact"))
        if is_real(self.dressed):
            rows.append(("binarity", self.binarity_text, "‖τ² - I‖²; 0 if all eigenvalues are ±1"))
        else:
            rows.append(("unitarity", self.binarity_text, "‖τ†τ - I‖²; 0 for a unitary"))
        for name, value in self.penalties.items():
            rows.append((f"{name} term", f"{value:.4e}", "a further term of Z, without its weight"))
        rows.append(("Z", f"{self.objective:.4e}", "the weighted sum of these, which is minimised"))
        if len(self.routes) > 1:
            marked = [f"{one.objective:.4e}{'*' if one.chosen else ''}" for one in self.routes]
            rows.append(("Z by route", ", ".join(marked), "with each restart; * is returned"))
        if self.alpha != 1:
            rows.append(("alpha", f"{self.alpha:.6g}", "the weight of the commutator norm in Z"))
        rows.append(("norm", f"{self.norm:.4f}", "‖τ‖ before normalising; near 1 if τ is good"))
        rows.append(("strings", self.basis_size, "in the basis of τ"))
        if self.frame is not None:
            rotations = f"{len(self.frame.angles):,} rotations"
            rows.append(("frame", rotations, "dress the spins of which the strings are made"))
        elif self.parameters.get("frame"):
            rows.append(("frame", "none, since it would not gain"))
        rows.append(("symmetry", self.symmetry, "used to save work"))
        if self.verdict is not None:
            answer = {"found": "yes", "not found": "no"}.get(self.verdict, self.verdict)
            rows.append(("found", answer, "whether τ is, or tends to, an exact solution"))
        return rows
