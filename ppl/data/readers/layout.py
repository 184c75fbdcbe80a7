"""Finds the table among a file's rows, leaving out the titles above it and the notes below it."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, repeat
from typing import NamedTuple

from ppl.data.readers.header import FileRow, find_names
from ppl.data.values.numerals import SEPARATOR, is_number
from ppl.data.values.options import check_size
from ppl.errors import Error, warn

_HEAD_ROWS = 200  # the names are looked for in this many rows
_CHUNK_CELLS = 1 << 16  # cells held as separate strings at once, which bounds memory
_MAX_NOTES = 20  # a longer run of rows that look like notes is taken for data
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_COMMENT_PREFIXES = ("#", "```")


class TextTable(NamedTuple):
    """A table of unparsed text. To save memory, each column is one string with SEPARATOR between cells."""

    names: list[str]
    columns: list[str]
    rows: int


def find_table(rows: Iterator[FileRow], where: str, header: int | None) -> TextTable:
    """Return the column names and the data among a file's rows.

    `header` is the line of the names, 0 if there are none, or None to look for them.
    """
    head = []
    for row in islice(dropwhile(lambda row: not any(row.cells), rows), _HEAD_ROWS):
        check_size(where, 1, len(row.cells))
        head.append(row)
    sample = [row for row in head if any(row.cells)]
    if not sample or (header and sample[0].line != header):
        raise Error(f"{where} has nothing on line {header}." if header else f"{where} is empty.")
    if header == 0:
        names, last_line = [""] * len(sample[0].cells), 0
    else:
        last_line, names = sample[0] if header else find_names(sample, where)
        names = _allow_row_names(names, [row for row in sample if row.line > last_line], where)
    below = chain((row for row in head if row.line > last_line), rows)
    body = _pad_to_width(_without_notes(below, names, where), names, where)
    return _join_columns(body, names, where)


def _allow_row_names(names: list[str], rows: list[FileRow], where: str) -> list[str]:
    """Add an empty first name if every row is one cell longer than the header, as R writes row names."""
    longer = all(len(row.cells) == len(names) + 1 for row in rows) and any(row.cells[-1] for row in rows)
    if longer and len({row.cells[0] for row in rows}) == len(rows) > 1:
        warn(f"The rows of {where} have one cell more than its names, so the first was taken for a row name.")
        return ["", *names]
    return names


def _without_notes(rows: Iterable[FileRow], names: list[str], where: str) -> Iterator[FileRow]:
    """Yield the rows, less empty ones, comments, repeats of the names, and notes and totals at the end."""
    held: list[FileRow] = []  # notes, unless more of the table follows
    last: list[str] = []
    gap, has_totals = 0, False
    for row in rows:
        cells = row.cells
        if not any(cells):
            gap += 1
            continue
        if len(names) == 1:  # here an empty row is an empty cell
            yield from repeat(FileRow(row.line, [""]), gap)
        elif (len(cells) == 1 and cells[0].startswith(_COMMENT_PREFIXES)) or _repeats_names(
            cells, names, last
        ):
            continue
        else:
            is_total = not has_totals and _TOTAL.fullmatch(cells[0]) is not None
            is_note = (
                not any(islice(cells, 1, None))
                and not is_number(cells[0])
                and bool(gap or held or len(cells) == 1 or ": " in cells[0] or (last and is_number(last[0])))
            )
            if last and (is_total or is_note) and len(held) < _MAX_NOTES:
                held.append(row)
                continue
            if held or is_total:
                has_totals = has_totals or any(_TOTAL.fullmatch(kept.cells[0]) for kept in [*held, row])
                yield from held
                held = []
        yield row
        last, gap = cells, 0
    if held:
        warn(
            f"Left out the end of {where}, from line {held[0].line} ({held[0].cells[0][:60]!r}), "
            "as a total or a note. If it is data, move it up."
        )


def _repeats_names(cells: list[str], names: list[str], last: list[str]) -> bool:
    """Detect a header that recurs, as in concatenated files. In a table of words alone it may be data."""
    return cells == names and sum(map(is_number, last)) > sum(map(is_number, names))


def _pad_to_width(rows: Iterable[FileRow], names: list[str], where: str) -> Iterator[list[str]]:
    """Yield each row with one cell for each name. Warn of short rows, and refuse long ones."""
    width = len(names)
    named = max((at + 1 for at, name in enumerate(names) if name), default=width)
    short = []
    for line, cells in rows:
        if len(cells) != width:
            if any(cells[width:]):
                raise Error(
                    f"Line {line} of {where} has {len(cells)} cells, but there are {width} column names. Put "
                    "quotes around cells that contain the delimiter, or pass the option "
                    f"skip={line}, header or delimiter."
                )
            if len(cells) < named:
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        yield cells
    if short:
        more = f" (and {len(short) - 1} more)" if len(short) > 1 else ""
        warn(f"Line {short[0]}{more} of {where} has too few cells. The last ones were taken to be empty.")


def _join_columns(rows: Iterator[list[str]], names: list[str], where: str) -> TextTable:
    pieces: list[list[str]] = [[] for _ in names]
    count = 0
    while chunk := list(islice(rows, max(16, _CHUNK_CELLS // len(names)))):
        count += len(chunk)
        check_size(where, count, len(names))
        for column, cells in zip(pieces, zip(*chunk, strict=True), strict=True):
            column.append(SEPARATOR.join(cells))
    kept_names, columns = [], []
    for name, column in zip(names, pieces, strict=True):
        text = SEPARATOR.join(column)
        column.clear()
        if name or text.strip(SEPARATOR):
            kept_names.append(" ".join(name.split()) if "\n" in name else name)
            columns.append(text)
    return TextTable(kept_names, columns, count)
