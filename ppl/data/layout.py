"""Finding the table among a file's rows: below its titles, above its notes, with its names."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from ppl.data.cells import is_missing_word
from ppl.data.numerals import SEPARATOR, is_number
from ppl.data.options import check_size
from ppl.errors import Error, warn

_HEAD_ROWS = 100
_SAMPLE_COLUMNS = 200
_CHUNK_CELLS = 1 << 16
_MOST_NOTES = 20
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_REMARKS = ("#", "```")


class Row(NamedTuple):
    line: int
    cells: list[str]


class TextTable(NamedTuple):
    """Each column is one string with SEPARATOR between its cells, a fraction of the size of a list."""

    names: list[str]
    columns: list[str]
    rows: int


def find_table(rows: Iterator[Row], where: str, header: int | None) -> TextTable:
    """`header` is the line of the names, 0 if there are none, or None to look for them."""
    head: list[Row] = []
    filled = 0
    for row in rows:
        check_size(where, 1, len(row.cells))
        if any(row.cells) or (head and any(head[-1].cells)):
            head.append(row)
            filled += any(row.cells)
        if filled == _HEAD_ROWS:
            break
    sample = [row for row in head if any(row.cells)]
    if not sample or (header and sample[0].line != header):
        raise Error(f"{where} has nothing on line {header}." if header else f"{where} is empty.")
    if header == 0:
        names, last_line = [""] * len(sample[0].cells), 0
    else:
        last_line, names = sample[0] if header else _find_names(sample, where)
        names = _allow_row_names(names, [row for row in sample if row.line > last_line], where)
    below = chain((row for row in head if row.line > last_line), rows)
    body = _fitted(_without_notes(below, names, where), names, where)
    return _gather(body, names, where)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _find_names(sample: list[Row], where: str) -> Row:
    rows = [row for row in sample if not row.cells[0].startswith("```")] or sample
    lower = rows[len(rows) // 2 :]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    used = len({at for row in lower if len(row.cells) == width for at, cell in enumerate(row.cells) if cell})
    numeric = _numeric_columns(lower)

    def is_title(row: Row, following: Row) -> bool:
        if row.cells[0].startswith("#") and (len(row.cells) != width or following.cells[0].startswith("#")):
            return len(row.cells) != width or _has_words(following, numeric)
        if len(row.cells) == width and not _has_words(following, numeric) and _has_words(row, numeric):
            return False
        if _filled(row) == 1 and used > 1:
            return used > 2 or row.cells[0] != ""
        return _filled(row) <= used / 2 and _filled(following) >= _filled(row) - 1

    start = next((at for at, pair in enumerate(pairwise(rows)) if not is_title(*pair)), 0)
    first = rows[start]
    if start + 2 < len(rows) and len(numeric) > 1 and _has_words(rows[start + 1], numeric):
        second = rows[start + 1]
        if all(first.cells[at : at + 1] not in ([], [""]) for at in numeric) and first.cells != second.cells:
            raise Error(
                f"Lines {first.line} and {second.line} of {where} both look like column names. Pass the "
                f"option header={second.line} to use the second, or skip={second.line} to use the first."
            )
        return Row(second.line, _join_names(first.cells, second.cells))
    if len(rows) > start + 1 and _is_data(first, numeric):
        raise Error(
            f"Line {first.line} of {where} looks like data, not column names. Pass the option header=false "
            f"if the file has no names, or header={rows[0].line} if line {rows[0].line} has them."
        )
    return first


def _numeric_columns(rows: list[Row]) -> list[int]:
    numeric = []
    for at in range(min(_SAMPLE_COLUMNS, max(len(row.cells) for row in rows))):
        cells = [row.cells[at] for row in rows if at < len(row.cells) and not is_missing_word(row.cells[at])]
        if sum(map(is_number, cells)) > 0.8 * len(cells):
            numeric.append(at)
    return numeric


def _has_words(row: Row, numeric: list[int]) -> bool:
    """Whether the row has words, and no number, where the table has numbers."""
    cells = [row.cells[at] for at in numeric if at < len(row.cells) and not is_missing_word(row.cells[at])]
    return len(cells) > len(numeric) / 2 and not any(map(is_number, cells))


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [row.cells[at] for at in numeric if at < len(row.cells) and not is_missing_word(row.cells[at])]
    if not cells or not all(map(is_number, cells)):
        return False
    if not all(re.fullmatch(r"\d{1,4}", cell) for cell in cells):
        return True
    # Columns are often named by year or by position.
    numbers = [int(cell) for cell in cells]
    years = all(1700 <= number <= 2200 for number in numbers) and len(set(numbers)) == len(numbers)
    positions = len(numbers) > 1 and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers))
    return not (years or positions)


def _join_names(groups: list[str], names: list[str]) -> list[str]:
    """Names under a row of group names, which are added only where a name is absent or repeated."""
    counts, group, joined = Counter(names), "", []
    for above, name in zip(chain(groups, [""] * len(names)), names, strict=False):
        group = above or group
        joined.append(f"{group} {name}".strip() if name and counts[name] > 1 else name or above)
    return joined


def _allow_row_names(names: list[str], rows: list[Row], where: str) -> list[str]:
    """R writes no name above its row names, so that every row is one cell longer than the header."""
    longer = all(len(row.cells) == len(names) + 1 for row in rows) and any(row.cells[-1] for row in rows)
    if longer and len({row.cells[0] for row in rows}) == len(rows) > 1:
        warn(f"The rows of {where} have one cell more than its names, so the first was taken for a row name.")
        return ["", *names]
    return names


def _without_notes(rows: Iterable[Row], names: list[str], where: str) -> Iterator[Row]:
    """The rows, less empty ones, comments, repeats of the names, and notes and totals at the end."""
    held: list[Row] = []  # notes, unless more of the table follows
    last = Row(0, [])
    after_gap = has_totals = False
    for row in rows:
        cells = row.cells
        if not any(cells):
            after_gap = True
            continue
        if cells == names or (len(cells) == 1 < len(names) and cells[0].startswith(_REMARKS)):
            continue
        is_total = bool(last.cells) and not has_totals and _TOTAL.fullmatch(cells[0]) is not None
        is_note = (
            len(names) > 1
            and not any(islice(cells, 1, None))
            and bool(last.cells)
            and not is_number(cells[0])
            and (after_gap or len(cells) == 1 or is_number(last.cells[0]) or bool(held) or ": " in cells[0])
        )
        if (is_total or is_note) and len(held) < _MOST_NOTES:
            held.append(row)
            continue
        if held:
            has_totals = has_totals or any(_TOTAL.fullmatch(row.cells[0]) for row in held)
            yield from held
            held = []
        yield row
        last, after_gap = row, False
    if held:
        warn(
            f"Left out the end of {where}, from line {held[0].line} ({held[0].cells[0][:60]!r}), "
            "as a total or a note. If it is data, move it up."
        )


def _fitted(rows: Iterable[Row], names: list[str], where: str) -> Iterator[list[str]]:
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


def _gather(rows: Iterator[list[str]], names: list[str], where: str) -> TextTable:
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
