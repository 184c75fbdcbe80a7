"""Parses dates as people write them, with one strptime format for each shape of cell, such as 99/99/9999."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data.values.conventions import FileConventions
from ppl.data.values.numerals import SEPARATOR
from ppl.errors import warn

TIME_DTYPE = np.dtype("datetime64[us]")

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
_MAX_DATE_LENGTH = 60  # characters; longer cells are not searched for a date
_MAX_TWO_DIGIT_YEAR = 2039  # so 39 is 2039, and 40 is 1940


@lru_cache(maxsize=4096)
def _strptime_format(shape: str) -> str | None:
    """Return the format that parses cells of this shape, or None if it is not the shape of a date."""
    if len(shape) > _MAX_DATE_LENGTH or "99" not in shape:
        return None
    clock = _CLOCK.search(shape)
    date = shape[: clock.start()] if clock else shape
    fields = next((f for layout, f in _LAYOUTS if re.fullmatch(f"{_WEEKDAY}(?:{layout})", date, re.I)), None)
    if fields is None:
        return None
    date = re.sub(_MONTH, lambda month: "%b" if len(month[0]) == 3 else "%B", date, flags=re.IGNORECASE)
    date = _replace_digit_runs(date, fields)
    if clock is None:
        return date
    time = _replace_digit_runs(
        shape[clock.start() : clock.end("clock")], ("%I" if clock["half"] else "%H", "%M", "%S", "%f")
    )
    half = clock["half"][:-2] + "%p" if clock["half"] else ""
    return date + time + half + (clock["gap"] + "%z" if clock["offset"] else clock["utc"] or "")


def _replace_digit_runs(shape: str, fields: tuple[str, ...]) -> str:
    remaining = iter(fields)
    return re.sub("9+", lambda _: next(remaining), shape)


def count_dates(counts: Counter[str]) -> int:
    """Return how many cells have the shape of a date, given the number of cells of each shape."""
    return sum(count for shape, count in counts.items() if _strptime_format(shape))


def read_dates(
    text: str, shapes: list[str], column: str, conventions: FileConventions, repeats: Array
) -> Array:
    """Parse each cell of `text` as a time, in UTC if it has an offset, or as NaT if it is not a date.

    `shapes` holds the shape of each cell and `repeats` the rows that it stands for. `column` is a name for
    messages.
    """
    cells = np.array(text.split(SEPARATOR), dtype=object)
    codes, distinct = pd.factorize(np.array(shapes, dtype=object))
    formats = {code: form for code, shape in enumerate(distinct) if (form := _strptime_format(shape))}

    def read(dayfirst: bool) -> Array:
        times = np.full(len(cells), np.datetime64("NaT", "us"), TIME_DTYPE)
        first, second = ("%d", "%m") if dayfirst else ("%m", "%d")
        for code, form in formats.items():
            rows = codes == code
            parsed = pd.to_datetime(
                cells[rows], format=form.format(first=first, second=second), errors="coerce", utc=True
            ).tz_localize(None)
            if form == "%Y-%m" and not ((parsed.year > 1700) & (parsed.year < 2200)).all():
                continue  # codes, or seasons such as 2019-20
            times[rows] = parsed.to_numpy().astype(TIME_DTYPE)
        return times

    dayfirst = conventions.options.dayfirst
    times = read(dayfirst is not False)
    if dayfirst is None and any(_FIRST in form for form in formats.values()):
        times = _choose_order(times, read(False), cells, repeats, column, conventions)
    two_digit_years = np.isin(codes, [code for code, form in formats.items() if "%y" in form])
    late = two_digit_years & (times >= np.datetime64(str(_MAX_TWO_DIGIT_YEAR + 1)))
    if late.any():
        times[late] = (pd.DatetimeIndex(times[late]) - pd.DateOffset(years=100)).to_numpy()
        warn(
            f"{cells[late][0]!r} in column {column!r} was read as {times[late][0].astype('datetime64[D]')}. "
            "If the century is wrong, write the years with four digits."
        )
    return times


def _choose_order(
    by_day: Array, by_month: Array, cells: Array, repeats: Array, column: str, conventions: FileConventions
) -> Array:
    """Choose between the day-first and the month-first reading, preferring that with more valid dates."""
    only_day, only_month = np.isnat(by_month) & ~np.isnat(by_day), np.isnat(by_day) & ~np.isnat(by_month)
    if only_day.any() or only_month.any():
        dayfirst = bool(repeats[only_day].sum() >= repeats[only_month].sum())
        if only_day.any() != only_month.any():
            conventions.dayfirsts.add(dayfirst)
    else:
        differing = cells[(by_day != by_month) & ~np.isnat(by_day)]
        dayfirst = not len(differing) or conventions.choose_dayfirst(column, differing[0])
    return by_day if dayfirst else by_month
