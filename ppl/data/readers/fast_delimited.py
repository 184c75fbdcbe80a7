"""Reads a long, ordinary CSV or TSV file with DuckDB, and gives the table that the careful path would.

The careful path finds the layout in the first lines. DuckDB then converts the columns of plain numbers, and
checks each of their cells as it does. Of any other column it gives the text, whose distinct cells go to the
careful parser. At anything unusual this gives up, and the careful path reads the whole file.
"""

import glob
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data.readers.columnar import file_reader
from ppl.data.readers.decoding import normalize_text
from ppl.data.readers.delimited import read_delimited
from ppl.data.readers.header import Header
from ppl.data.readers.layout import HEAD_ROWS, find_header, may_be_note
from ppl.data.readers.parsing import DistinctCells, ParsedNumbers
from ppl.data.values.numerals import decimal_marks
from ppl.data.values.options import ReadOptions, check_size
from ppl.data.values.text_column import is_missing_word
from ppl.errors import Error, warn

HEAD_LINES = 2 * HEAD_ROWS  # enough for the layout; a file with fewer is read quickly anyway
_MAX_COLUMNS = 2000  # with more, planning the query takes longer than it saves
_MAX_LINE_BYTES = 1 << 20
_CELLS_AT_ONCE = 1 << 21
_VECTOR_ROWS = 2048  # DuckDB's unit of fetching
# Infinity is no plain number, so it can stand for a cell that is something else, and its negative for NA.
_OTHER, _NA = np.inf, -np.inf
_WHOLE = r"-?(?:0|[1-9][0-9]{0,14})"
_FRACTION = r"-?(?:(?:0|[1-9][0-9]{0,14})(?:[.][0-9]{1,30})?|[.][0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
_FRACTIONS = {".": _FRACTION, ",": _FRACTION.replace(".", ",")}
_DIALECT = (
    "header = false, auto_detect = false, quote = '\"', escape = '\"', compression = 'none', "
    f"strict_mode = true, hive_partitioning = false, buffer_size = {4 * _MAX_LINE_BYTES}, "
    f"max_line_size = {_MAX_LINE_BYTES}"
)


class _Unusual(Exception):
    """The file has something that only the careful path reads rightly."""


class FastTable(NamedTuple):
    """A file's header, its delimiter, and its columns."""

    header: Header
    delimiter: str
    columns: list[ParsedNumbers | DistinctCells]


def read_fast(path: Path, where: str, options: ReadOptions) -> FastTable | None:
    """Return the table, or None if the file is short or unusual."""
    if options.skip or options.missing or options.encoding not in (None, "utf-8"):
        return None
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            header, delimiter, head = _outline(path, where, options)
        columns = _read_columns(path, where, options, header, delimiter, head)
    except (_Unusual, duckdb.Error, UnicodeError):
        return None
    for warning in caught:
        warn(str(warning.message))
    return FastTable(header, delimiter, columns)


def _outline(path: Path, where: str, options: ReadOptions) -> tuple[Header, str, list[list[str]]]:
    """Return the header, the delimiter and the first rows of data."""
    with path.open("rb") as file:
        lines = list(
            islice(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), HEAD_LINES + (options.header or 0))
        )
    text = b"".join(lines).decode("utf-8-sig")
    if len(lines) < HEAD_LINES or "\0" in text or re.search("\r(?!\n)", text):
        raise _Unusual
    try:
        rows, delimiter = read_delimited(normalize_text(text).encode(), where, options)
        header, below = find_header(rows, where, options.header)
        head = [row.cells for row in below if any(row.cells)]
    except Error:
        raise _Unusual from None
    has_open_quote = any(line.count(b'"') % 2 for line in lines[: header.line])
    if delimiter == " " or not 1 < len(header.names) <= _MAX_COLUMNS or has_open_quote:
        raise _Unusual
    if len(head) < HEAD_ROWS or any(len(cells) != len(header.names) for cells in head):
        raise _Unusual
    return header, delimiter, head


def _read_columns(
    path: Path, where: str, options: ReadOptions, header: Header, delimiter: str, head: list[list[str]]
) -> list[ParsedNumbers | DistinctCells]:
    verbatim = {name.casefold() for name in options.text}
    samples = [set(cells) for cells in zip(*head, strict=True)]
    words = [set(filter(is_missing_word, cells)) for cells in samples]
    marks = {
        at: mark
        for at, cells in enumerate(samples)
        if (mark := _plain_mark(cells - words[at], options.decimal)) is not None
    }
    if verbatim - {
        name.casefold() for name in header.names
    }:  # it may name a column that is yet to be renamed
        raise _Unusual
    marks = {at: mark for at, mark in marks.items() if header.names[at].casefold() not in verbatim}
    scan = _Scan(path, where, header, delimiter)
    numbers = {at: _number_sql(f"c{at}", mark, words[at]) for at, mark in marks.items()}
    found = scan.columns(numbers, [at for at in range(len(samples)) if at not in marks])
    if failed := [at for at in marks if (found[at] == _OTHER).any()]:
        found |= scan.columns({}, failed)
    columns = [
        _parsed(values, marks[at], words[at]) if at in marks and at not in failed else values
        for at, values in sorted(found.items())
    ]
    _check_rows(columns, header)
    return columns


def _plain_mark(cells: set[str], chosen: str | None) -> str | None:
    """Return '' if the cells are plain integers, their decimal mark if they prove one, and else None."""
    if cells and all(re.fullmatch(_WHOLE, cell) for cell in cells):
        return ""
    for mark in chosen or ".,":
        is_proved = any(mark in cell and (chosen or decimal_marks(cell) == mark) for cell in cells)
        if is_proved and all(map(re.compile(_FRACTIONS[mark]).fullmatch, cells)):
            return mark
    return None


def _number_sql(column: str, mark: str, missing_words: set[str]) -> str:
    """DuckDB's own cast is too lenient: it takes 007, 1_000 and nan."""
    digits = f"replace({column}, ',', '.')" if mark == "," else column
    words = ", ".join("'" + word.replace("'", "''") + "'" for word in sorted({"", *missing_words}))
    return (
        f"CASE WHEN regexp_full_match({column}, '{_FRACTIONS.get(mark, _WHOLE)}') THEN {digits}::DOUBLE "
        f"WHEN {column} IS NULL OR {column} IN ({words}) THEN 'nan'::DOUBLE "
        f"WHEN {column} = 'NA' THEN '{_NA}'::DOUBLE ELSE '{_OTHER}'::DOUBLE END"
    )


def _parsed(values: Array, mark: str, missing_words: set[str]) -> ParsedNumbers:
    if (is_na := values == _NA).any():
        values[is_na], missing_words = np.nan, {*missing_words, "NA"}
    if mark:
        return ParsedNumbers(values, mark, missing_words)
    empty = np.isnan(values)
    values[empty] = 0
    integers = values.view(np.int64)  # in the same memory
    integers[:] = values.astype(np.int64)
    return ParsedNumbers(
        pd.arrays.IntegerArray(integers, empty) if empty.any() else integers, "", missing_words
    )


def _check_rows(columns: list[Any], header: Header) -> None:
    """Give up if the careful path might drop a row, as a repeat of the names or as a note at the end."""
    texts = {at: one for at, one in enumerate(columns) if isinstance(one, DistinctCells)}
    if texts and all(header.names[at] in one.cells for at, one in texts.items()):
        raise _Unusual
    if not texts and all(is_missing_word(name) or decimal_marks(name) for name in header.names):
        raise _Unusual
    first, *others = (
        one.cells[one.codes[-1]] if at in texts else "0" * (not pd.isna(one.values[-1]))
        for at, one in enumerate(columns)
    )
    if 0 in texts and may_be_note(first, any(others)):
        raise _Unusual
    if not first and not any(others):
        raise _Unusual


class _Scan:
    """Reads columns of a file, a chunk of rows at a time so that DuckDB never holds a copy of them."""

    def __init__(self, path: Path, where: str, header: Header, delimiter: str) -> None:
        self._where, self._width = where, len(header.names)
        self._arguments = [glob.escape(str(path.resolve())), delimiter, header.line]
        with path.open("rb") as file:
            self._max_rows = 1 + sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b""))

    def columns(self, numbers: Mapping[int, str], texts: list[int]) -> dict[int, Any]:
        """Return an array for each SQL expression in `numbers`, and the cells of each of the `texts`."""
        # Pages of these arrays take no memory until they are written.
        arrays = {
            at: np.empty(self._max_rows, np.float64 if at in numbers else np.int32)
            for at in [*numbers, *texts]
        }
        known: dict[int, dict[str, int]] = {at: {} for at in texts}
        start = 0
        for chunk in self._chunks([*numbers.values(), *(f"coalesce(c{at}, '')" for at in texts)]):
            stop = start + len(chunk)
            check_size(self._where, stop, self._width)
            if stop > self._max_rows:
                raise _Unusual
            for at, (_, values) in zip(arrays, chunk.items(), strict=True):
                arrays[at][start:stop] = _coded(values, known[at]) if at in known else values
            start = stop
        return {
            at: DistinctCells(_cleaned(list(known[at])), array[:start]) if at in known else array[:start]
            for at, array in arrays.items()
        }

    def _chunks(self, expressions: list[str]) -> Iterator[pd.DataFrame]:
        names = [f"c{at}" for at in range(self._width)]
        types = ", ".join(f"{name}: 'VARCHAR'" for name in names)
        selected = ", ".join(f"{sql} AS r{at}" for at, sql in enumerate(expressions))
        with file_reader() as connection:
            connection.execute("SET enable_progress_bar = false; SET streaming_buffer_size = '32MB'")
            connection.execute(
                f"SELECT {selected} FROM read_csv(?, delim = ?, skip = ?, columns = {{{types}}}, {_DIALECT}) "
                f"WHERE coalesce({', '.join(names)}) IS NOT NULL",
                self._arguments,
            )
            vectors = max(1, _CELLS_AT_ONCE // len(expressions) // _VECTOR_ROWS)
            while len(chunk := connection.fetch_df_chunk(vectors)):
                yield chunk


def _coded(cells: pd.Series, known: dict[str, int]) -> Array:
    """Return each cell's number in `known`, which gains the new ones."""
    codes, distinct = pd.factorize(cells.to_numpy(object))
    return np.array([known.setdefault(cell, len(known)) for cell in distinct.tolist()], np.int32)[codes]


def _cleaned(cells: list[str]) -> list[str]:
    """Trim and normalize the cells. Give up where the two readers may differ over quotes or empty rows."""
    text = "\n".join(cells)
    if text.count("\n") >= len(cells) or "\r" in text:
        raise _Unusual
    cleaned = list(map(str.strip, normalize_text(text).split("\n")))
    if cleaned != cells and any(
        new != old and (not new or '"' in old) for old, new in zip(cells, cleaned, strict=True)
    ):
        raise _Unusual
    return cleaned
