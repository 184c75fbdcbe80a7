"""The labels of a nominal variable: their JSON-safe form, their order, and which values mean which."""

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
    """The same label whatever the type: 1.0 is 1, and a time is its ISO text in UTC."""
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


def order(label: Label) -> tuple[bool, float, str]:
    """Numbers by size, also when written as text, and then the rest by code point."""
    number = _as_number(label)
    return number is None, number or 0, str(label)


def _as_number(label: Label) -> float | None:
    if not isinstance(label, str):
        return label
    text = label.strip().lower()
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else {"true": True, "false": False}.get(text)


class LabelIndex:
    """Finds the code of a value. Text and numbers match each other, but '7' does not match '007'."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self._codes = {label: code for code, label in enumerate(labels)}
        self._codes_of_numerals: dict[float | None, int | None] = {}
        for code, label in enumerate(labels):
            if isinstance(label, str):
                number = _as_number(label)
                self._codes_of_numerals[number] = None if number in self._codes_of_numerals else code

    def find(self, label: Label) -> int | None:
        if label in self._codes:
            return self._codes[label]
        if not isinstance(label, str):
            return self._codes_of_numerals.get(label)
        number = _as_number(label)
        return self._codes.get(unicodedata.normalize("NFC", label) if number is None else number)
