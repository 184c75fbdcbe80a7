"""Finds values such as -999 that stand for "missing".

A number is suspect only if it is a customary code and lies apart from its column's other values. So 99 in a
score that runs up to it is left alone, and 0 always is.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, all_pairs, listed
from ppl.contract import Array

_REPEATED_DIGITS = [int(digit * count) for digit in "6789" for count in range(2, 10)]
_NINES = [10**count - less for count in range(2, 10) for less in (2, 3)] + [
    99.9,
    99.99,
    999.9,
    999.99,
    9999.9,
]
_LONG_CODES = np.array([*_REPEATED_DIGITS, *_NINES], float)
_CODES = np.r_[_LONG_CODES, 7, 8, 9, -_LONG_CODES, -np.arange(1, 10), -200, -32767, -32768]
_WORDS = {"?", "-", "--", ".", "missing", "unknown", "not known", "don't know", "refused", "no answer"}
_WORDS |= {"not answered", "not available", "no data"}

_TAIL_VALUES = 10  # from which the scale of a tail is estimated
_MIN_STEPS = 3  # of the column's own spacing, between its last value and a code
_SIGNIFICANCE = 1e-4
_MIN_TIES = 5


def find_missing_codes(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding for each set of codes, with the columns that use it."""
    variables = [one for one in columns if one.is_variable and not one.is_time]
    numbers = [one for one in variables if not one.words]
    codes: dict[str, set[Any]] = {one.name: _codes_apart(one.values) for one in numbers}
    for code in set().union(*codes.values()):
        # A column in which the code does not stand out is given away by having it in the same rows.
        marked = np.any([one.values == code for one in numbers if code in codes[one.name]], axis=0)
        for one in numbers:
            if _coincide(one.values == code, marked):
                codes[one.name].add(code)
    codes |= _shared_words([one for one in variables if one.words])
    users = defaultdict(list)
    for name, own in codes.items():
        if own:
            users[tuple(sorted(own))].append(name)
    coded = tuple(name for name, own in codes.items() if own)
    return [_finding(own, tuple(names), coded) for own, names in users.items()]


def _finding(found: tuple[Any, ...], names: tuple[str, ...], coded: tuple[str, ...]) -> Finding:
    codes = tuple(code if isinstance(code, str) else int(code) if code % 1 == 0 else code for code in found)
    description = (
        f"In {listed(names)}, {' and '.join(map(repr, codes))} {'looks' if len(codes) == 1 else 'look'} like "
        'a code for "missing". Taken as a value, it distorts their relations, and relates any columns that '
        "are missing in the same rows."
    )
    return Finding(Fault.MISSING, names, description, names, codes, all_pairs(coded))


def _codes_apart(column: Array) -> set[float]:
    is_code = np.isin(column, _CODES)
    if not is_code.any():
        return set()
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    found = {*_codes_at_top(values, counts, 1), *_codes_at_top(-values[::-1], counts[::-1], -1)}
    if values[0] == -1 and len(values) > 5 and values[1] >= 0 and counts[0] > max(2 * counts[1], _MIN_TIES):
        found.add(-1.0)  # the one negative value among counts, and commoner than 0
    if np.median(counts) == 1:  # a spike among measurements, at a value too odd to be a price
        is_spike = np.isin(values, _LONG_CODES) & (values > 9000) | np.isin(-values, _LONG_CODES)
        found |= set(values[is_spike & (counts >= max(_MIN_TIES, 3 * np.quantile(counts, 0.95)))].tolist())
    return found


def _codes_at_top(values: Array, counts: Array, sign: int) -> list[float]:
    """Return the codes among the greatest of the sorted `values`, which have been multiplied by `sign`."""
    from scipy.special import pdtrc

    is_code = np.isin(sign * values, _CODES)
    first = len(values) - int(np.argmin(np.append(is_code[::-1], False)))
    for start in range(max(first, 2), len(values)):
        rest = np.repeat(values[:start], counts[:start])[-_TAIL_VALUES - 1 :]
        gap, step = values[start] - rest[-1], values[start - 1] - values[start - 2]
        # Under an exponential tail like that of the greatest real values, so many would lie that far out.
        expected = counts[start - 1] * np.exp(-gap / max(rest[1:].mean() - rest[0], step / 2))
        if abs(values[start]) < 10 and sign > 0 and np.any(values % 1):
            continue  # one digit is a code only among whole numbers
        ends_in_nine = np.mean(values[:start] % 10 == 9) > 0.5  # a list of prices
        if (
            gap >= _MIN_STEPS * step
            and not ends_in_nine
            and pdtrc(counts[start:].sum() - 1, expected) < _SIGNIFICANCE
        ):
            return (sign * values[start:]).tolist()
    return []


def _coincide(own: Array, marked: Array) -> bool:
    """Return whether most of the rows in `own` are marked, though few of all the rows are."""
    return bool(own.sum() >= _MIN_TIES and marked[own].mean() > max(0.6, 2 * marked.mean()))


def _shared_words(columns: Sequence[CheckedColumn]) -> dict[str, set[Any]]:
    """Return words such as "unknown" that several columns have in the same rows. Alone, one does no harm."""
    words = {
        one: {code: word for code, word in enumerate(one.words) if str(word).casefold() in _WORDS}
        for one in columns
    }
    rows = {one: np.isin(one.values, list(own)) for one, own in words.items() if own}
    return {
        one.name: set(words[one].values())
        for one, own in rows.items()
        if any(_coincide(own, marked) for other, marked in rows.items() if other is not one)
    }
