"""`Operator`: a linear combination of Pauli strings or of Majorana strings."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from liouv.algebra.labels import DenseLabels, format_labels, label_phases, parse_labels
from liouv.algebra.strings import POWERS_OF_I, Strings
from liouv.errors import check_integer, plain_number

if TYPE_CHECKING:
    from scipy import sparse

_PAIRS_PER_CHUNK = 2_000_000  # multiplied at a time, which bounds the memory
_TERMS_IN_REPR = 6


class Operator:
    """An immutable sum of strings with real or complex coefficients.

    Operators add, subtract and scale. ``A @ B`` and ``A * B`` are their product, ``A ** n`` is a
    power, and ``len(A)`` counts the terms. A number in a sum is that multiple of the identity.

    Parameters
    ----------
    terms
        A mapping, or pairs, from label to coefficient. A label is a product such as ``"X0 Y3"``,
        or ``"I"``. The letters ``A`` and ``B`` are the Majoranas c + c† and i(c† - c) of a site.
        Repeated terms add up. A coefficient is a number of Python, NumPy or SymPy.

    Examples
    --------
    >>> Operator({"X0": 1}).commutator(Operator({"Y0 Z5": 0.5}))
    Operator({'Z0 Z5': 1j})
    >>> (Operator({"X0": 1, "Z0": 1}) ** 2 - 1).to_dict()
    {'I': 1.0}
    """

    __array_ufunc__ = None  # makes numpy scalars defer to __rmul__
    __hash__ = None  # type: ignore[assignment]
    _strings: Strings
    _coefficients: np.ndarray

    def __init__(
        self, terms: "Mapping[str, Any] | Iterable[tuple[str, Any]] | Operator" = ()
    ) -> None:
        if isinstance(terms, Operator):
            self._strings, self._coefficients = terms._strings, terms._coefficients
            return
        labels, values = split_terms(terms)
        strings, phases = parse_labels(labels)
        with np.errstate(invalid="ignore"):  # _merged names an infinite coefficient
            values = values * phases
        self._strings, self._coefficients = _merged(strings, values)

    @staticmethod
    def from_dense(terms: Mapping[str, Any] | Iterable[tuple[str, Any]], order: str) -> "Operator":
        """An operator from labels with one letter for each site.

        `terms` is a mapping, or pairs, from a label to its coefficient. `order` is
        ``"left-to-right"`` if the first letter is site 0, and ``"right-to-left"`` if the last one
        is, as in Qiskit.

        >>> Operator.from_dense({"IXZ": 0.5}, "right-to-left")
        Operator({'Z0 X1': 0.5})
        """
        labels, values = split_terms(terms)
        return Operator(zip(map(DenseLabels(order).numbered, labels), values, strict=True))

    @staticmethod
    def sum(operators: Iterable["Operator"]) -> "Operator":
        """The sum of many `operators`, in time linear in their terms."""
        parts = [Operator(), *operators]
        return _derived(_total(parts), *parts)

    @property
    def sites(self) -> np.ndarray:
        """The sites acted on, ascending."""
        return self._strings.sites.copy()

    @property
    def fermionic(self) -> bool:
        """Whether the strings are Majorana strings."""
        return self._strings.fermionic and len(self._strings.factors) > 0

    def to_dict(self) -> dict[str, Any]:
        """From label to coefficient, which is a float unless it has an imaginary part."""
        values = (self._coefficients * label_phases(self._strings) + 0.0).tolist()
        plain = [value if value.imag else value.real for value in values]
        return dict(zip(format_labels(self._strings), plain, strict=True))

    def to_sparse(self, sites: int | Sequence[int] | None = None) -> "sparse.csr_array":
        """The operator as a matrix. The first site is the leftmost factor of the Kronecker product.

        `sites` is a number of sites, or ascending site numbers. By default they run from 0 to the
        last one that the operator acts on.

        >>> Operator({"Z0": 1}).to_sparse(2).diagonal().real.tolist()
        [1.0, 1.0, -1.0, -1.0]
        """
        from liouv.algebra.matrix import sites_of_matrix, sparse_matrix

        chosen = sites_of_matrix(sites, self._strings.sites)
        return sparse_matrix(self._strings.renumbered(chosen), self._coefficients, len(chosen))

    def largest(self, count: int | None) -> "Operator":
        """The `count` terms of largest magnitude, largest first. None keeps them all."""
        count = None if count is None else check_integer("count", count)
        order = np.argsort(-np.abs(self._coefficients), kind="stable")[:count]
        return _derived(wrap(self._strings.take(order), self._coefficients[order]), self)

    def adjoint(self) -> "Operator":
        """The Hermitian conjugate."""
        return _derived(wrap(self._strings, np.conj(self._coefficients)), self)

    def is_hermitian(self, tolerance: float = 1e-12) -> bool:
        """Whether the operator equals its adjoint.

        No coefficient of the anti-Hermitian part may exceed `tolerance` times the largest one.

        >>> Operator({"X0": 1j}).is_hermitian(), Operator({"A0 B0": 1j}).is_hermitian()
        (False, True)
        """
        scale = np.abs(self._coefficients).max(initial=0)
        return bool(np.abs(self._coefficients.imag).max(initial=0) <= tolerance * scale)

    def inner(self, other: "Operator") -> Any:
        """tr(self† `other`) / tr(I), the inner product under which the strings are orthonormal."""
        check_same_kind(self, other)
        rows = self._strings.positions_of(other._strings)
        shared = rows >= 0
        value = complex(np.vdot(self._coefficients[rows[shared]], other._coefficients[shared]))
        return value if value.imag else value.real

    def norm(self) -> float:
        """The square root of tr(self† self) / tr(I), so that each string has the norm 1."""
        return float(np.linalg.norm(self._coefficients))

    def commutator(self, other: "Operator") -> "Operator":
        """``self @ other - other @ self``."""
        return self._product(other, commuting=0, anticommuting=2)

    def anticommutator(self, other: "Operator") -> "Operator":
        """``self @ other + other @ self``."""
        return self._product(other, commuting=2, anticommuting=0)

    def __matmul__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        return self._product(other, commuting=1, anticommuting=1)

    def __mul__(self, other: "Operator | complex") -> "Operator":
        return self @ other if isinstance(other, Operator) else self.__rmul__(other)

    def __rmul__(self, scalar: complex) -> "Operator":
        if (factor := _coefficient(scalar)) is None:
            return NotImplemented
        return _derived(from_arrays(self._strings, self._coefficients * complex(factor)), self)

    def __truediv__(self, scalar: complex) -> "Operator":
        if (divisor := _coefficient(scalar)) is None:
            return NotImplemented
        return self * (1 / divisor)

    def __pow__(self, exponent: int) -> "Operator":
        """The product of `exponent` copies; none give the identity."""
        count = check_integer("the power of an operator", exponent)
        power = _derived(Operator({"I": 1}), self)
        for place in reversed(range(count.bit_length())):  # by repeated squaring
            power = power @ power
            if (count >> place) & 1:
                power = power @ self
        return power

    def __neg__(self) -> "Operator":
        return _derived(wrap(self._strings, -self._coefficients), self)

    def __pos__(self) -> "Operator":
        return self

    def __add__(self, other: "Operator | complex") -> "Operator":
        """A number stands for that multiple of the identity."""
        if (number := _coefficient(other)) is not None:
            other = Operator({"I": number})
        return Operator.sum([self, other]) if isinstance(other, Operator) else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: "Operator | complex") -> "Operator":
        subtrahend = other if isinstance(other, Operator) else _coefficient(other)
        return NotImplemented if subtrahend is None else self + -subtrahend

    def __rsub__(self, other: complex) -> "Operator":
        return (-self).__add__(other)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator):
            return NotImplemented
        negative = wrap(other._strings, -other._coefficients)
        return self.fermionic == other.fermionic and len(_total([self, negative])) == 0

    def __len__(self) -> int:
        return len(self._strings)

    def __repr__(self) -> str:
        if len(self) <= _TERMS_IN_REPR:
            return f"Operator({self.to_dict()})"
        terms = self.largest(_TERMS_IN_REPR).to_dict()
        shown = ", ".join(f"{label!r}: {value:.6g}" for label, value in terms.items())
        return f"Operator({{{shown}, ... {len(self) - _TERMS_IN_REPR} smaller terms}})"

    def _product(self, other: "Operator", commuting: int, anticommuting: int) -> "Operator":
        """The sum of all products of two terms, weighted by whether they commute."""
        check_same_kind(self, other)
        right = other._strings
        step = max(1, _PAIRS_PER_CHUNK // max(1, len(other)))
        parts = []
        for begin in range(0, len(self), step):
            left = self._strings.take(np.arange(begin, min(begin + step, len(self))))
            swaps = left.swap_parities(right)
            weights = np.where(swaps == right.swap_parities(left).T, commuting, anticommuting)
            a, b = np.nonzero(weights)
            strings = left.times(a, right, b)
            powers = left.phases[a] + right.phases[b] + 2 * swaps[a, b] - strings.phases
            values = self._coefficients[begin + a] * other._coefficients[b] * weights[a, b]
            parts.append(from_arrays(strings, values * POWERS_OF_I[powers & 3]))
        return _derived(parts[0] if len(parts) == 1 else Operator.sum(parts), self, other)

    @classmethod
    def _inherit(cls, result: "Operator", operands: Sequence["Operator"]) -> "Operator":
        """A subclass hands on what it knows beyond its terms to a `result` of arithmetic."""
        return result


def arrays_of(operator: Operator) -> tuple[Strings, np.ndarray]:
    """The distinct Hermitian strings and their coefficients, real if all can be. Do not modify."""
    return operator._strings, operator._coefficients


def from_arrays(strings: Strings, coefficients: np.ndarray) -> Operator:
    """An operator from Hermitian strings; repeated ones add up and zeros are dropped."""
    return wrap(*_merged(strings, coefficients))


def wrap(strings: Strings, coefficients: np.ndarray) -> Operator:
    """An operator from strings known to be distinct; zero coefficients are kept."""
    operator = Operator.__new__(Operator)
    operator._strings, operator._coefficients = strings, coefficients
    return operator


def check_same_kind(*operators: Operator) -> None:
    for operator in operators:
        if not isinstance(operator, Operator):
            raise TypeError(f"expected an Operator, not {type(operator).__name__}")
    if len({operator.fermionic for operator in operators if len(operator._strings.factors)}) > 1:
        raise TypeError("spin and fermion operators cannot be mixed")


def split_terms(terms: Any) -> tuple[list[str], np.ndarray]:
    # Outside the `try`, so that the errors of a generator keep their messages.
    items = terms.items() if hasattr(terms, "items") else terms
    pairs = list(items) if isinstance(items, Iterable) else items
    try:
        labels, values = [label for label, _ in pairs], [value for _, value in pairs]
    except (TypeError, ValueError):
        labels = None
    if labels is None or isinstance(terms, str):
        raise TypeError("an operator needs labels with coefficients, as in {'X0 X1': 0.25}")
    if not all(issubclass(kind, numbers.Complex) for kind in set(map(type, values))):
        values = [_coefficient(value) for value in values]
        if None in values:
            label, value = pairs[values.index(None)]
            raise TypeError(f"the coefficient of {label!r} must be a number, not {value!r}")
    return labels, np.array(values, complex)


def _coefficient(value: Any) -> complex | None:
    return value if isinstance(value, bool) else plain_number(value)


def _total(parts: Sequence[Operator]) -> Operator:
    check_same_kind(*parts)
    strings = Strings.join([part._strings for part in parts])
    return from_arrays(strings, np.concatenate([part._coefficients for part in parts]))


def _derived(result: Operator, *operands: Operator) -> Operator:
    kind = next((type(one) for one in operands if type(one) is not Operator), Operator)
    return kind._inherit(result, operands)


def _merged(strings: Strings, coefficients: np.ndarray) -> tuple[Strings, np.ndarray]:
    first = strings.first_occurrences()
    totals: np.ndarray = np.bincount(first, coefficients.real, len(first)).astype(float)
    if np.iscomplexobj(coefficients):
        imaginary = np.bincount(first, coefficients.imag, len(first))
        if imaginary.any():
            totals = totals.astype(complex)
            totals.imag = imaginary
    if len(bad := np.flatnonzero(~np.isfinite(totals))):
        label = format_labels(strings.take(bad[:1]))[0]
        raise ValueError(f"the coefficient of {label!r} is NaN or infinite")
    kept = np.flatnonzero(totals)
    if len(kept) < len(strings):
        strings, totals = strings.take(kept), totals[kept]
    if strings.fermionic and not len(strings.factors):
        strings = Strings(strings.offsets, strings.factors)  # a number suits spins as well
    return strings, totals
