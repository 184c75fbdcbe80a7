"""Splits a CSV or TSV file into rows of text, and detects its delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ppl.data.readers.header import FileRow
from ppl.data.values.options import MAX_CELL_LENGTH, ReadOptions
from ppl.errors import Error, warn

# In a tie the comma loses, because it is common inside the cells of the other kinds of file.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200  # the delimiter is guessed from this many lines
_SAMPLE_LENGTH = 1 << 20  # characters; fewer lines are sampled if they are very long


def read_delimited(data: bytes, where: str, options: ReadOptions) -> tuple[Iterator[FileRow], str]:
    """Return an iterator over the rows of UTF-8 text, and the delimiter that was used to split them."""
    if re.match(rb"\s*(<\?xml|<!doctype|<html|<table|%PDF)", data[:200], re.IGNORECASE):
        raise Error(f"{where} is HTML, XML or PDF. Save the table as CSV, TSV, Parquet or xlsx.")
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_LENGTH))
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    # Lines that are left out become blank, which keeps the numbers of the others.
    lines = (
        "\n" if number in options.skip or number < (options.header or 0) else line
        for number, line in enumerate(stream, 1)
    )
    sample, length = [], 0
    for line in islice(lines, _SAMPLE_LINES + (options.header or 0)):
        sample.append(line)
        length += len(line)
        if length > _SAMPLE_LENGTH and len(sample) > _SAMPLE_LINES // 10:
            break
    declared = re.fullmatch(r'"?sep=([^"\n])"?\s*', sample[0], re.IGNORECASE) if sample else None
    if declared:
        sample[0] = "\n"
    delimiter = options.delimiter or (declared[1] if declared else _guess_delimiter(sample))
    return _rows(chain(sample, lines), delimiter, where), delimiter


def _guess_delimiter(sample: list[str]) -> str:
    lines = [line for line in sample if line.strip() and not line.startswith("# ")]

    def regularity(delimiter: str) -> float:
        """Return the share of the rows that have the usual number of cells, if that is two or more."""
        try:
            widths = Counter(map(len, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
        except (csv.Error, ValueError):
            return 0
        return max((count / widths.total() for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=regularity)
    if any(best in line for line in lines[:1]) or regularity(best) > 0.5:
        return best if regularity(best) else ","
    lines = [line.strip() for line in lines]
    is_quoted = bool(lines) and re.fullmatch(r'"[^"]*"( "[^"]*")*', lines[0]) is not None
    if is_quoted and len(lines) > 2:
        lines = lines[1:]  # R writes no name above the row names
    return " " if regularity(" ") == 1 and re.search(r'(^| )-?[\d.]+( |$)|" "', lines[-1]) else ","


def _rows(lines: Iterable[str], delimiter: str, where: str) -> Iterator[FileRow]:
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line
        record.append("")  # so that a quote left open on the last line is checked too

    number = 1
    try:
        # Not strict, which would refuse a space after a closing quote.
        for cells in csv.reader(recorded(), delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:
                _check_quotes(record, delimiter, len(cells), f"line {number} of {where}")
            yield FileRow(number, list(map(str.strip, cells)))
            number += len(record)
            record.clear()
    except csv.Error:
        raise Error(
            f"A cell on line {number} of {where} is longer than the limit of {MAX_CELL_LENGTH:,} characters. "
            "Is a quote left open?"
        ) from None


def _check_quotes(record: list[str], delimiter: str, width: int, place: str) -> None:
    """Refuse or warn of a row of several lines in which a stray quote may have swallowed other rows."""
    try:
        tight = (re.sub(r'" +', '"', line) if delimiter != " " else line for line in record)
        list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise Error(
            f'A quote opens on {place} and does not close at the end of a cell. Close it, or write it as "" '
            "inside a quoted cell."
        ) from None
    if width > 1 and all(line.count(delimiter) == width - 1 for line in record):
        warn(f"The quote on {place} joins {len(record)} lines that each look like a row. Is it a stray one?")
