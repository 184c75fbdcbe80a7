"""Parses a column of text as numbers, dates, booleans or labels, and finds its missing values."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data.values import marks
from ppl.data.values.conventions import FileConventions
from ppl.data.values.dates import count_dates, read_dates
from ppl.data.values.numerals import SEPARATOR, NumericCells, is_number, shapes_of, with_ascii_digits

_ALWAYS_MISSING = frozenset(
    ["", "NaN", "nan", "NAN", "NaT", "N/A", "n/a", "NULL", "null", "<NA>", "\\N", "(null)",
     "#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
)  # fmt: skip
# These could be labels, but not among numbers or dates. A lower-case "none" is left out: it may mean 0.
_MISSING_AMONG_NUMBERS = re.compile(
    r"(?i:n\.? ?[ad]\.?|n/[ad]|-?nan|null|missing|unknown|no data|not available|k\.a\.)|None|[-–—.…?:]+"
    r"|: [a-z]{1,3}|: ?@[A-Z]"
)
# These are real answers as often as not, whatever the file's numbers use for an empty cell.
_ALWAYS_LABELS = frozenset(["none", "unknown", "missing", "no data", "not available"])
# A column that is mostly words still counts as numbers if it has this many distinct ones, as when most of its
# cells say "below limit". A judgment, with no tuning recorded: numeric labels are seldom so many.
_MIN_DISTINCT_NUMBERS = 20


def is_missing_word(cell: str) -> bool:
    """Return whether the cell would count as a missing value in a column of numbers or dates."""
    return cell in _ALWAYS_MISSING or _MISSING_AMONG_NUMBERS.fullmatch(cell) is not None


def _missing_word_of(shape: str) -> str:
    """Return the spelling of a missing value that has this shape. Only one spelling has a digit."""
    return "#DIV/0!" if shape == "#DIV/9!" else shape


class TextColumn:
    """One column of unparsed text, which can be read as numbers, dates, booleans or labels.

    `text` holds its cells, trimmed and joined by SEPARATOR. Parsing consults `conventions`, and adds to
    them what this column shows about the file. To save time, `text` may hold each distinct cell once, and
    `repeats` how many rows have it.
    """

    def __init__(
        self, name: str, text: str, conventions: FileConventions, repeats: Array | None = None
    ) -> None:
        if missing := conventions.options.missing:
            text = SEPARATOR.join("" if cell in missing else cell for cell in text.split(SEPARATOR))
        self._name, self._text, self._conventions = name, text, conventions
        self._digits, self._given_repeats = with_ascii_digits(text), repeats
        self._shapes = shapes_of(self._digits)
        self._counts = self._count(self._shapes)
        self._bounds = marks.bounds(self._counts, conventions.expects_numbers)
        self._flags = {}
        if conventions.flagged is not None:
            self._flags = marks.flags(self._counts, self._cells(), conventions)
        self._numerals = self._without_marks()
        self._missing_shapes = {shape for shape in self._counts if is_missing_word(_missing_word_of(shape))}
        self._present = self._counts.total() - sum(self._counts[shape] for shape in self._missing_shapes)

    @classmethod
    def from_series(cls, column: pd.Series, expects_numbers: bool = False) -> "TextColumn":
        """Wrap a column of text that is already in a table, with the default conventions."""
        cells = (cell.replace(SEPARATOR, "").strip() for cell in column.astype(object).fillna("").tolist())
        return cls(str(column.name), SEPARATOR.join(cells), FileConventions(expects_numbers=expects_numbers))

    def mostly_numbers(self) -> bool:
        """Return whether numbers fill most of the cells, or make up most of many distinct values.

        Codes such as 007 do not count as numbers.
        """
        if self._numerals.count <= self._present / 2:
            if self._numerals.count < _MIN_DISTINCT_NUMBERS:
                return False
            distinct = set(self._digits.split(SEPARATOR))
            if sum(map(is_number, distinct)) < max(_MIN_DISTINCT_NUMBERS, 0.8 * len(distinct)):
                return False
        return not self._numerals.are_codes()

    def mostly_dates(self) -> bool:
        """Return whether more than half of the cells that are not missing are valid dates."""
        return (
            count_dates(self._counts) > self._present / 2
            and self._repeats[~np.isnat(self.dates)].sum() > self._present / 2
        )

    @cached_property
    def empty(self) -> Array:
        """A mask of the cells that are missing, if this is a column of numbers or dates."""
        return np.fromiter(map(self._missing_shapes.__contains__, self._shapes), bool, len(self._shapes))

    @cached_property
    def numbers(self) -> Array:
        """Each cell as a float64, or NaN if it is not a number. A bound such as <0.5 gives its limit."""
        numbers = np.full(len(self._shapes), np.nan)
        numbers[self._numerals.readable()] = self._numerals.values(self._name, self._conventions)
        return numbers

    @cached_property
    def sides(self) -> Array:
        """For each cell, -1 if it is below its number, as <0.5 is, 1 if it is above, and 0 otherwise."""
        if not self._bounds:
            return np.zeros(len(self._shapes), np.int8)
        return np.array(
            [marks.bound_side(shape) * (shape in self._bounds) for shape in self._shapes], np.int8
        )

    @cached_property
    def dates(self) -> Array:
        """Each cell as a datetime64, or NaT if it is not a date."""
        return read_dates(self._digits, self._shapes, self._name, self._conventions, self._repeats)

    def parse(self) -> Any:
        """Return the column as an array of the type that fits every cell, or else as text."""
        if self._present == 0:
            return np.full(len(self._shapes), np.nan)
        if self.mostly_numbers():
            typed = self._as_numbers()
        elif self.mostly_dates():
            typed = self._as_dates()
        elif all(shape.lower() in ("true", "false") for shape in self._counts.keys() - self._missing_shapes):
            truths = np.array([shape.lower() == "true" for shape in self._shapes])
            typed = pd.arrays.BooleanArray(truths, self.empty) if self._missing_shapes else truths
        else:
            return self._as_labels()
        self._conventions.missing_words |= self._missing_shapes
        return typed

    def as_written(self) -> Array:
        """Return the cells unparsed, as an array of strings with None for the blank ones."""
        cells = np.array(self._text.split(SEPARATOR), dtype=object)
        cells[cells == ""] = None
        return cells

    @cached_property
    def _repeats(self) -> Array:
        return np.ones(len(self._shapes), int) if self._given_repeats is None else self._given_repeats

    def _count(self, shapes: list[str]) -> Counter[str]:
        counts = Counter(shapes)
        if self._given_repeats is not None:
            for at in np.flatnonzero(self._given_repeats > 1).tolist():
                counts[shapes[at]] += int(self._given_repeats[at]) - 1
        return counts

    def _cells(self) -> Iterator[str]:
        yield from self._digits.split(SEPARATOR)

    def _without_marks(self) -> NumericCells:
        text, shapes, counts = self._digits, self._shapes, self._counts
        if self._bounds or self._flags:
            text = SEPARATOR.join(
                cell[self._bounds.get(shape, 0) : len(cell) - self._flags.get(shape, 0)]
                for cell, shape in zip(self._cells(), shapes, strict=True)
            )
            shapes = shapes_of(text)
            counts = self._count(shapes)
        return NumericCells(text, shapes, counts, self._conventions.options.decimal)

    def _as_numbers(self) -> Any:
        readable = self._numerals.readable()
        if self._flags and self._conventions.flagged is not None:
            cells = zip(self._cells(), self._shapes, strict=True)
            self._conventions.flagged[self._name] = next(
                cell for cell, shape in cells if shape in self._flags
            )
        if self._numerals.count < self._present or self._bounds:
            numbers = self._numerals.canonical_text(self._name, self._conventions)
            signs = (
                shape[: self._bounds.get(shape, 0)].strip() for shape in compress(self._shapes, readable)
            )
            return self._with_strays(readable, list(map(str.__add__, signs, numbers)))
        values = self._numerals.values(self._name, self._conventions)
        if not self._missing_shapes:
            return values
        spread = np.zeros(len(readable), values.dtype)
        spread[readable] = values
        if values.dtype.kind == "i":
            return pd.arrays.IntegerArray(spread, ~readable)
        return np.where(readable, spread, np.nan)

    def _as_dates(self) -> Array:
        readable = ~np.isnat(self.dates)
        if self._repeats[readable].sum() == self._present:
            return self.dates
        return self._with_strays(readable, pd.DatetimeIndex(self.dates[readable]).astype(str).tolist())

    def _with_strays(self, readable: Array, canonical: list[str]) -> Array:
        """Return text, which keeps stray words, with the readable cells in a form that needs no options."""
        cells = self.as_written()
        cells[readable] = canonical
        cells[self.empty] = None
        return cells

    def _as_labels(self) -> Array:
        missing = set(map(_missing_word_of, self._missing_shapes))
        if self._na_is_a_country_code():
            missing.remove("NA")
        for word in [word for word in missing if word.casefold() in _ALWAYS_LABELS]:
            missing.remove(word)
            self._conventions.kept_words.setdefault(word, {})[self._name] = None
        if doubtful := missing - _ALWAYS_MISSING:
            # These stay labels, unless the file marks its missing numbers in the same way.
            self._conventions.require_complete()
            doubtful -= self._conventions.missing_words
            labels = self._counts.keys() - self._missing_shapes
            if not all(re.fullmatch("[A-Z]{2,5}", label) for label in labels):
                doubtful.discard("NA")  # beside EMEA and APAC it is a region; beside words it is not
            if "+" in labels:
                doubtful |= {"-"}
            missing -= doubtful
        # Equal labels share one string.
        shared = dict.fromkeys(missing)
        return np.array([shared.setdefault(cell, cell) for cell in self._text.split(SEPARATOR)], dtype=object)

    def _na_is_a_country_code(self) -> bool:
        """Return whether NA stands among other two-letter codes, where it is likely to mean Namibia."""
        labels = self._counts.keys() - self._missing_shapes
        codes = sum(re.fullmatch("[A-Z]{2}", label) is not None for label in labels)
        return "NA" in self._counts and codes > 0 and codes >= len(labels) / 2
