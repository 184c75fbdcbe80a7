"""Reads the cells of one sheet of a workbook: xlsx through openpyxl, and xls and ods through calamine."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ppl.data.readers.formats import Format, library
from ppl.errors import Error, suggest

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Merge(NamedTuple):
    """A merged range, by its first column and its first and last rows, all counted from 0."""

    column: int
    top: int
    bottom: int


class Sheet(NamedTuple):
    """A sheet's values from its first row on, with None or '' for an empty cell."""

    title: str
    other_titles: list[str]  # of the sheets that might have been meant
    rows: list[list[Any]]
    merges: list[Merge]


def read_xlsx(path: Path, where: str, wanted: str | int | None, is_read: Callable[[int], bool]) -> Sheet:
    """Read the wanted sheet, or else the first with a table. `is_read` says which rows, from 1, matter."""
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    with path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record wrong ones
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        title, *others = _candidates(visible, lambda name: book[name].values, where, wanted)
        rows, unsaved = [], set[tuple[int, int]]()
        for number, cells in enumerate(book[title].iter_rows(), 1):
            rows.append([cell.value for cell in cells])
            unsaved.update(
                (number, cell.column)
                for cell in cells
                if cell.value is None
                and cell.data_type == "n"
                and hasattr(cell, "column")
                and is_read(number)
            )
        if unsaved:
            _refuse_formulas(load_workbook(file, read_only=True)[title], unsaved, where)
        # openpyxl gives merged ranges only if it loads every cell's style too, which is slow.
        with book[title]._get_source() as source:
            ranges = re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source.read())
    corners = (range_boundaries(one.decode()) for one in ranges)
    return Sheet(
        title, others, rows, [Merge(left - 1, top - 1, bottom - 1) for left, top, _, bottom in corners]
    )


def read_xls_or_ods(path: Path, kind: Format, where: str, wanted: str | int | None) -> Sheet:
    """Read a sheet as `read_xlsx` does."""
    calamine = library("python_calamine", where)
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.CalamineError as cause:
        raise Error(
            f"{where} is a damaged or incomplete {kind} file, or is protected by a password: {cause}."
        ) from None
    visible = {
        one.name: one.visible == calamine.SheetVisibleEnum.Visible
        for one in book.sheets_metadata
        if one.typ == calamine.SheetTypeEnum.WorkSheet
    }
    title, *others = _candidates(
        visible, lambda name: book.get_sheet_by_name(name).to_python(), where, wanted
    )
    sheet = book.get_sheet_by_name(title)
    if kind is Format.ODS:  # calamine does not read its merged cells
        merges = list(_ods_merges(path, title))
    else:
        merges = [Merge(left, top, bottom) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    # These formats keep every number as a float.
    rows = [
        [
            int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
            for cell in row
        ]
        for row in sheet.to_python(skip_empty_area=False)
    ]
    return Sheet(title, others, rows, merges)


def _ods_merges(path: Path, title: str) -> Iterator[Merge]:
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml")
    tables = ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table") if b"rows-spanned" in content else ()
    for table in (one for one in tables if one.get(f"{_ODS_TABLE}name") == title):
        top = 0
        for row in table.iter(f"{_ODS_TABLE}table-row"):
            column = 0
            for cell in row:
                if (height := int(cell.get(f"{_ODS_TABLE}number-rows-spanned", 1))) > 1:
                    yield Merge(column, top, top + height - 1)
                column += int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            top += int(row.get(f"{_ODS_TABLE}number-rows-repeated", 1))


def _candidates(
    visible: dict[str, bool], rows_of: Callable[[str], Iterable[Any]], where: str, wanted: str | int | None
) -> list[str]:
    """Return the title of the wanted sheet, or else those of the visible sheets that have a table."""
    if wanted is None:
        shown = [title for title in visible if visible[title]]
        return [title for title in shown if _has_table(rows_of(title))] or shown[:1]
    by_name = {str(number): title for number, title in enumerate(visible, 1)}
    if isinstance(wanted, str):
        by_name |= {title.casefold(): title for title in visible}
    if str(wanted).casefold() not in by_name:
        raise Error(f"{where} has no sheet {wanted!r}.{suggest(str(wanted), visible)}")
    return [by_name[str(wanted).casefold()]]


def _has_table(rows: Iterable[Any]) -> bool:
    """Return whether two rows have two cells each, which is seldom so in a sheet of notes."""
    wide = (row for row in rows if len(row) - row.count(None) - row.count("") > 1)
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
