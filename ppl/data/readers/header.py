"""Finds the column names among the first rows of a file."""

import re
from collections import Counter
from itertools import pairwise, zip_longest
from typing import NamedTuple

from ppl.data.values.numerals import is_number
from ppl.data.values.text_column import is_missing_word
from ppl.errors import Error, warn

_SAMPLE_COLUMNS = 200  # only these first columns are searched for numbers, to save time
_YEAR = re.compile(r"(1[789]|2[01])\d\d")


class FileRow(NamedTuple):
    """One row of a file as text, with the number of the line on which it starts, counted from 1."""

    line: int
    cells: list[str]


def find_names(sample: list[FileRow], where: str) -> FileRow:
    """Return the column names, with the number of the last line that is not data.

    `sample` holds the first rows of the file, less the empty ones. Titles are passed over, and a header of
    two rows is merged. Raise an Error if the names seem to be absent, or if two rows could be them.
    """
    rows = [row for row in sample if not row.cells[0].startswith("```")] or sample
    lower = rows[len(rows) // 2 :]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    used = len({at for row in lower if len(row.cells) == width for at, cell in enumerate(row.cells) if cell})
    numeric = _numeric_columns(lower)

    def is_title(row: FileRow, following: FileRow) -> bool:
        if row.cells[0].startswith("#") and (len(row.cells) != width or following.cells[0].startswith("#")):
            return len(row.cells) != width or _count_filled(row) == 1
        if _count_filled(row) == 1 and used > 1:
            return used > 2 or row.cells[0] != ""  # pandas leaves the first name out
        return _count_filled(row) <= used / 2 and not any(map(is_number, _cells_at(following, numeric)))

    start = next((at for at, pair in enumerate(pairwise(rows)) if not is_title(*pair)), 0)
    first, below = rows[start], rows[start + 1 :]
    if len(below) > 1 and _has_words(below[0], numeric) and below[0].cells != first.cells:
        return _from_two_rows(first, below[0], numeric, where)
    if below and _is_data(first, below[0], numeric):
        raise Error(
            f"Line {first.line} of {where} looks like data, not column names. Pass the option header=false "
            f"if the file has no names, or header={rows[0].line} if line {rows[0].line} has them."
        )
    if start and rows[start - 1].line == first.line - 1 and _count_filled(rows[start - 1]) > 1:
        return FileRow(first.line, _with_group_names(rows[start - 1].cells, first.cells))
    return first


def _count_filled(row: FileRow) -> int:
    return len(row.cells) - row.cells.count("")


def _cells_at(row: FileRow, columns: list[int]) -> list[str]:
    """Return the row's cells in these columns, less the missing ones."""
    return [row.cells[at] for at in columns if at < len(row.cells) and not is_missing_word(row.cells[at])]


def _numeric_columns(rows: list[FileRow]) -> list[int]:
    numeric = []
    for at in range(min(_SAMPLE_COLUMNS, max(len(row.cells) for row in rows))):
        cells = [cell for row in rows for cell in _cells_at(row, [at])]
        if sum(map(is_number, cells)) > 0.8 * len(cells):
            numeric.append(at)
    return numeric


def _has_words(row: FileRow, numeric: list[int]) -> bool:
    """Return whether the row has several words, and no number, in the table's numeric columns."""
    cells = _cells_at(row, numeric)
    return len(cells) > 1 and not any(map(is_number, cells))


def _is_data(row: FileRow, following: FileRow, numeric: list[int]) -> bool:
    """Return whether the row has numbers in the numeric columns, other than years or positions as names."""
    cells = _cells_at(row, numeric)
    if not cells or not all(map(is_number, cells)):
        return False
    years = all(map(_YEAR.fullmatch, cells)) and not all(
        map(_YEAR.fullmatch, _cells_at(following, numeric) or [""])
    )
    names = [cell for cell in row.cells if is_number(cell)]
    positions = len(names) > 2 and names == [str(at) for at in range(len(names))]
    return not (years or positions)


def _from_two_rows(first: FileRow, second: FileRow, numeric: list[int], where: str) -> FileRow:
    """Read a header of two rows: either names under group headings, or names above units."""
    if len(set(_cells_at(first, numeric))) < len(numeric):
        return FileRow(second.line, _with_group_names(first.cells, second.cells))
    if len(set(second.cells) - {""}) < _count_filled(first):
        word = _cells_at(second, numeric)[0]
        warn(
            f"Left out line {second.line} of {where}, which has words such as {word!r} "
            f"above numbers, as a row of units. If it has the names, pass the option header={second.line}."
        )
        return FileRow(second.line, first.cells)
    raise Error(
        f"Lines {first.line} and {second.line} of {where} both look like column names. Pass the option "
        f"header={second.line} to use the second, or skip={second.line} to use the first."
    )


def _with_group_names(groups: list[str], names: list[str]) -> list[str]:
    """Return the names, with the group heading added to any that is absent or repeated."""
    counts, group, joined = Counter(names), "", []
    for above, name in zip_longest(groups[: len(names)], names, fillvalue=""):
        group = above or group
        joined.append(f"{group} {name}".strip() if name and counts[name] > 1 else name or above)
    return joined
