"""Parses all the columns of a file together, so that one can settle what another leaves open."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.data.values.conventions import ConventionsNotYetKnown, FileConventions
from ppl.data.values.numerals import SEPARATOR
from ppl.data.values.options import ReadOptions
from ppl.data.values.text_column import TextColumn
from ppl.errors import Concern, Error, Remedy, suggest, warn


class ParsedNumbers(NamedTuple):
    """A column that is already numbers, with what it shows of the file's conventions."""

    values: Any
    decimal: str  # empty if they are integers
    missing_words: set[str]


class DistinctCells(NamedTuple):
    """A column of text, in which row i holds `cells[codes[i]]`."""

    cells: list[str]
    codes: Array


Unparsed = str | DistinctCells | ParsedNumbers
"""A column. As one string, its cells are joined by SEPARATOR."""


def parse_columns(
    unparsed: Mapping[str, Unparsed], where: str, options: ReadOptions, delimiter: str
) -> dict[str, Any]:
    """Return each column as an array, leaving ambiguous ones until the others have shown the conventions."""
    verbatim = {name.casefold() for name in options.text}
    for name in verbatim - {name.casefold() for name in unparsed}:
        raise Error(
            f"The option text names {name!r}, which is no column of {where}.{suggest(name, unparsed)}"
        )
    flagged: dict[str, str] = {}
    conventions = FileConventions(options, delimiter, flagged=flagged)
    columns: dict[str, Any] = dict.fromkeys(unparsed)
    for second_pass in (False, True):  # the second reads the columns that can be read in two ways
        conventions.complete = second_pass
        for name in [name for name, column in columns.items() if column is None]:
            try:
                columns[name] = _parse(name, unparsed[name], conventions, name.casefold() in verbatim)
            except ConventionsNotYetKnown:
                continue
            except Error as cause:
                raise Error(f"Cannot read {where}: {cause}") from None
    for name, example in list(flagged.items())[:1]:
        more = f" and {len(flagged) - 1:,} more" * (len(flagged) > 1)
        warn(
            Concern(
                f"In column {name!r}{more} of {where}, the flags after numbers, as in {example!r}, were "
                "dropped and the numbers kept. To keep that column as it is written, ",
                Remedy.option("text", name),
            )
        )
    for word in sorted(conventions.missing_words & conventions.kept_words.keys())[:1]:
        names = conventions.kept_words[word]
        more = f" and {len(names) - 1:,} more" * (len(names) > 1)
        warn(
            Concern(
                f"{word!r} is empty among the numbers of {where}, but was kept as a label in "
                f"{next(iter(names))!r}{more}. If it never is one, ",
                Remedy.option("missing", word),
            )
        )
    return columns


def _parse(name: str, column: Unparsed, conventions: FileConventions, is_verbatim: bool) -> Any:
    if isinstance(column, ParsedNumbers):
        conventions.decimals.update(column.decimal)
        conventions.missing_words |= column.missing_words
        return column.values
    if isinstance(column, str):
        cells = TextColumn(name, column, conventions)
    else:
        repeats = np.bincount(column.codes, minlength=len(column.cells))
        cells = TextColumn(name, SEPARATOR.join(column.cells), conventions, repeats)
    values = cells.as_written() if is_verbatim else cells.parse()
    return values if isinstance(column, str) else values.take(column.codes)
