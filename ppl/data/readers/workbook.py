"""Reads the rows of an xlsx sheet, as the text that a CSV file of it would hold."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ppl.data.readers.decoding import normalize_text
from ppl.data.readers.header import FileRow
from ppl.data.values.options import ReadOptions, check_bytes, check_size
from ppl.errors import Error, suggest, warn


def read_workbook(data: bytes, where: str, options: ReadOptions) -> Iterator[FileRow]:
    """Return the rows, padded to one width, of the chosen sheet or else of the first that has a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(where, sum(member.file_size for member in archive.infolist()))
        # openpyxl warns of styles and extensions that it drops, none of which hold values.
        with warnings.catch_warnings(action="ignore"):
            title, others, rows = _read_sheet(data, where, options)
    except Error:
        raise
    except Exception as cause:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise Error(f"{where} is not an xlsx workbook, or is damaged ({cause}). Save it again.") from None
    if others:
        warn(f"Read the sheet {title!r} of {where}. For another, pass the option sheet={others[0]!r}.")
    width = max((len(row.cells) for row in rows), default=0)
    check_size(where, len(rows), width)
    return (FileRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows)


def _read_sheet(data: bytes, where: str, options: ReadOptions) -> tuple[str, list[str], list[FileRow]]:
    """Return the sheet's title, the titles of others that might have been meant, and the sheet's rows."""
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record wrong ones
    chosen, *others = _candidates(book.worksheets, where, options.sheet)
    rows: list[FileRow] = []
    unsaved: set[tuple[int, int]] = set()
    for number, cells in enumerate(chosen.iter_rows(), 1):
        if number in options.skip or number < (options.header or 0):
            continue
        texts = [_text(cell.value, options.decimal or ".") for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        rows.append(FileRow(number, texts))
        unsaved.update(
            (number, cell.column)
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "column")
        )
    while rows and not rows[-1].cells:
        rows.pop()
    if unsaved:
        _refuse_formulas(load_workbook(io.BytesIO(data), read_only=True)[chosen.title], unsaved, where)
    return chosen.title, [sheet.title for sheet in others], rows


def _candidates(sheets: list[Any], where: str, wanted: str | int | None) -> list[Any]:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        return list(filter(_has_table, visible)) or visible[:1]
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    if isinstance(wanted, str):
        by_name |= {sheet.title.casefold(): sheet for sheet in sheets}
    if str(wanted).casefold() not in by_name:
        raise Error(f"{where} has no sheet {wanted!r}.{suggest(str(wanted), [s.title for s in sheets])}")
    return [by_name[str(wanted).casefold()]]


def _has_table(sheet: Any) -> bool:
    """Return whether two rows have two cells each, which is seldom so in a sheet of notes."""
    wide = (row for row in sheet.values if len(row) - row.count(None) > 1)
    return len(list(islice(wide, 2))) == 2


def _refuse_formulas(sheet: Any, empty: set[tuple[int, int]], where: str) -> None:
    """Raise an Error if a cell in `empty` is a formula that no spreadsheet program has computed yet."""
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in empty:
                raise Error(
                    f"Cell {cell.coordinate} of {where} is a formula with no saved value. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else normalize_text(str(value)).strip()
