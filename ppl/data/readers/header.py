"""Finds the column names among the first rows of a file."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise, takewhile, zip_longest
from typing import NamedTuple

from ppl.data.values.marks import is_marked_number
from ppl.data.values.numerals import is_number
from ppl.data.values.text_column import is_missing_word
from ppl.errors import Concern, Error, Remedy, warn

_SAMPLE_COLUMNS = 200  # only these first columns are searched for numbers, to save time
_MAX_EXTRA_ROWS = 3  # of a header, beyond its first
_ANSWER_KINDS = frozenset(["Response", "Open-Ended Response"])
_BASE_UNIT = (
    r"([kMGcdmµμun]?(g|m|s|[lL]|mol|Pa|Wh?|J|N|Hz|bar|cal)[²³23]?|[kmM][VA]|°[CF]?|deg ?[CF]?|[%‰$€£]"
    r"|K|h|d|ha|t|USD|EUR|GBP|mmHg|pp[mb]|[br]pm|mph|dB|lbs?|ft|in|oz|percent"
    r"|(sec|min|hr|hour|day|week|month|year|yr)s?)"
)
_UNIT = re.compile(rf"\([^\d()][^()]*\)|\[[^\d\[\]][^\[\]]*\]|{_BASE_UNIT}([/· ]{_BASE_UNIT})*")
_YEAR = re.compile(r"(1[789]|2[01])\d\d")


class FileRow(NamedTuple):
    """One row of a file as text, with the number of the line on which it starts, counted from 1."""

    line: int
    cells: list[str]


class Header(NamedTuple):
    """The column names, the number of the last line that is not data, and any description of each column."""

    line: int
    names: list[str]
    descriptions: Sequence[str] = ()


def find_names(sample: list[FileRow], where: str) -> Header:
    """Return the header of a table, given the first rows of its file, less the empty ones.

    Titles are passed over, and a header of several rows is merged. Raise an Error if the names seem to be
    absent, or if two rows could be them.
    """
    rows = [row for row in sample if not row.cells[0].startswith("```")] or sample
    if known := _from_survey_export(rows) or _from_pandas_levels(rows):
        return known
    lower = rows[len(rows) // 2 :]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    used = len({at for row in lower if len(row.cells) == width for at, cell in enumerate(row.cells) if cell})
    numeric = _numeric_columns(lower)

    def is_title(row: FileRow, following: FileRow) -> bool:
        if row.cells[0].startswith("#") and (len(row.cells) != width or following.cells[0].startswith("#")):
            return len(row.cells) != width or _count_filled(row) == 1
        if _count_filled(row) == 1 and used > 1:
            return used > 2 or row.cells[0] != ""  # pandas leaves the first name out
        values = _cells_at(following, numeric)
        is_sparse = _count_filled(row) <= used / 2 or (
            len(row.cells) < width and following.line > row.line + 1
        )
        return is_sparse and (
            not any(map(is_marked_number, values)) or _are_years(following, rows[-1], numeric)
        )

    start = next((at for at, pair in enumerate(pairwise(rows)) if not is_title(*pair)), 0)
    first, below = rows[start], rows[start + 1 :]
    wordy = list(takewhile(lambda row: _is_not_data(row, numeric) and row.cells != first.cells, below[:-1]))
    if wordy:
        return _from_several_rows(first, wordy[:_MAX_EXTRA_ROWS], numeric, where)
    if below and _is_data(first, below[0], numeric):
        top = next(row.line for row in rows if len(row.cells) >= max(width - 1, 2) or row is first)
        raise Error(
            f"Line {first.line} of {where} looks like data, not column names. Pass the option header=false "
            f"if the file has no names, or header={top} if line {top} has them."
        )
    if start and rows[start - 1].line == first.line - 1 and _count_filled(rows[start - 1]) > 1:
        return Header(first.line, _with_group_names(rows[start - 1].cells, first.cells))
    return Header(*first)


def _from_survey_export(rows: list[FileRow]) -> Header | None:
    """Read the header of Qualtrics, which ends in a row of import codes, or the two rows of SurveyMonkey."""
    for at, row in enumerate(rows[1:3], 1):
        if all(cell.startswith('{"ImportId"') for cell in row.cells if cell):
            return Header(row.line, rows[0].cells, rows[1].cells if at == 2 else ())
    if len(rows) > 2 and not rows[1].cells[0] and not _ANSWER_KINDS.isdisjoint(rows[1].cells):
        options = ["" if cell in _ANSWER_KINDS else cell for cell in rows[1].cells]
        return Header(rows[1].line, _with_group_names(rows[0].cells, options))
    return None


def _from_pandas_levels(rows: list[FileRow]) -> Header | None:
    """Read what pandas writes for several levels of names: a full row for each, then the index's names."""
    for at, row in enumerate(rows[2 : _MAX_EXTRA_ROWS + 2], 2):
        count, levels = _count_filled(row), [level.cells for level in rows[:at]]
        if not all(row.cells[:count]) or count == len(row.cells) or any(map(is_number, row.cells)):
            continue
        if all(len(cells) == len(row.cells) and all(cells[count:]) for cells in levels):
            is_unnamed = not any(cell for cells in levels for cell in cells[:count])
            repeats = len(set(levels[0][count:])) < len(row.cells) - count
            if is_unnamed or (repeats and not any(map(is_number, levels[-1]))):
                names = reduce(lambda lower, upper: _with_group_names(upper, lower), reversed(levels))
                return Header(row.line, [*row.cells[:count], *names[count:]])
    return None


def _count_filled(row: FileRow) -> int:
    return len(row.cells) - row.cells.count("")


def _cells_at(row: FileRow, columns: list[int]) -> list[str]:
    """Return the row's cells in these columns, less the missing ones."""
    return [row.cells[at] for at in columns if at < len(row.cells) and not is_missing_word(row.cells[at])]


def _numeric_columns(rows: list[FileRow]) -> list[int]:
    numeric = []
    for at in range(min(_SAMPLE_COLUMNS, max(len(row.cells) for row in rows))):
        cells = [cell for row in rows for cell in _cells_at(row, [at])]
        if sum(map(is_marked_number, cells)) > 0.8 * len(cells):
            numeric.append(at)
    return numeric


def _is_not_data(row: FileRow, numeric: list[int]) -> bool:
    """Return whether the row has words, and no value, in the table's numeric columns.

    A single word may be a stray one among data, unless it is plainly a unit or a question.
    """
    cells = _cells_at(row, numeric)
    if any(is_marked_number(cell.lstrip("<>≤≥= ")) for cell in cells):
        return False
    return len(cells) > 1 or _are_units(row, numeric) or any(re.search(r"\w\?$|!!", cell) for cell in cells)


def _are_years(row: FileRow, data: FileRow, numeric: list[int]) -> bool:
    """Return whether the row has years in the numeric columns, where a row of `data` has other numbers."""
    cells = _cells_at(row, numeric)
    return all(map(_YEAR.fullmatch, cells)) and not all(
        map(_YEAR.fullmatch, _cells_at(data, numeric) or [""])
    )


def _is_data(row: FileRow, following: FileRow, numeric: list[int]) -> bool:
    """Return whether the row has numbers in the numeric columns, other than years or positions as names."""
    cells = _cells_at(row, numeric)
    if not cells or not all(map(is_number, cells)):
        return False
    names = [cell for cell in row.cells if is_number(cell)]
    positions = len(names) > 2 and names == [str(at) for at in range(len(names))]
    return not (_are_years(row, following, numeric) or positions)


def _from_several_rows(first: FileRow, wordy: list[FileRow], numeric: list[int], where: str) -> Header:
    """Read names under group headings, or names above units or descriptions."""
    second, last = wordy[0], wordy[-1]
    if len(set(_cells_at(first, numeric))) < len(numeric):
        line = last.line if all(_are_units(row, numeric) for row in wordy[1:]) else second.line
        return Header(line, _with_group_names(first.cells, second.cells))
    if _describes(second, first):
        what = "descriptions of the columns"
    elif _are_units(second, numeric) or len(set(second.cells) - {""}) < _count_filled(first):
        what = "a row of units"
    else:
        lines = "|".join(str(row.line) for row in wordy)
        raise Error(
            f"Lines {first.line} and {last.line} of {where} both look like column names. Pass the option "
            f"header={last.line} to use the second, or skip={lines if len(wordy) == 1 else repr(lines)} "
            "to use the first."
        )
    extra = list(takewhile(lambda row: _are_units(row, numeric) or _describes(row, first), wordy[1:]))
    last = [second, *extra][-1]
    warn(
        Concern(
            f"Left out line {second.line}{f' to {last.line}' * bool(extra)} of {where}, which has words such "
            f"as {_cells_at(second, numeric)[0][:60]!r} above numbers, as {what}. If line {last.line} has "
            "the names, ",
            Remedy.option("header", last.line),
        )
    )
    return Header(last.line, first.cells, second.cells)


def _are_units(row: FileRow, numeric: list[int]) -> bool:
    cells = _cells_at(row, numeric)
    return bool(cells) and all(map(_UNIT.fullmatch, cells))


def _describes(row: FileRow, names: FileRow) -> bool:
    """Return whether the names are codes, and the row has a phrase under most of them, each different."""
    phrases = {cell for cell in row.cells if re.search(r"\w \w|!!", cell)}
    return not any(" " in name for name in names.cells) and len(phrases) >= _count_filled(names) / 2


def _with_group_names(groups: list[str], names: list[str]) -> list[str]:
    """Return the names, with the group heading added to any that is absent or repeated."""
    counts, group, joined = Counter(names), "", []
    for above, name in zip_longest(groups[: len(names)], names, fillvalue=""):
        group = above or group
        joined.append(f"{group} {name}".strip() if name and counts[name] > 1 else name or above)
    return joined
