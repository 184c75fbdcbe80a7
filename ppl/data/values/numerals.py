"""Parses numbers as people write them: 1,234.5, 1.234,5, $12, 12 %, (12).

A column has few shapes, a shape being a cell with each digit replaced by 9. Only the shapes are parsed one
by one; the cells are then converted all together.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.data.values.conventions import FileConventions

SEPARATOR = "\0"  # joins a column's cells into one string; it is removed from all input

_TO_SHAPE = str.maketrans("012345678", "9" * 9)
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋％", "0123456789.,-+%")
_SPACES = " \xa0\u202f\u2009"
_CURRENCY = (
    r"(?:US|R|A|C|NZ|HK)?\$|[€£¥￥₹₽₩₪₺₫₴₦฿¢]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|BRL|SEK|NOK|DKK|kr|zł|Kč"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+−–(]?)(?:(?P<before>{_CURRENCY})[{_SPACES}]*)?(?P<late_sign>[-−(]?)"
    rf"(?P<digits>[9.,](?:[9.,'’{_SPACES}]*[9.,])?)(?P<exponent>[eE][-+]?9{{1,3}})?"
    rf"(?:[{_SPACES}]*(?P<after>{_CURRENCY}|[%‰]))?(?P<close>[-)]?)"
)
_DIGITS = {
    decimal: re.compile(
        rf"(?:9+|9{{1,3}}([{group}'’{_SPACES}])(?:999\1)*999|9{{1,2}}(?:{group}99)+{group}999)"
        rf"(?:[{decimal}]9+)?|[{decimal}]9+{bare_point}"
    )
    for decimal, group, bare_point in ((".", ",", r"|9+\."), (",", r"\.", ""))
}
_SIGNS = {("", ""), ("+", ""), ("-", ""), ("−", ""), ("–", ""), ("(", ")"), ("", "-")}  # before and after
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_MAX_NUMBER_LENGTH = 400  # characters; the largest float64 has 309 digits
_MAX_EXACT_INTEGER = 2**53  # a float64 holds every integer up to this


class _NumberForm(NamedTuple):
    """How the cells of one shape write a number."""

    decimals: str  # the decimal marks under which the shape is a number
    unit: str = ""
    whole: bool = False  # digits alone, with no mark


def with_ascii_digits(text: str) -> str:
    """Replace the full-width digits and signs of East Asian text with their ASCII equivalents."""
    return text if text.isascii() else text.translate(_FROM_FULL_WIDTH)


def shapes_of(text: str) -> list[str]:
    """Return the shape of each cell of `text`, whose cells are joined by SEPARATOR."""
    return text.translate(_TO_SHAPE).split(SEPARATOR)


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with either a point or a comma as the decimal mark."""
    return _number_form(cell.translate(_TO_SHAPE)) is not None


def decimal_marks(cell: str) -> str:
    """Return the decimal marks under which the cell is a number: '.', ',', both or neither."""
    form = _number_form(cell.translate(_TO_SHAPE))
    return form.decimals if form else ""


@lru_cache(maxsize=4096)
def _number_form(shape: str) -> _NumberForm | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= _MAX_NUMBER_LENGTH else None
    if match is None:
        return _NumberForm(".,") if _INFINITY.fullmatch(shape) else None
    signs = match["sign"] + match["late_sign"], match["close"]
    if signs not in _SIGNS or (match["before"] and match["after"]):
        return None
    decimals = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(match["digits"]))
    if match["exponent"] and match["digits"].strip("9") in (".", ","):
        decimals = match["digits"].strip("9")
    whole = not match["digits"].strip("9")
    return _NumberForm(decimals, match["before"] or match["after"] or "", whole) if decimals else None


class NumericCells:
    """The cells of a column that are numbers, under the column's usual unit and decimal mark.

    `text` holds all the column's cells, `shapes` their shapes, and `counts` the number of cells of each
    shape. `decimal` is the user's choice of decimal mark, if any.
    """

    def __init__(self, text: str, shapes: list[str], counts: Counter[str], decimal: str | None) -> None:
        self._text, self._shapes = text, shapes
        forms = {shape: form for shape in counts if (form := _number_form(shape))}
        # A column has one unit and one decimal mark. Cells that depart from the usual are not numbers.
        units: Counter[str] = Counter()
        marks = Counter(dict.fromkeys(decimal or ".,", 0))
        for shape, form in forms.items():
            units[form.unit] += counts[shape]
            marks.update({mark: counts[shape] for mark in form.decimals if mark in marks})
        self._unit = next((unit for unit, _ in units.most_common() if unit), "")
        allowed = {self._unit, ""}
        if self._unit in ("%", "‰") and units[""]:  # is 0.5 beside 50% a half or half a percent?
            allowed = {units.most_common(1)[0][0]}
        self._decimals = [mark for mark, count in marks.items() if count == max(marks.values())]
        self._forms = {
            shape: form
            for shape, form in forms.items()
            if form.unit in allowed and self._decimals[0] in form.decimals
        }
        self.count = sum(counts[shape] for shape in self._forms)
        self._whole_count = sum(counts[shape] for shape, form in self._forms.items() if form.whole)
        self.others = [shape for shape in counts if shape not in self._forms]

    def readable(self) -> Array:
        """Return a mask of the column's cells that are numbers."""
        if not self.others:
            return np.ones(len(self._shapes), dtype=bool)
        return np.fromiter(map(self._forms.__contains__, self._shapes), bool, len(self._shapes))

    def are_codes(self) -> bool:
        """Return whether reading the cells as numbers would lose digits, as for 007 or beyond 64 bits."""
        if self._whole_count < self.count / 2:
            return False
        padded = SEPARATOR + self._text + SEPARATOR
        if re.search(r"\x000[0-9]+\x00", padded):
            return True
        long = all(form.whole for form in self._forms.values()) and max(map(len, self._forms)) > 18
        return long and any(int(digits[:20]) >= 2**63 for digits in re.findall(r"[0-9]{19,}", padded))

    def canonical_text(self, column: str, conventions: FileConventions) -> list[str]:
        """Return the readable cells as Python writes numbers, so that ($1,234.5) becomes -1234.5."""
        text = self._text
        if self.others:
            text = SEPARATOR.join(np.array(text.split(SEPARATOR), dtype=object)[self.readable()])
        decimal = self._decimal(text, column, conventions)
        replacements = dict.fromkeys([self._unit, *_SPACES, *"'’)", "," if decimal == "." else "."], "")
        replacements |= {decimal: ".", "(": "-", "−": "-", "–": "-"}
        written = "".join(self._forms)
        for old, new in replacements.items():
            if old and old != new and old in written:
                text = text.replace(old, new)
        cells = text.split(SEPARATOR) if self.count else []
        if any(shape.endswith("-") for shape in self._forms):
            return ["-" + cell[:-1] if cell.endswith("-") else cell for cell in cells]
        return cells

    def values(self, column: str, conventions: FileConventions) -> Array:
        """Return the readable cells as int64 if all are written as integers, or else as float64."""
        cells = self.canonical_text(column, conventions)
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        largest = np.abs(values).max(initial=0)
        digits = "".join(cells)
        if largest >= 2**63 or any(mark in digits for mark in ".eE"):
            return values
        return values.astype(np.int64) if largest < _MAX_EXACT_INTEGER else np.array(list(map(int, cells)))

    def _decimal(self, text: str, column: str, conventions: FileConventions) -> str:
        marked = [shape for shape in self._forms if "." in shape or "," in shape]
        if not marked:
            return self._decimals[0]
        if len(self._decimals) == 1:
            decimal = self._decimals[0]
        elif any(len(self._forms[shape].decimals) == 1 for shape in marked):
            return "."  # as many cells of one kind as of the other, which are left unread
        elif fraction := re.search(r"(?<![0-9.,])0([.,])", text):  # no group of thousands is a lone 0
            decimal = fraction[1]
        else:
            example = next(cell for cell in text.split(SEPARATOR) if "." in cell or "," in cell)
            return conventions.choose_decimal(
                column, example, bool(self._unit) or len(marked) < len(self._forms)
            )
        conventions.decimals.add(decimal)
        return decimal
