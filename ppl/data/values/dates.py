"""Dates as people write them. Each shape of cell, such as 99/99/9999, is read with one strptime format."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data.values.conventions import Conventions
from ppl.data.values.numerals import SEPARATOR
from ppl.errors import warn

TIME = np.dtype("datetime64[us]")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FIRST, _SECOND = "{first}", "{second}"  # the day and the month, in an order yet to be settled
# Each layout of a date, with what its runs of digits stand for.
_LAYOUTS = (
    (r"9999([-/.])99?\1(?:99?)", ("%Y", "%m", "%d")),
    (r"9999年99?月99?日", ("%Y", "%m", "%d")),
    (r"99?([-/]|\. ?)99?\1(?:9999)", (_FIRST, _SECOND, "%Y")),
    (r"99?([-/])99?\1(?:99)|99\.99\.99", (_FIRST, _SECOND, "%y")),
    (rf"99?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[.,]?[-/ ]?9999", ("%d", "%Y")),
    (rf"99?[-/ ]?{_MONTH}[-/ ]?99", ("%d", "%y")),
    (rf"{_MONTH}\.?[- ]99?(?:st|nd|rd|th)?,?[- ]9999", ("%d", "%Y")),
    (rf"{_MONTH}[- ]9999", ("%Y",)),
    (r"9999-99", ("%Y", "%m")),
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = re.compile(
    r"(?:T|,? +)(?P<clock>99?:99(?::99(?:[.,]9{1,9})?)?)(?P<half>\s?[ap]m)?"
    r"(?:(?P<utc> ?(?:Z|UTC|GMT))|(?P<gap> ?)(?P<offset>[-+]99(?::?99)?))?$",
    re.IGNORECASE,
)
_LONGEST_DATE = 60
_LAST_TWO_DIGIT_YEAR = 2039


@lru_cache(maxsize=4096)
def _format(shape: str) -> str | None:
    if len(shape) > _LONGEST_DATE or "99" not in shape:
        return None
    clock = _CLOCK.search(shape)
    date = shape[: clock.start()] if clock else shape
    fields = next((f for layout, f in _LAYOUTS if re.fullmatch(f"{_WEEKDAY}(?:{layout})", date, re.I)), None)
    if fields is None:
        return None
    date = re.sub(_MONTH, lambda month: "%b" if len(month[0]) == 3 else "%B", date, flags=re.IGNORECASE)
    date = _fill(date, fields)
    if clock is None:
        return date
    time = _fill(
        shape[clock.start() : clock.end("clock")], ("%I" if clock["half"] else "%H", "%M", "%S", "%f")
    )
    half = clock["half"][:-2] + "%p" if clock["half"] else ""
    return date + time + half + (clock["gap"] + "%z" if clock["offset"] else clock["utc"] or "")


def _fill(shape: str, fields: tuple[str, ...]) -> str:
    remaining = iter(fields)
    return re.sub("9+", lambda _: next(remaining), shape)


def count_dates(counts: Counter[str]) -> int:
    """How many cells have the shape of a date."""
    return sum(count for shape, count in counts.items() if _format(shape))


def read_dates(text: str, shapes: list[str], column: str, conventions: Conventions) -> Array:
    """Each cell's time, in UTC if it has an offset; NaT for a cell that is no date."""
    cells = np.array(text.split(SEPARATOR), dtype=object)
    codes, distinct = pd.factorize(np.array(shapes, dtype=object))
    formats = {code: form for code, shape in enumerate(distinct) if (form := _format(shape))}

    def read(dayfirst: bool) -> Array:
        times = np.full(len(cells), np.datetime64("NaT", "us"), TIME)
        first, second = ("%d", "%m") if dayfirst else ("%m", "%d")
        for code, form in formats.items():
            rows = codes == code
            parsed = pd.to_datetime(
                cells[rows], format=form.format(first=first, second=second), errors="coerce", utc=True
            ).tz_localize(None)
            if form == "%Y-%m" and not ((parsed.year > 1700) & (parsed.year < 2200)).all():
                continue  # codes, or seasons such as 2019-20
            times[rows] = parsed.to_numpy().astype(TIME)
        return times

    dayfirst = conventions.options.dayfirst
    times = read(dayfirst is not False)
    if dayfirst is None and any(_FIRST in form for form in formats.values()):
        times = _choose_order(times, read(False), cells, column, conventions)
    two_digit_years = np.isin(codes, [code for code, form in formats.items() if "%y" in form])
    late = two_digit_years & (times >= np.datetime64(str(_LAST_TWO_DIGIT_YEAR + 1)))
    if late.any():
        times[late] = (pd.DatetimeIndex(times[late]) - pd.DateOffset(years=100)).to_numpy()
        warn(
            f"{cells[late][0]!r} in column {column!r} was read as {times[late][0].astype('datetime64[D]')}. "
            "If the century is wrong, write the years with four digits."
        )
    return times


def _choose_order(
    by_day: Array, by_month: Array, cells: Array, column: str, conventions: Conventions
) -> Array:
    only_day, only_month = np.isnat(by_month) & ~np.isnat(by_day), np.isnat(by_day) & ~np.isnat(by_month)
    if only_day.any() or only_month.any():
        dayfirst = bool(only_day.sum() >= only_month.sum())
        if only_day.any() != only_month.any():
            conventions.dayfirsts.add(dayfirst)
    else:
        differing = cells[(by_day != by_month) & ~np.isnat(by_day)]
        dayfirst = not len(differing) or conventions.choose_dayfirst(column, differing[0])
    return by_day if dayfirst else by_month
