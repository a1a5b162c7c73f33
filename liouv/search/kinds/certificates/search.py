"""`certify`: two witnesses that grow side by side, and the record of what they prove."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.circuits.circuit import terms_behind
from liouv.errors import check_real, plain_number
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.transport import norm, our_part
from liouv.results import Bounds, Certificate, Result
from liouv.results.certificate import Proved
from liouv.results.divided import weights_of
from liouv.results.frame import in_frame
from liouv.results.observables import observe
from liouv.results.observables.boundary import feels_boundary
from liouv.results.observables.reference import overlap_with, spin_of
from liouv.search.calls.call import Call
from liouv.search.calls.registry import GROWING, register
from liouv.search.calls.values import REFERENCE, SITE, numbers_in
from liouv.search.driver.binary import encoded_piece
from liouv.search.driver.journal import Run, Search, follow
from liouv.search.driver.loop import Step
from liouv.search.driver.options import Option
from liouv.search.growth.candidates import largest_terms
from liouv.search.kinds.certificates.framed import FramedWitness
from liouv.search.kinds.certificates.witnesses import Proof, Question, Witness
from liouv.search.kinds.posing import FRAME, about_frame, chosen

_CLOSED = 1e-10  # a gap between the bounds that is only their allowance for rounding
_APART = 1e-4  # a gap that a whole basis should not leave
_FOR_EVER = 1e300  # stands for an infinite time in a list, which JSON lacks
_SPACING = 2.0  # between the times that are solved for; a multiple of a witness serves in between
_NEARLY_CONSERVED = 1e-12  # of ‖L A‖²: the commutator norm of an l-bit that is worth refining
# The certificate's reason is the first of these that any witness has.
_REASONS = ("time", "memory", "complete", "stalled", "exhausted", "exact")


def _checked_time(name: str, given: Any) -> float | list[float]:
    """One time, or several in ascending order."""
    if isinstance(given, str):
        given = numbers_in(given)
    times = {
        math.inf if plain_number(time) == math.inf else check_real(name, time, positive=True)
        for time in (given if np.ndim(given) else [given])
    }
    if not times:
        raise ValueError(f"{name} must be a number, or a list of at least one")
    return sorted(times) if len(times) > 1 else times.pop()


_OWN = {
    "site": SITE,
    "time": Option(
        "T, in the inverse of H's unit: C(t) is averaged with the weight e^(-t/T) / T. By default "
        "it is inf, for the plateau, which is all that a circuit has. For a list of times, the "
        "bases grow for the latest finite one, and `at` gives the bounds of each.",
        _checked_time,
        numbers_in,
        describe=lambda time: np.minimum(time, _FOR_EVER).tolist() if time != math.inf else None,
    ),
    "reference": REFERENCE,
    "frame": FRAME,
}


def _columns(certificate: Certificate) -> dict[str, float]:
    names = ("lower", "upper", "ceiling", "lifetime", "basis_size", "reaches_boundary")
    columns = {name: getattr(certificate, name) for name in names}
    for time in certificate.times if len(certificate.times) > 1 else ():
        columns[f"lower_{time:.10g}"], columns[f"upper_{time:.10g}"] = certificate.at(time)
    return columns | {"stopped_by_budget": certificate.stop_reason in ("time", "memory")}


def _history(certificate: Certificate) -> list[dict[str, float]]:
    names = ("basis_size", "lower", "upper")
    return [{name: getattr(entry, name) for name in names} for entry in certificate.history]


@register(
    "certificate",
    Certificate,
    _OWN,
    shared=(*GROWING, "quasienergy", "tolerance", "symmetry", "divided"),
    takes_lbit=True,
    columns=_columns,
    history=_history,
)
def certify(
    call: Call,
    site: Any = None,
    time: Any = math.inf,
    reference: Any = None,
    max_basis: int | None = None,  # a shared option, which users may give by position
    *,
    frame: bool = False,
) -> Certificate:
    """Bound the time average of C(t) = ⟨A(t), A⟩ at infinite temperature, from both sides.

    The bounds are rigorous however the solves end. At T = ∞ the upper one is the ceiling on C's
    plateau, and the lower is 0 unless an operator is found that is conserved to rounding. At the
    quasienergy π they are about (-1)ⁿ C(n). `max_basis` holds for each of the two witnesses.

    The `Result` of an l-bit may stand in place of H. It brings its centre as the site, and the
    certificate then says whether its overlap lies above the ceiling.

    Collective: every rank of `comm` must make the same call.

    Returns
    -------
    Certificate
        The two bounds, their history, and the witnesses from which anyone can check them.

    Examples
    --------
    >>> import liouv
    >>> H = liouv.models.heisenberg(41, 6, seed=1)
    >>> certificate = certify(H, time=10, max_basis=300)
    >>> 0 < certificate.lower < certificate.upper < 1
    True
    >>> certify(liouv.find_lbit(H, max_basis=300), max_basis=300).above_ceiling in (True, False)
    True
    """
    lbit, earlier = call.lbit, call.earlier
    if call.resumed is not None and "time" not in call.said:
        time = call.resumed.times or call.resumed.time
    times = tuple(math.inf if each >= _FOR_EVER else each for each in np.ravel(time).tolist())
    time = max((each for each in times if each < math.inf), default=math.inf)
    if time < math.inf:
        call.refuse_circuit("a finite time")
    if lbit is not None and call.operator_or_site("reference", reference, site) is None:
        site = observe(lbit).centre if site is None else call.site(site)
        reference = (
            call.spin(site, call.quasienergy) if "axis" in call.said else spin_of(lbit, site)
        )
    else:
        reference = chosen(call, "reference", reference, site)
    call.identify(about_frame(call, frame), time=time, reference=reference)
    if call.answer is not None and times == (call.answer.times or (time,)):
        return call.answer
    limit = call.options.max_basis
    if earlier is not None and limit is not None and earlier.basis_size > limit:
        raise ValueError(
            f"the saved certificate has {earlier.basis_size:,} strings, more than "
            f"max_basis = {limit:,}"
        )
    setting = call.setting([reference])
    generator = setting.generator(call.quasienergy)
    question = Question.of(setting, generator, setting.numbering.encode(reference), time)
    run = call.run()
    return follow(Witnesses(question, times, reference, run, lbit, earlier), run)


class Witnesses(Search[Certificate]):
    """Y and O, with an `lbit` to start from and an `earlier` certificate to grow.

    It is its own growth: a step advances those witnesses whose next basis is the smallest.
    """

    def __init__(
        self,
        question: Question,
        times: tuple[float, ...],
        reference: Operator,
        run: Run,
        lbit: Result | None,
        earlier: Certificate | None,
    ) -> None:
        self._question, self._reference, self._run = question, reference, run
        self._times, self._lbit, self._earlier = times, lbit, earlier
        self._may_rotate = bool(run.given["parameters"].get("frame"))
        self._shorter: list[Proved] = []
        self._numbering, self._team = question.setting.numbering, run.backend.team
        self._witnesses: list[Witness] = []  # Y comes first
        self._size = earlier.basis_size if earlier else 0
        self.history = list(earlier.history) if earlier else []
        self.growth = self
        self.reason: str | None = None

    def __iter__(self) -> Iterator[Step]:
        growing = self._first_witnesses()
        upper, has_residual = growing[0], False
        while active := [witness for witness in growing if witness.reason is None]:
            size = min(witness.growth.next_size for witness in active)
            for witness in active:
                if witness.growth.next_size == size:
                    witness.advance()
                    if witness.reason is not None:
                        witness.settle()
            if upper.reason == "exhausted" and not has_residual:
                # With the best Y of all, the best O is A - L Y. At T = ∞ no other way leads to it.
                self.close()
                growing, has_residual = [upper, self._witness(False, upper.residual())], True
            size = max(witness.size for witness in growing)
            again = bool(self.history) and size <= self._size
            self._size = max(size, self._size)
            yield Step(last=False, again=again)
        reasons = [witness.reason for witness in growing]
        self.reason = next(reason for reason in _REASONS if reason in reasons)

    def close(self) -> None:
        for witness in self._witnesses:
            witness.solver.close()

    def measure(self, step: Step) -> Bounds:
        lower, upper = self._proofs()
        iterations = sum(witness.solver.iterations for witness in self._witnesses)
        for witness in self._witnesses:
            witness.solver.iterations = 0
        return Bounds(
            basis_size=self._size,
            lower=lower.bound,
            upper=upper.bound,
            krylov_iterations=iterations,
            seconds=0.0,
        )

    def error(self, entry: Bounds) -> float:
        gap = entry.upper - entry.lower
        return gap if gap > _CLOSED else 0.0

    def finish(self) -> None:
        """Solve again for the shorter times and for the lifetime, in the grown bases."""
        for witness in self._witnesses:
            witness.settle()
        proofs, solved = self._proofs(), self._question.time
        self.history[-1] = replace(self.history[-1], lower=proofs[0].bound, upper=proofs[1].bound)
        for time in reversed(self._times):
            if time * _SPACING > solved or time == math.inf or self._witnesses[0].solver.is_late():
                continue
            question, again, solved = self._question._replace(time=time), [], time
            for is_upper, (_, piece, orbits, _) in enumerate(proofs):
                if self._may_rotate:  # a witness that was rotated back is too large for a matrix
                    piece = largest_terms(piece, self._size, orbits, self._team)
                witness = Witness(question, bool(is_upper), orbits.unfold(piece), self._run, False)
                with closing(witness.solver):
                    if witness.reason is None:
                        witness.advance()
                again.append(witness.best)
            self._shorter.append(self._proved(time, *again))
        self._prove_lifetime(*proofs)

    def _prove_lifetime(self, lower: Proof, upper: Proof) -> None:
        """An O for a far later time gives up so much overlap that it says nothing of it."""
        level, rate = upper.ceiling / 2, float(np.linalg.norm(self._question.image.coefficients))
        solved = [witness for witness in self._witnesses[1:] if witness.size]
        if self._question.time == math.inf or not (solved and rate):
            return
        witness = max(solved, key=lambda witness: witness.best.bound)
        proofs = [self._figures(self._question.time, lower, upper), *self._shorter]
        known = max(1 / rate, *(proof.above_until(level) for proof in proofs))
        if known * _SPACING < self._question.time and not witness.solver.is_late():
            time, lasting = witness.lasting(level, known)
            nothing = Proof(1.0, upper.piece.take(np.zeros(0, int)), upper.orbits)
            self._shorter.append(self._proved(time, lasting, nothing))

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Certificate:
        (lower, upper), reference, time = self._proofs(), self._reference, self._question.time
        own = self._proved(time, lower, upper)
        witnesses: Any = [own.lower_witness, own.upper_witness]
        proofs = [replace(own, lower_witness=None, upper_witness=None), *self._shorter]
        if rate := float(np.linalg.norm(self._question.image.coefficients)):
            # A itself is an O, and half of it the best at the time 1 / ‖L A‖.
            proofs.append(Proved(time=1 / rate, lower=0.5, upper=1, lower_norm=0.5, upper_norm=0))
        used = [reference.sites, *(weights_of(item)[0] for item in witnesses if len(item))]
        places = self._numbering.sites.searchsorted(np.unique(np.concatenate(used)))
        reached = self._numbering.sites[self._question.generator.light_cone(places)]
        reaches = feels_boundary(record["lattice"], terms_behind(record["hamiltonian"]), reached)

        texts = []
        if reaches:
            texts.append(
                "a witness reaches the boundary, so the bounds hold for this lattice but not for "
                "the infinite one"
            )
        if reason == "exhausted" and upper.bound - lower.bound > _APART:
            cause = "some frequencies of H are too small beside its largest terms to be resolved"
            if time == math.inf and not lower.bound:
                cause = "no operator was found that is conserved to rounding, so the lower one is 0"
            texts.append(f"no string is left to add, but the bounds have not met: {cause}")

        overlap = self._earlier.overlap if self._earlier else None
        if self._lbit is not None:
            overlap = overlap_with(reference, self._lbit.operator)
        return Certificate(
            **record,
            lower=lower.bound,
            upper=upper.bound,
            ceiling=upper.ceiling,
            lower_witness=witnesses[0],
            upper_witness=witnesses[1],
            history=tuple(self.history),
            basis_size=self._size,
            overlap=overlap,
            reaches_boundary=reaches,
            warnings=(*texts, *cautions),
            time=time,
            times=self._times,
            proofs=tuple(proofs),
            reference=reference,
            site=int(reference.sites[0]) if len(reference.sites) == 1 else None,
            symmetry=self._witnesses[0].solver.orbits.name,
        )

    def _proved(self, time: float, lower: Proof, upper: Proof) -> Proved:
        below, above = (
            self._run.held(self._numbering.decode(proof.orbits.unfold(proof.piece)))
            for proof in (lower, upper)
        )
        return replace(self._figures(time, lower, upper), lower_witness=below, upper_witness=above)

    def _figures(self, time: float, lower: Proof, upper: Proof) -> Proved:
        return Proved(
            time=time,
            lower=lower.bound,
            upper=upper.bound,
            lower_norm=norm(lower.piece.coefficients, self._team),
            upper_norm=norm(upper.piece.coefficients, self._team),
        )

    def _first_witnesses(self) -> list[Witness]:
        """Those that grow. At T = ∞, O is only ever offered or found from the best Y."""
        question, earlier, lbit = self._question, self._earlier, self._lbit
        is_finite = question.time < math.inf
        growing = [self._begin(True, question.image, earlier and earlier.upper_witness)]
        if is_finite or not len(question.image):  # or A is conserved itself
            growing.append(
                self._begin(False, question.reference, earlier and earlier.lower_witness)
            )
        elif earlier is not None and earlier.lower:
            self._offer(earlier.lower_witness)
        if lbit is not None:
            rate = float(question.image.coefficients @ question.image.coefficients)
            if is_finite or lbit.commutator_norm <= _NEARLY_CONSERVED * rate:
                self._offer(lbit.operator)
        return growing

    def _begin(self, is_upper: bool, target: Combination, earlier: Any) -> Witness:
        guess = our_part(target, self._team)
        if earlier is None or not len(earlier):
            return self._witness(is_upper, guess)
        piece = encoded_piece(earlier, self._numbering, self._team)
        if not self._may_rotate:
            return self._witness(is_upper, piece)
        witness = self._witness(is_upper, guess)  # its frame is gone, so it grows anew
        witness.consider(piece)
        return witness

    def _offer(self, operator: Any) -> None:
        """Solve once for O in the strings of a given operator."""
        piece = encoded_piece(operator, self._numbering, self._team)
        witness = self._witness(False, piece, grows=False)
        if in_frame(operator) is not None:  # whose strings are too many for a matrix
            witness.consider(self._neutral(piece))
        else:
            witness.advance()
        witness.solver.close()

    def _neutral(self, piece: Combination) -> Combination:
        return self._question.setting.neutral(
            at_owners(piece, self._question.generator, self._team)
        )

    def _witness(self, is_upper: bool, guess: Combination, grows: bool = True) -> Witness:
        question, run = self._question, self._run
        if self._may_rotate and grows and (is_upper or question.time < math.inf):
            self._witnesses.append(FramedWitness(question, is_upper, guess, run, self._expected))
        else:
            self._witnesses.append(Witness(question, is_upper, guess, run, grows))
        return self._witnesses[-1]

    def _expected(self) -> tuple[float, float]:
        upper, *others = (witness.expected for witness in self._witnesses)
        return max([0.0, *others]), upper

    def _proofs(self) -> tuple[Proof, Proof]:
        """The best O, which may be none, and Y."""
        upper, *others = (witness.best for witness in self._witnesses)
        nothing = Proof(0.0, upper.piece.take(np.zeros(0, int)), upper.orbits)
        return max([nothing, *others], key=lambda proof: proof.bound), upper
