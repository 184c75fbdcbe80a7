"""Guesses a column's statistical type from its values and its name. docs/input.md lists the rules."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppl.contract import Array, StatType
from ppl.data.values.frames import normalize_dtype
from ppl.data.values.labels import Label, LabelIndex, as_number, to_label
from ppl.data.values.text_column import TextColumn
from ppl.errors import Concern, Error, Remedy, WarningKind, warn

# The thresholds in this file are judgments, and no tuning is recorded. A user can override any guess.
_MAX_NUMERIC_LEVELS = 10  # whole numbers with this few values are labels; it covers a 1 to 10 rating
_MAX_LABELS = 1000  # with more, a column is likely to be names or free text
_MIN_ROWS = 10  # fewer rows are too little evidence that a column is a key, or skewed
_MAX_ADVISED_WORDS = 20
_GENOTYPE = re.compile(r"(?:([a-z])\1)+", re.IGNORECASE)  # such as Aa and AA, in which case has a meaning
_BEYOND_A_LIMIT = re.compile(
    r"^[<>≤≥] ?[a-z]|\b(lo[dq]|bdl|bql|below|above|trace|(un|not? ?)detect\w*)\b", re.I
)
_CODE_NAME = re.compile(r"(?i:(^|[\W_])(id|key|code|zip|zipcode|postcode|fips))$|[a-z]I[dD]$")
_TIME_NAME = re.compile(r"(^|[\W_])(t|time|second|minute|hour|day|week|month|year|age|step)s?($|[\W_])", re.I)


class Guess(NamedTuple):
    """A guessed statistical type, with the reason that is shown to the user."""

    stattype: StatType | None  # None sets the column aside
    reason: str
    order: tuple[Label, ...] = ()  # an ordinal column's labels, lowest first; empty if they sort by value


_DATES_GUESS = Guess(StatType.NUMERICAL, "dates, modeled as time")


def guess_stattype(
    column: pd.Series, order: Sequence[Label] = (), is_shared: Callable[[list[str]], bool] = lambda _: False
) -> Guess:
    """Guess how to model a column, from its values and its name but not its dtype.

    `order` holds the categories, if the column was loaded from an ordered categorical. Warnings and reasons
    refer to a row by its entry in the column's index. `is_shared` says whether another column has any of
    some words as a label, so that no warning advises emptying them everywhere.
    """
    column = normalize_dtype(column)
    if order and _guess_labels(column).stattype and _fits_order(column, order):
        return Guess(StatType.ORDINAL, "an ordered categorical", tuple(order))
    kind = column.dtype.kind
    if kind in "if":
        return _guess_numbers(column, column.to_numpy(np.float64, na_value=np.nan))
    if not column.count():
        return Guess(StatType.NUMERICAL, "no values")
    if kind == "M":
        return _DATES_GUESS
    if kind == "b":
        return _guess_labels(column)
    cells = TextColumn.from_series(column)
    try:
        if cells.mostly_numbers():
            strays = np.isnan(cells.numbers) & ~cells.empty
            if cells.sides.any() and not strays.any() and not _has_few_levels(column, cells.sides != 0):
                guess = _guess_measurements(cells.numbers[~cells.empty])
                return guess._replace(
                    reason=f"{guess.reason}; {np.count_nonzero(cells.sides)} cells censored"
                )
            if strays.any() or cells.sides.any():
                return _guess_mixed(
                    column, strays if strays.any() else cells.sides != 0, "numbers", is_shared
                )
            return _guess_numbers(column, cells.numbers)
        if cells.mostly_dates():
            strays = np.isnat(cells.dates) & ~cells.empty
            return _guess_mixed(column, strays, "dates", is_shared) if strays.any() else _DATES_GUESS
    except Error as ambiguity:
        _warn_of_setting_aside(column, f". {ambiguity}")
        return Guess(None, str(ambiguity))
    _warn_of_near_repeats(column)
    return _guess_labels(column)


def _fits_order(column: pd.Series, order: Sequence[Label]) -> bool:
    """Return whether every value is one of the categories, and warn if the table has gained another."""
    categories = LabelIndex(order)
    for label in map(to_label, column.dropna().unique()):
        if categories.find(label) is None:
            warn(
                f"Column {column.name!r} was loaded with ordered categories, but now also has {label!r}, so "
                "their order is not used. To give a new one, declare it ORDINAL (lowest, ..., highest)."
            )
            return False
    return True


def _guess_numbers(column: pd.Series, numbers: Array) -> Guess:
    values = numbers[~np.isnan(numbers)]
    if np.isinf(values).any():
        reason = f"numbers, but row {column.index[np.isinf(numbers)][0]} is infinite"
        _warn_of_setting_aside(
            column, f": it has {reason}. To model it, ", Remedy.option("missing", "inf|-inf")
        )
        return Guess(None, reason)
    levels, repeats = np.unique(values, return_counts=True)
    count, distinct = len(values), len(levels)
    if distinct < 2:
        return Guess(StatType.NUMERICAL, "a single value" if count else "no values")
    whole = bool((values == np.round(values)).all())
    name = str(column.name)
    if whole and _CODE_NAME.search(name):
        labels = _guess_labels(column[~np.isnan(numbers)])
        return Guess(labels.stattype, f"named as a code; {labels.reason}")
    counts_rows = (
        values[0] in (0, 1) and count == len(numbers) >= 2 * _MIN_ROWS and (np.diff(values) == 1).all()
    )
    if counts_rows and not _TIME_NAME.search(name):
        return Guess(None, "a key: it numbers the rows")
    if distinct == 2 < count:
        return Guess(StatType.NOMINAL, "2 distinct values")
    # Levels lie close together or all recur. Many zeros and a few scattered amounts do neither.
    are_levels = levels[-1] <= levels[0] + 2 * _MAX_NUMERIC_LEVELS or repeats.min() >= 3
    if whole and are_levels and distinct <= min(_MAX_NUMERIC_LEVELS, count / 3):
        # Text such as '$5' or 'NA' is a label as it is written, and has no value to be sorted by.
        sortable = all(as_number(to_label(value)) is not None for value in column.dropna().unique())
        stattype = StatType.ORDINAL if sortable else StatType.NOMINAL
        return Guess(stattype, f"only {distinct} distinct whole numbers")
    return _guess_measurements(values)


def _guess_measurements(values: Array) -> Guess:
    distinct = len(pd.unique(values))
    if len(values) >= _MIN_ROWS and values.min() > 0:
        skewness = _skewness(values)
        if skewness > 1 and abs(_skewness(np.log(values))) < skewness:
            return Guess(StatType.MAGNITUDE, f"{distinct} distinct positive numbers, skewed to the right")
    return Guess(StatType.NUMERICAL, f"{distinct} distinct numbers")


def _skewness(values: Array) -> float:
    scaled = values / np.abs(values).max()
    deviations = scaled - scaled.mean()
    variance = np.mean(deviations**2)
    return float(np.mean(deviations**2 * deviations) / variance**1.5) if variance else 0.0


def _guess_labels(column: pd.Series) -> Guess:
    count, distinct = column.count(), column.nunique()
    if count >= _MIN_ROWS and distinct >= 0.9 * count:
        return Guess(None, f"a key: {distinct} distinct values in {count} rows")
    if distinct > _MAX_LABELS or distinct > max(2 * _MIN_ROWS, count / 2):
        return Guess(None, f"too many labels to learn from: {distinct} in {count} rows")
    return Guess(StatType.NOMINAL, f"{distinct} distinct labels" if distinct > 1 else "a single value")


def _has_few_levels(column: pd.Series, strays: Array) -> bool:
    return column[~strays].nunique() <= _MAX_NUMERIC_LEVELS and column.nunique() <= column.count() / 3


def _guess_mixed(
    column: pd.Series, strays: Array, kind: str, is_shared: Callable[[list[str]], bool]
) -> Guess:
    """Guess for a column of numbers or dates with stray words, which must not silently become missing."""
    words, few_levels = column[strays], _has_few_levels(column, strays)
    more = f" (and {len(words) - 1} more)" if len(words) > 1 else ""
    reason = f"{kind}, but row {words.index[0]}{more} has {words.iloc[0][:60]!r}"
    advice, remedy = _advice(str(column.name), words.unique().tolist(), is_shared)
    text = f": it has {reason}. To model it as {kind}, {advice}"
    if few_levels:
        warn(Concern(f"Column {column.name!r} is taken as labels{text}", remedy, columns=(str(column.name),)))
    else:
        _warn_of_setting_aside(column, text, remedy)
    return Guess(StatType.NOMINAL if few_levels else None, reason)


def _warn_of_setting_aside(column: pd.Series, text: str, remedy: Remedy | None = None) -> None:
    warn(
        Concern(
            f"Column {column.name!r} is set aside{text}", remedy, WarningKind.SET_ASIDE, (str(column.name),)
        )
    )


def _advice(name: str, words: list[str], is_shared: Callable[[list[str]], bool]) -> tuple[str, Remedy | None]:
    """Say how to be rid of stray words. Only those that hold no value may be made empty."""
    if any(_BEYOND_A_LIMIT.search(word) for word in words):
        return "write each such cell with its limit, as in <0.5.", None
    if len(words) > _MAX_ADVISED_WORDS or any(len(word) > 60 or re.search(r"\d", word) for word in words):
        return "correct those cells.", None
    if is_shared(words) or any("|" in word for word in words):
        column, codes = (
            name.replace('"', '""'),
            ", ".join("'" + one.replace("'", "''") + "'" for one in words),
        )
        clause = f'give the population the clause SET MISSING OF "{column}" TO ({codes}).'
        return "correct the data or ", Remedy(clause, "missing", name, tuple(words))
    return "correct the data or ", Remedy.option("missing", "|".join(words))


def _warn_of_near_repeats(column: pd.Series) -> None:
    """Warn of labels that were probably meant as one, such as 'Dream', 'dream' and 'Dream.'."""
    labels = column.dropna().unique()
    first: dict[str, str] = {}
    for label in labels if len(labels) <= _MAX_LABELS else ():
        plain = unicodedata.normalize("NFKC", label).strip().rstrip(".")
        folded = plain if _GENOTYPE.fullmatch(plain) else plain.casefold()
        if first.setdefault(folded, label) != label:
            warn(
                f"Column {column.name!r} has both {first[folded]!r} and {label!r}, which count as different "
                "labels. If they are the same, correct the data."
            )
            return
