"""Converts between a user's values (labels, dates, numbers) and the float64 arrays that GPMs work with."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array, StatType, Variable
from ppl.data.values.censoring import stand_ins, with_stand_ins
from ppl.data.values.dates import TIME_DTYPE
from ppl.data.values.frames import normalize_dtype
from ppl.data.values.labels import Label, LabelIndex, as_number, label_sort_key, to_label
from ppl.data.values.scalars import is_empty
from ppl.data.values.text_column import TextColumn
from ppl.errors import Error, suggest

_MICROSECONDS = {"day": 86_400_000_000, "second": 1_000_000, "millisecond": 1_000, "microsecond": 1}
_MICROSECONDS_PER_DAY = _MICROSECONDS["day"]
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # the years 1 to 9999, in days since 1970
_MAX_LISTED_LABELS = 10  # in a message


@dataclass(frozen=True)
class Codec:
    """Encodes the values of one variable as floats, and decodes them again.

    A label becomes its position among the variable's labels, a time becomes days since 1970, and a missing
    value becomes NaN. The labels of an ordinal variable run from lowest to highest.
    """

    variable: Variable
    time_step: str | None = None  # for a column of times, what its draws are rounded to
    order: tuple[
        Label, ...
    ] = ()  # as it was given for an ordinal variable; empty if its labels sort by value

    @classmethod
    def for_variable(cls, variable: Variable) -> "Codec":
        """Return the codec of a variable that is declared, and not derived from a column."""
        return cls(replace(variable, labels=tuple(map(to_label, variable.labels))))

    @classmethod
    def for_column(
        cls,
        column: pd.Series,
        stattype: StatType,
        earlier: "Codec | None" = None,
        order: Sequence[Label] = (),
    ) -> "Codec":
        """Return the codec for a column that is to be modeled as `stattype`.

        `earlier` is the column's codec from before the table changed. If the column is nominal, those labels
        keep their codes, and new ones follow them. If it is ordinal, its labels are those of `order`, or
        without one the earlier and the new labels sorted by value, so that codes may change.
        """
        column = normalize_dtype(column)
        variable = Variable(str(column.name), StatType(stattype))
        step = _time_step(column, from_text=not variable.stattype.has_labels)
        if earlier is not None and not column.count():
            step = earlier.time_step
        if variable.stattype is StatType.ORDINAL:
            present = cls(variable, step).with_labels(column.dropna().unique())
            return present._in_given_order(order) if order else present._in_order_of_value(earlier)
        if variable.stattype != StatType.NOMINAL:
            if step and variable.stattype != StatType.NUMERICAL:
                raise Error(
                    f"Column {column.name!r} holds dates, so it cannot be {stattype}. Make it numerical."
                )
            if column.dtype.kind == "O" and not step and variable.stattype is not StatType.COUNTS:
                cells = TextColumn.from_series(column, expects_numbers=True)
                if cells.sides.any():
                    variable = replace(variable, censored=stand_ins(cells.numbers, cells.sides))
            return cls(variable, step)
        if earlier is not None and earlier.variable.labels and earlier.time_step is None:
            step = None  # the earlier labels need not be times
        known = cls(replace(variable, labels=earlier.variable.labels if earlier else ()), step)
        return known.with_labels(sorted(map(to_label, column.dropna().unique()), key=label_sort_key))

    def with_labels(self, extra: Iterable[Any]) -> "Codec":
        """Return a codec that also knows the `extra` labels, with codes after the existing ones."""
        labels = (to_label(value) for value in extra if not is_empty(value))
        new = dict.fromkeys(label for label in labels if self._index.find(label) is None)
        return replace(self, variable=replace(self.variable, labels=(*self.variable.labels, *new)))

    def with_labels_in_order(self, extra: Iterable[Any]) -> "Codec":
        """Return a codec that also knows the `extra` labels, each at its place if the variable is ordinal.

        A label outside a given order is an error. Among labels that sort by value, one that has no value,
        such as a word among numbers, makes the variable nominal.
        """
        if self.variable.stattype is not StatType.ORDINAL:
            return self.with_labels(extra)
        if self.order:
            for label in extra:
                self.encode_value(label)
            return self
        extended = self.with_labels(extra)
        if all(map(self._has_value, extended.variable.labels)):
            return extended._in_order_of_value()
        return replace(extended, variable=replace(extended.variable, stattype=StatType.NOMINAL))

    @cached_property
    def sorts_by_value(self) -> bool:
        """Whether the labels are numbers, truth values or times, and run from the least to the greatest."""
        labels = self.variable.labels
        return all(map(self._has_value, labels)) and list(labels) == sorted(labels, key=label_sort_key)

    def rank(self, value: Any) -> float:
        """Return the place of a value in an ordinal variable's order, to be compared with encoded values.

        That is its code. If the labels sort by value, it may also be a value between two of them, such as
        the grade 2.5, whose place is halfway between their codes.
        """
        if value in (-np.inf, np.inf) and self.sorts_by_value:
            return float(value)
        label = self._label(value)
        if self._index.find(label) is None and self.sorts_by_value and self._has_value(label):
            return bisect(self.variable.labels, label_sort_key(label), key=label_sort_key) - 0.5
        return self.encode_value(value)

    def encode(self, column: pd.Series, check_support: bool = True) -> Array:
        """Return the column as float64, or raise an Error that names the first row that cannot be encoded.

        `check_support=False` lets through numbers that the type rules out, such as a count of -1.
        """
        column = normalize_dtype(column)
        if self.variable.stattype.has_labels:
            positions, values = pd.factorize(column)
            found = [self._find(value) for value in values]
            codes = np.array([-1 if code is None else code for code in found] + [np.nan], dtype=float)[
                positions
            ]
            if None in found:
                self._refuse_rows(
                    column, codes == -1, self._unknown_label_complaint(values[found.index(None)])
                )
            return codes
        numbers, unreadable = self._numbers(column)
        self._refuse_rows(
            column, unreadable, f"{self._unreadable_complaint} Correct it, or pass it as the option missing."
        )
        if check_support and self.variable.stattype == StatType.MAGNITUDE:
            self._refuse_rows(
                column, numbers <= 0, "but a magnitude must be above 0. Make the column numerical."
            )
        if check_support and self.variable.stattype == StatType.COUNTS:
            wrong = (numbers < 0) | (numbers > np.floor(numbers))
            self._refuse_rows(column, wrong, "but counts must be 0, 1, 2, ... Make the column numerical.")
        return numbers

    def encode_value(self, value: Any) -> float:
        """Encode one value, such as that of a condition, without checking that it is in the support."""
        if is_empty(value):
            return np.nan
        name = self.variable.name
        if not pd.api.types.is_scalar(value):
            raise Error(f"{name!r} takes one value, not a {type(value).__name__}.")
        if self.variable.stattype.has_labels:
            code = self._find(value)
            if code is None:
                raise Error(
                    f"{name!r} was given {_format_value(value)}, {self._unknown_label_complaint(value)}"
                )
            return float(code)
        if self.time_step is None and isinstance(value, int | float) and abs(value) < 1e308:
            return float(value)
        numbers, _ = self._numbers(normalize_dtype(pd.Series([value], name=name, dtype=object)))
        if not np.isfinite(numbers[0]):
            raise Error(f"{name!r} was given {_format_value(value)}, {self._unreadable_complaint}")
        return float(numbers[0])

    def decode(self, values: Array) -> Any:
        """Convert encoded values to a pandas array of the user's own type, in which NaN is missing."""
        values = np.asarray(values, dtype=np.float64)
        empty = np.isnan(values)
        if self.variable.stattype.has_labels:
            decoded = self._labels.take(np.where(empty, -1, values).astype(np.intp), allow_fill=True)
        elif self.time_step:
            step = _MICROSECONDS[self.time_step]
            days = np.clip(np.where(empty, 0, values), _FIRST_DAY, _LAST_DAY)
            times = (np.rint(days * (_MICROSECONDS_PER_DAY / step)).astype(np.int64) * step).view(TIME_DTYPE)
            return pd.array(np.where(empty, np.datetime64("NaT", "us"), times))
        elif self.variable.stattype == StatType.COUNTS and _are_integers(values[~empty]):
            decoded = pd.arrays.IntegerArray(np.where(empty, 0, values).astype(np.int64), empty)
        else:
            return pd.Series(values).array
        if decoded.dtype.kind in "bi" and not empty.any():
            return pd.Series(decoded.to_numpy(decoded.dtype.numpy_dtype)).array
        return decoded

    def to_json(self) -> dict[str, Any]:
        """Return the record that is saved in the database. Its keys are part of the file format."""
        optional = {"order": list(self.order), "censored": list(map(list, self.variable.censored))}
        return {
            "name": self.variable.name,
            "stattype": self.variable.stattype.value,
            "labels": list(self.variable.labels),
            "time_step": self.time_step,
        } | {key: value for key, value in optional.items() if value}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Codec":
        """Rebuild a codec from the record that `to_json` returned."""
        censored = tuple(map(tuple, saved.get("censored", ())))
        variable = Variable(saved["name"], StatType(saved["stattype"]), tuple(saved["labels"]), censored)
        return cls(variable, saved["time_step"], tuple(saved.get("order", ())))

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self.variable.labels)

    @cached_property
    def _labels(self) -> Any:
        """The labels, as an array that can hold a missing value."""
        if self.time_step:
            return pd.array(np.array(self.variable.labels, dtype=TIME_DTYPE))
        labels = pd.Series(self.variable.labels, dtype=object)
        if any(isinstance(label, str) for label in labels):
            return labels.infer_objects().array
        typed = normalize_dtype(labels)
        return typed.astype({"b": "boolean", "i": "Int64"}.get(typed.dtype.kind, typed.dtype)).array

    @property
    def _unreadable_complaint(self) -> str:
        return f"which is not {'a date, such as 2024-01-31' if self.time_step else 'a finite number'}."

    def _has_value(self, label: Label) -> bool:
        """Return whether a label is a time among times, or else a number or a truth value."""
        return not np.isnat(self._time(label)) if self.time_step else as_number(label) is not None

    def _in_order_of_value(self, earlier: "Codec | None" = None) -> "Codec":
        name, labels = self.variable.name, self.variable.labels
        if not all(map(self._has_value, labels)):
            raise Error(
                f"Column {name!r} holds text, which has no order of its own. Declare it as ORDINAL "
                f"{_format_order(labels)}, with these labels rearranged from lowest to highest."
            )
        if earlier is not None and bool(earlier.time_step) == bool(self.time_step):
            labels = self.with_labels(filter(self._has_value, earlier.variable.labels)).variable.labels
        return replace(
            self, variable=replace(self.variable, labels=tuple(sorted(labels, key=label_sort_key)))
        )

    def _in_given_order(self, order: Sequence[Label]) -> "Codec":
        labels = tuple(map(self._like_own_labels, order))
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise Error(
                f"The order of {self.variable.name!r} has {_format_value(repeated[0])} more than once."
            )
        return replace(self, variable=replace(self.variable, labels=labels), order=tuple(order))

    def _like_own_labels(self, label: Label) -> Label:
        """Convert a label of a given order to the column's type, so that results have that type too."""
        own = self.variable.labels
        if (code := self._find(label)) is not None:
            return own[code]
        if self.time_step:
            if not self._has_value(label):
                raise Error(
                    f"The order of {self.variable.name!r} has {_format_value(label)}, "
                    f"{self._unreadable_complaint}"
                )
            return self._label(label)
        if own and isinstance(own[0], str):
            return str(label)
        number = as_number(label)
        return to_label(number) if own and number is not None else label

    def _time(self, label: Label) -> np.datetime64:
        return TextColumn.from_series(pd.Series([str(label)], name=self.variable.name)).dates[0]

    def _label(self, value: Any) -> Label:
        """Convert a value to a label. Among times, text that spells a time becomes the label of that time."""
        if self.time_step and isinstance(value, str) and not np.isnat(time := self._time(value)):
            return to_label(time)
        return to_label(value)

    def _find(self, value: Any) -> int | None:
        return self._index.find(self._label(value))

    def _unknown_label_complaint(self, value: Any) -> str:
        hint = suggest(str(to_label(value)), map(str, self.variable.labels))
        if not self.order:
            return f"which is not one of its labels.{hint}"
        return (
            f"which is not in its order {_format_order(self.variable.labels)}.{hint} To add a label, list "
            "them all with SET STATTYPE OF ... TO ORDINAL (...)."
        )

    def _numbers(self, column: pd.Series) -> tuple[Array, Array]:
        """Return a normalized column as floats, and a mask of the cells that are present but unreadable."""
        kind, empty = column.dtype.kind, column.isna().to_numpy()
        if kind == "O":
            cells = TextColumn.from_series(column, expects_numbers=True)
            numbers, empty = _days(cells.dates) if self.time_step else cells.numbers, cells.empty
            if self.variable.stattype is StatType.COUNTS:
                numbers = np.where(cells.sides, np.nan, numbers)
            elif not self.time_step:
                numbers = with_stand_ins(numbers, cells.sides, self.variable.censored)
        elif (kind == "M") != bool(self.time_step):
            numbers = np.full(len(column), np.nan)
        elif kind == "M":
            numbers = _days(column.to_numpy())
        else:
            numbers = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        return numbers, ~np.isfinite(numbers) & ~empty

    def _refuse_rows(self, column: pd.Series, wrong: Array, complaint: str) -> None:
        if wrong.any():
            first, count = int(wrong.argmax()), int(wrong.sum())
            raise Error(
                f"Row {column.index[first]}{f' (and {count - 1} more)' if count > 1 else ''} of column "
                f"{self.variable.name!r} has {_format_value(column.iloc[first])}, {complaint}"
            )


def _format_value(value: Any) -> str:
    return repr(value[:100] if isinstance(value, str) else to_label(value))


def _format_order(labels: Sequence[Label]) -> str:
    """Write the first few labels as a statement lists them."""
    shown = [
        "'" + label[:100].replace("'", "''") + "'" if isinstance(label, str) else str(label)
        for label in labels[:_MAX_LISTED_LABELS]
    ]
    return f"({', '.join(shown)}{', ...' * (len(labels) > len(shown))})"


def _are_integers(values: Array) -> bool:
    return bool(((np.abs(values) < 2**63) & (values == np.floor(values))).all())


def _days(times: Array) -> Array:
    return np.where(np.isnat(times), np.nan, times.view(np.int64) / _MICROSECONDS_PER_DAY)


def _time_step(column: pd.Series, from_text: bool) -> str | None:
    """Return the longest unit of which all the column's times are multiples, or None if it has no times."""
    if column.dtype.kind == "M":
        times = column.to_numpy()
    elif from_text and column.dtype.kind == "O" and (cells := TextColumn.from_series(column)).mostly_dates():
        times = cells.dates
    else:
        return None
    ticks = times[~np.isnat(times)].view(np.int64)
    return next(name for name, step in _MICROSECONDS.items() if not (ticks % step).any())
