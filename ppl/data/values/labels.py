"""Normalizes, sorts and looks up the labels of a nominal or ordinal variable."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Label: TypeAlias = bool | int | float | str

_INTEGER = re.compile(r"[-+]?[0-9]{1,400}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def to_label(value: Any) -> Label:
    """Convert a value to a JSON-safe label that ignores its type: 1.0 is 1, and a time is ISO text in UTC."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal) and math.isfinite(value):
        return int(float(value)) if float(value).is_integer() and abs(float(value)) < 2**63 else float(value)
    if isinstance(value, datetime.date | np.datetime64):
        time = pd.Timestamp(value)
        return str(time.tz_convert(None) if time.tz else time).removesuffix(" 00:00:00")
    return str(value)


def label_sort_key(label: Label) -> tuple[bool, float, str]:
    """Return a key that sorts numbers by size, even if written as text, and then the rest by code point."""
    number = as_number(label)
    return number is None, number or 0, str(label)


def as_number(label: Label) -> float | None:
    """Return the number or truth value that a label is or spells, or None if it is other text."""
    if not isinstance(label, str):
        return label
    text = label.strip().lower()
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else {"true": True, "false": False}.get(text)


class LabelIndex:
    """Finds a label's code, which is its position. The number 7 matches '7', but '7' does not match '007'."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self._codes = {label: code for code, label in enumerate(labels)}
        self._codes_of_numerals: dict[float | None, int | None] = {}
        for code, label in enumerate(labels):
            if isinstance(label, str):
                number = as_number(label)
                self._codes_of_numerals[number] = None if number in self._codes_of_numerals else code

    def find(self, label: Label) -> int | None:
        """Return the code of the label, or None if it is unknown or matches several."""
        if label in self._codes:
            return self._codes[label]
        if not isinstance(label, str):
            return self._codes_of_numerals.get(label)
        number = as_number(label)
        return self._codes.get(unicodedata.normalize("NFC", label) if number is None else number)
