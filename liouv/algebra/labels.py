"""Labels such as ``"X0 Z3"`` or ``"A0 B1"``, to and from strings."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from liouv.algebra.strings import POWERS_OF_I, Strings, factor_of, letter_of, offsets_of, site_of
from liouv.errors import check_choice

MAX_SITE = 10**18
_LETTERS = {"X": 1, "Z": 2, "Y": 3, "A": 1, "B": 2}
_SPIN_SPELLINGS = ("", "X{0}", "Z{0}", "Y{0}")
_MAJORANA_SPELLINGS = ("", "A{0}", "B{0}", "A{0} B{0}")
_TOKEN = re.compile(r"([XYZAB])([0-9]{1,19})")
_DENSE = re.compile(r"[IXYZ](?: ?[IXYZ])*+")
LABEL_ORDERS = ("left-to-right", "right-to-left")
_NEEDS_ORDER = (
    "a dense label does not say at which end site 0 is; use Operator.from_dense(terms, order) "
    "with the order 'left-to-right' or, as in Qiskit, 'right-to-left'"
)


class LabelError(ValueError):
    """A label is wrong; `index` is its position among those given."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


def parse_labels(labels: Iterable[str]) -> tuple[Strings, np.ndarray]:
    """Return the strings, and the number by which each label's product exceeds its string."""
    factors: list[int] = []
    lengths, signs = [], []
    kinds: set[bool] = set()
    for index, label in enumerate(labels):
        if not isinstance(label, str):
            raise TypeError(f"a label must be text such as 'X0 Z1', not {label!r}")
        try:
            row, sign = _parse_label(label, kinds)
        except ValueError as error:
            cause = _NEEDS_ORDER if is_dense(label) and len(label) > 1 else error
            raise LabelError(f"label {label[:80]!r}: {cause}", index) from None
        factors += row
        lengths.append(len(row))
        signs.append(sign)
    strings = Strings(
        offsets_of(np.array(lengths, np.int64)), np.array(factors, np.int64), True in kinds
    )
    return strings, np.array(signs, float) * np.conj(label_phases(strings))


def label_phases(strings: Strings) -> np.ndarray:
    """The number by which each string exceeds the plain product that its label spells."""
    return POWERS_OF_I[strings.phases] if strings.fermionic else np.ones(len(strings))


def format_labels(strings: Strings) -> list[str]:
    """Labels with sites ascending; the identity is ``"I"``."""
    spellings = _MAJORANA_SPELLINGS if strings.fermionic else _SPIN_SPELLINGS
    distinct, which = np.unique(strings.factors, return_inverse=True)
    names = [spellings[letter_of(factor)].format(site_of(factor)) for factor in distinct.tolist()]
    tokens = [names[k] for k in which.tolist()]
    bounds = strings.offsets.tolist()
    return [" ".join(tokens[lo:hi]) or "I" for lo, hi in zip(bounds, bounds[1:], strict=False)]


def is_dense(label: str) -> bool:
    """Whether `label` has a letter for every site and no site numbers, as in ``"IXZY"``."""
    return _DENSE.fullmatch(label) is not None


class DenseLabels:
    """Gives site numbers to the dense labels of one operator, which must be equally long."""

    def __init__(self, order: str) -> None:
        self._step = 1 if check_choice("order", order, LABEL_ORDERS) == "left-to-right" else -1
        self._length = 0

    def numbered(self, label: str) -> str:
        if not isinstance(label, str) or not is_dense(label):
            raise ValueError(f"{label!r:.80} is not a dense label such as 'IXZY'")
        letters = label.replace(" ", "")[:: self._step]
        self._length = self._length or len(letters)
        if len(letters) != self._length:
            raise ValueError(
                f"the dense label {label[:80]!r} has {len(letters)} letters, and the first had "
                f"{self._length}"
            )
        factors = [f"{letter}{site}" for site, letter in enumerate(letters) if letter != "I"]
        return " ".join(factors) or "I"


def _parse_label(label: str, kinds: set[bool]) -> tuple[list[int], int]:
    tokens = label.split()
    if tokens == ["I"] or not tokens:
        return [], 1
    row = []
    for token in tokens:
        factor, fermionic = _parse_token(token)
        kinds.add(fermionic)
        row.append(factor)
    if len(kinds) > 1:
        raise ValueError("spin (X, Y, Z) and fermion (A, B) operators cannot be mixed")
    if True in kinds:
        return _order_majoranas(row)
    row.sort()
    for first, second in zip(row, row[1:], strict=False):
        if site_of(first) == site_of(second):
            raise ValueError(f"site {site_of(first)} appears twice")
    return row, 1


@lru_cache(maxsize=4096)
def _parse_token(token: str) -> tuple[int, bool]:
    match = _TOKEN.fullmatch(token)
    if match is None or int(match[2]) > MAX_SITE:
        raise ValueError(
            f"{token[:40]!r} is malformed; expected X, Y or Z (A or B for Majoranas) followed by "
            f"a site number from 0 to {MAX_SITE:.0e}, as in 'X0 Z12'"
        )
    return factor_of(int(match[2]), _LETTERS[match[1]]), match[1] in "AB"


def _order_majoranas(row: list[int]) -> tuple[list[int], int]:
    if len(set(row)) < len(row):
        twice = next(factor for factor in row if row.count(factor) > 1)
        raise ValueError(f"a Majorana of site {site_of(twice)} appears twice")
    order = sorted(range(len(row)), key=row.__getitem__)
    merged: list[int] = []
    for factor in (row[k] for k in order):
        if merged and site_of(merged[-1]) == site_of(factor):
            merged[-1] |= factor
        else:
            merged.append(factor)
    sign = 1  # of the permutation, from the swaps that undo it
    for k in range(len(order)):
        while order[k] != k:
            target = order[k]
            order[k], order[target] = order[target], target
            sign = -sign
    return merged, sign
