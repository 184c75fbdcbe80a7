"""Finds the table among a file's rows, leaving out the titles above it and the notes below it."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, repeat
from typing import NamedTuple

from ppl.data.readers.header import FileRow, Header, find_names
from ppl.data.values.numerals import SEPARATOR, is_number
from ppl.data.values.options import check_size
from ppl.errors import Error, warn

HEAD_ROWS = 200  # the names are looked for in this many rows
_CHUNK_CELLS = 1 << 16  # cells held as separate strings at once, which bounds memory
_MAX_NOTES = 20  # a longer run of rows that look like notes is taken for data
_MAX_SKIPPED = 20  # lines that a message lists; more show a fault of the whole file
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_COMMENT_PREFIXES = ("#", "```")


class TextTable(NamedTuple):
    """A table of unparsed text. To save memory, each column is one string with SEPARATOR between cells."""

    header: Header
    columns: list[str]
    rows: int


def find_table(rows: Iterator[FileRow], where: str, header: int | None) -> TextTable:
    """Return the column names and the data among a file's rows.

    `header` is the line of the names, 0 if there are none, or None to look for them.
    """
    found, below = find_header(rows, where, header)
    body = _pad_to_width(_without_notes(below, found.names, where), found.names, where)
    return _join_columns(body, found, where)


def find_header(rows: Iterator[FileRow], where: str, header: int | None) -> tuple[Header, Iterator[FileRow]]:
    """Return the header, as `find_table` finds it, and the rows below."""
    head = []
    for row in islice(dropwhile(lambda row: not any(row.cells), rows), HEAD_ROWS):
        check_size(where, 1, len(row.cells))
        head.append(row)
    sample = [row for row in head if any(row.cells)]
    if not sample or (header and sample[0].line != header):
        raise Error(f"{where} has nothing on line {header}." if header else f"{where} is empty.")
    if header == 0:
        first = (
            next((row for row in sample if len(row.cells) > 1), sample[0])
            if len(sample[-1].cells) > 1
            else sample[0]
        )
        found = Header(first.line - 1, [""] * len(first.cells))  # any line above is a title
    else:
        found = Header(*sample[0]) if header else find_names(sample, where)
        names = _allow_row_names(found.names, [row for row in sample if row.line > found.line], where)
        found = found if names is found.names else Header(found.line, names)
    return found, chain((row for row in head if row.line > found.line), rows)


def may_be_note(first_cell: str, has_others: bool) -> bool:
    """Return whether a table's last row could be left out as a total or a note."""
    return not has_others or _TOTAL.fullmatch(first_cell) is not None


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
    for line, cells in (rows := iter(rows)):
        if len(cells) != width:
            if any(cells[width:]):
                later = (row.line for row in rows if any(row.cells[width:]))
                raise _too_many_cells([line, *islice(later, _MAX_SKIPPED)], len(cells), width, where)
            if len(cells) < named:
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        yield cells
    if short:
        more = f" (and {len(short) - 1} more)" if len(short) > 1 else ""
        warn(f"Line {short[0]}{more} of {where} has too few cells. The last ones were taken to be empty.")


def _too_many_cells(lines: list[int], count: int, width: int, where: str) -> Error:
    listed = lines[0] if len(lines) == 1 else repr("|".join(map(str, lines)))
    skipping = f" To leave such rows out, pass the option skip={listed}." * (len(lines) <= _MAX_SKIPPED)
    return Error(
        f"Line {lines[0]} of {where} has {count} cells, but there are {width} column names. Put quotes "
        f"around cells that contain the delimiter, or give the right header or delimiter option.{skipping}"
    )


def _join_columns(rows: Iterator[list[str]], header: Header, where: str) -> TextTable:
    pieces: list[list[str]] = [[] for _ in header.names]
    count = 0
    while chunk := list(islice(rows, max(16, _CHUNK_CELLS // len(pieces)))):
        count += len(chunk)
        check_size(where, count, len(pieces))
        for column, cells in zip(pieces, zip(*chunk, strict=True), strict=True):
            column.append(SEPARATOR.join(cells))
    columns = []
    for column in pieces:
        columns.append(SEPARATOR.join(column))
        column.clear()
    return TextTable(header, columns, count)
