"""Turns a sheet of a workbook into the rows of text that a CSV file of it would hold."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ppl.data.readers.decoding import normalize_text
from ppl.data.readers.formats import Format, reading_as
from ppl.data.readers.header import FileRow
from ppl.data.readers.sheets import Sheet, read_xls_or_ods, read_xlsx
from ppl.data.values.numerals import decimal_marks
from ppl.data.values.options import ReadOptions, check_size
from ppl.errors import Concern, Error, Remedy, warn


def read_workbook(
    path: Path, kind: Format, where: str, options: ReadOptions
) -> tuple[Iterator[FileRow], str | None]:
    """Return a sheet's rows, padded to one width, and the decimal mark if that is settled."""

    def is_read(number: int) -> bool:
        return number not in options.skip and number >= (options.header or 0)

    with reading_as(kind, where):
        if kind is Format.XLSX:
            sheet = read_xlsx(path, where, options.sheet, is_read)
        else:
            sheet = read_xls_or_ods(path, kind, where, options.sheet)
    if sheet.other_titles:
        warn(
            Concern(
                f"Read the sheet {sheet.title!r} of {where}. For another, ",
                Remedy.option("sheet", sheet.other_titles[0]),
            )
        )
    _fill_merged_cells(sheet)
    values = {number: row for number, row in enumerate(sheet.rows, 1) if is_read(number)}
    decimal = options.decimal or _decimal_of_text(list(values.values()), where)
    rows = [
        FileRow(number, [_text(value, decimal or ".") for value in row]) for number, row in values.items()
    ]
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    while rows and not rows[-1].cells:
        rows.pop()
    width = max((len(row.cells) for row in rows), default=0)
    check_size(where, len(rows), width)
    return (FileRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows), decimal


def _fill_merged_cells(sheet: Sheet) -> None:
    """Repeat a merged cell in each of its rows. Across columns it is a heading, which `header.py` spreads."""
    for column, top, bottom in sheet.merges:
        if top < len(sheet.rows) and column < len(sheet.rows[top]):
            for row in sheet.rows[top + 1 : bottom + 1]:
                if any(cell not in (None, "") for cell in row):
                    row.extend([None] * (column + 1 - len(row)))
                    row[column] = sheet.rows[top][column]


def _decimal_of_text(rows: list[list[Any]], where: str) -> str | None:
    """Return ',' if the numbers in text cells are written so. Number cells say nothing about that."""
    texts = (cell.strip() for row in rows for cell in row if isinstance(cell, str))
    examples = {decimal_marks(text): text for text in texts if re.search(r"\d[.,]\d", text)}
    doubtful = examples.get(".,")
    if doubtful and "." in examples and "," in examples:
        raise Error(
            f"The text {doubtful!r} in {where} can be read in two ways, since it has both "
            f"{examples['.']!r} and {examples[',']!r}. Pass the option decimal='.' or decimal=','."
        )
    if doubtful and "." not in examples and "," not in examples:
        warn(
            f"The text {doubtful!r} in {where} was read with '.' as the decimal mark. If that is ',', pass "
            "the option decimal=','."
        )
        return "."
    return "," if "," in examples and "." not in examples else None


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else normalize_text(str(value)).strip()
