"""Fermion operators, written out in Majorana strings: c = (A + iB) / 2."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from liouv.algebra.labels import MAX_SITE, LabelError
from liouv.algebra.operator import Operator, from_arrays, split_terms
from liouv.algebra.strings import MAJORANA_A, MAJORANA_B, POWERS_OF_I, Strings, factor_of
from liouv.errors import check_integer

MAX_LADDER_FACTORS = 12  # a product of k ladder operators has 2**k Majorana strings
_CANCELLED = 1e-15  # of its summands: a sum that is only their rounding
_LADDER = re.compile(r"([0-9]{1,19})(\^?)")


def create(site: int) -> Operator:
    """c† of a `site` or mode, which is (A - iB) / 2."""
    return annihilate(site).adjoint()


def annihilate(site: int) -> Operator:
    """c of a `site` or mode, which is (A + iB) / 2."""
    site = check_integer("site", site)
    return Operator({f"A{site}": 0.5, f"B{site}": 0.5j})


def number(site: int) -> Operator:
    """n = c†c of a `site` or mode, which is (1 + iAB) / 2."""
    return create(site) @ annihilate(site)


def majorana(index: int) -> Operator:
    """One Majorana operator: the `index` 2j is c + c† of site j, and 2j + 1 is i(c† - c)."""
    index = check_integer("index", index)
    return Operator({f"{'AB'[index % 2]}{index // 2}": 1})


def fermion_operator(terms: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Operator:
    """A sum of products of ladder operators.

    `terms` is a mapping, or pairs, from product to coefficient. ``"3^ 1"`` is c†_3 c_1, and ``""``
    is the identity.

    >>> fermion_operator({"0^ 0": 2, "": -1})
    Operator({'A0 B0': 1j})
    """
    labels, values = split_terms(terms)
    by_length = defaultdict(list)
    for index, label in enumerate(labels):
        ladders = _parse_ladders(label, index)
        by_length[len(ladders)].append((index, ladders))
    parts = []
    for length, group in by_length.items():
        table = np.array([ladders for _, ladders in group], np.int64).reshape(len(group), length, 2)
        weights = values[[index for index, _ in group]] / 2**length
        parts += [
            _majorana_products(table[..., 0], table[..., 1], np.array(letters, np.int64), weights)
            for letters in itertools.product((MAJORANA_A, MAJORANA_B), repeat=length)
        ]
    return _summed_exactly(parts) if parts else Operator()


def ladder_terms(operator: Operator) -> Iterator[tuple[str, complex]]:
    """Terms for `fermion_operator`. Repeats are not added up, so nothing is rounded."""
    for label, value in operator.to_dict().items():
        tokens = label.strip("I").split()
        if len(tokens) > MAX_LADDER_FACTORS:
            raise ValueError(f"the term {label!r} has more than {MAX_LADDER_FACTORS} Majoranas")
        for daggers in itertools.product((True, False), repeat=len(tokens)):
            # A is c† + c, and B is i c† - i c.
            pairs = list(zip(tokens, daggers, strict=True))
            phase = math.prod(1j if dagger else -1j for token, dagger in pairs if token[0] == "B")
            yield " ".join(_spelt(token[1:], dagger) for token, dagger in pairs), value * phase


def normal_ordered(operator: Operator) -> Iterator[tuple[str, complex]]:
    """As `ladder_terms`, but summed, with the creators first and each kind in descending order."""
    summands: dict[str, list[complex]] = defaultdict(list)
    for label, value in ladder_terms(operator):
        modes = itertools.groupby(_parse_ladders(label, 0), key=lambda factor: factor[0])
        for choice in itertools.product(*(_in_order(*factors) for _, factors in modes)):
            factors = [(dagger, mode) for _, part in choice for mode, dagger in part]
            swaps = sum(a < b for a, b in itertools.combinations(factors, 2))
            ordered = " ".join(_spelt(mode, dagger) for dagger, mode in sorted(factors)[::-1])
            summands[ordered].append(value * math.prod(sign for sign, _ in choice) * (-1) ** swaps)
    for label, values in summands.items():
        total = complex(math.fsum(x.real for x in values), math.fsum(x.imag for x in values))
        if abs(total) > _CANCELLED * max(map(abs, values)):
            yield label, total if total.imag else total.real


def _spelt(mode: int | str, dagger: bool) -> str:
    return f"{mode}^" if dagger else f"{mode}"


def _in_order(*factors: tuple[int, bool]) -> list[tuple[int, tuple[tuple[int, bool], ...]]]:
    """One or two factors on one mode, as signs and products with the creator first."""
    daggers = [dagger for _, dagger in factors]
    if daggers == [False, True]:  # c c† = 1 - c† c
        return [(1, ()), (-1, factors[::-1])]
    if daggers in ([True, True], [False, False]):  # c c = 0
        return []
    return [(1, factors)]


def _summed_exactly(parts: list[tuple[Strings, np.ndarray]]) -> Operator:
    """Most products cancel, and rounding would leave them as spurious terms."""
    strings = Strings.join([part[0] for part in parts])
    first = strings.first_occurrences()
    order = np.argsort(first)
    values = np.concatenate([part[1] for part in parts])[order]
    starts = np.flatnonzero(np.diff(first[order], prepend=-1, append=-1))
    spans = list(itertools.pairwise(starts.tolist()))
    real, imaginary = values.real.tolist(), values.imag.tolist()
    totals = np.zeros(len(spans), complex)
    try:
        totals.real = [math.fsum(real[begin:end]) for begin, end in spans]
        totals.imag = [math.fsum(imaginary[begin:end]) for begin, end in spans]
    except (OverflowError, ValueError):
        raise ValueError("a coefficient is NaN or infinite") from None
    return from_arrays(strings.take(first[order[starts[:-1]]]), totals)


def _parse_ladders(label: str, index: int) -> list[tuple[int, bool]]:
    if not isinstance(label, str):
        raise TypeError(f"a label must be text such as '1^ 0', not {label!r}")
    tokens = label.split()
    if len(tokens) > MAX_LADDER_FACTORS:
        raise LabelError(f"a term has more than {MAX_LADDER_FACTORS} ladder operators", index)
    ladders = []
    for token in tokens:
        match = _LADDER.fullmatch(token)
        if match is None or int(match[1]) > MAX_SITE:
            raise LabelError(
                f"label {label[:80]!r}: {token[:40]!r} is malformed; expected a site number, "
                "with ^ after it for a creation operator",
                index,
            )
        ladders.append((int(match[1]), bool(match[2])))
    return ladders


def _majorana_products(
    sites: np.ndarray, daggers: np.ndarray, letters: np.ndarray, weights: np.ndarray
) -> tuple[Strings, np.ndarray]:
    """The part of each product that takes Majorana `letters[k]` from its k-th ladder operator."""
    count, length = sites.shape
    generators = factor_of(sites, letters)
    # Powers of i: B comes with i in c and with -i in c†, and each swap gives -1.
    turns = (np.where(daggers, 3, 1) * (letters == MAJORANA_B)).sum(axis=1)
    rows = np.arange(count)
    strings = Strings(np.zeros(count + 1, np.int64), np.zeros(0, np.int64), True)
    for k in range(length):
        turns += 2 * (generators[:, :k] > generators[:, k : k + 1]).sum(axis=1)
        column = Strings(np.arange(count + 1), generators[:, k].copy(), True)
        strings = strings.times(rows, column, rows)
    return strings, weights * POWERS_OF_I[(turns - strings.phases) % 4]
