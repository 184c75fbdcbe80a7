"""Finds the marks that stand beside numbers: a bound as in <0.5, a flag as in 48.3 b, a footnote as in 0.49*.

Like `numerals.py`, it looks at the shapes of a column's cells, in which every digit is a 9.
"""

import re
from collections import Counter
from collections.abc import Iterable

from ppl.data.values.conventions import FileConventions
from ppl.data.values.numerals import is_number

_BOUND = re.compile(r"([<>]=?|[≤≥]) *")
_FOOTNOTE = re.compile(r" ?(\*{1,3}|[†‡]+|\[\w{1,2}\]|\([a-z]\))$")
# Eurostat's letters. An m may also mean metres or millions, so it counts only in a file that has others.
_FLAG, _DOUBTFUL_FLAG = re.compile(r" [bcdefnprsuz]{1,3}$"), re.compile(r" [bcdefimnprsuxz]{1,3}$")
_FEW_VALUES = 10  # so many whole numbers may be grades, such as 1, 2 and 2*


def is_marked_number(cell: str) -> bool:
    """Return whether the cell is a number, with or without a flag or a footnote after it."""
    return is_number(_FOOTNOTE.sub("", _FLAG.sub("", cell)))


def bound_side(cell: str) -> int:
    """Return -1 for a cell such as <0.5, 1 for one such as >100, and 0 for any other."""
    return (cell[:1] in (">", "≥")) - (cell[:1] in ("<", "≤"))


def bounds(shapes: Iterable[str], expects_numbers: bool) -> dict[str, int]:
    """Return the length of the sign before each shape that is a bound.

    Unless numbers are expected, a column with no exact number has none: <18 and >65 may be labels.
    """
    shapes = list(shapes)
    signs = {shape: sign.end() for shape in shapes if (sign := _BOUND.match(shape))}
    found = {shape: length for shape, length in signs.items() if is_number(shape[length:])}
    return found if found and (expects_numbers or any(map(is_number, shapes))) else {}


def flags(counts: Counter[str], cells: Iterable[str], conventions: FileConventions) -> dict[str, int]:
    """Return the length of the flag or footnote after each shape that has one.

    A letter may be a unit instead, so it is a flag only among bare numbers, or in a file that shows flags.
    """
    found = _suffixes(counts, _FOOTNOTE)
    if doubtful := _suffixes(counts, _DOUBTFUL_FLAG):
        bare, letters = sum(n for shape, n in counts.items() if is_number(shape)), _suffixes(counts, _FLAG)
        if any(shape.startswith(":") for shape in counts):
            return found | doubtful
        conventions.require_complete()
        if any(word.startswith(":") for word in conventions.missing_words):
            return found | doubtful
        if bare >= sum(counts[shape] for shape in letters):
            found |= letters
    has_fractions = any(re.search("9[.,]9", shape) for shape in counts) if found else False
    return found if found and (has_fractions or len(set(cells)) > _FEW_VALUES) else {}


def _suffixes(shapes: Iterable[str], pattern: re.Pattern[str]) -> dict[str, int]:
    marks = {shape: mark for shape in shapes if "9" in shape and (mark := pattern.search(shape))}
    return {shape: len(mark[0]) for shape, mark in marks.items() if is_number(shape[: mark.start()])}
