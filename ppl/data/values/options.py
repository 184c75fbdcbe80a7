"""Parses the options of `read_table`, and enforces the limits on the size of what it reads."""

import codecs
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ppl.errors import Error, suggest

# These limits turn a file that would exhaust memory into an error message.
MAX_BYTES = 2**31
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000
MAX_CELL_LENGTH = 2**24

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`, which docs/input.md describes. None means detect it from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    header: int | None = None  # the line of the names, from 1; 0 if there are none
    skip: frozenset[int] = frozenset()
    sheet: str | int | None = None
    member: str | None = None
    missing: frozenset[str] = frozenset()
    text: frozenset[str] = frozenset()


def parse_options(given: Mapping[str, Any]) -> ReadOptions:
    """Validate and convert the user's options, whose values may all be text, as on a command line."""
    parsed = {}
    for name, value in given.items():
        if name.lower() not in _PARSERS:
            hint = " Did you mean 'delimiter'?" if name == "sep" else suggest(name, _PARSERS)
            raise Error(f"There is no option {name!r} for reading a table.{hint}")
        parse, allowed = _PARSERS[name.lower()]
        try:
            parsed[name.lower()] = parse(value)
        except (ValueError, TypeError, LookupError):
            raise Error(f"The option {name} must be {allowed}, not {value!r}.") from None
    return ReadOptions(**parsed)


def check_size(where: str, rows: int, columns: int) -> None:
    """Raise an Error if the table that is named by `where` has too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise Error(f"{where} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Load fewer.")
    if rows * columns > MAX_CELLS:
        raise Error(f"{where} has more than {MAX_CELLS:,} cells, which is the limit. Load a sample of it.")


def check_bytes(where: str, size: int) -> None:
    """Raise an Error if `size`, the bytes in the file that is named by `where`, is over the limit."""
    if size > MAX_BYTES:
        raise Error(f"{where} holds more than {MAX_BYTES:,} bytes, which is the limit. Load a sample of it.")


def _parse_encoding(value: str) -> str:
    "".encode(value)  # refuses codecs that are not for text
    return codecs.lookup(value).name


def _parse_delimiter(value: str) -> str:
    delimiter = _DELIMITER_NAMES.get(value, value)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise ValueError
    return delimiter


def _parse_boolean(value: Any) -> bool:
    return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}[str(value).lower()]


def _parse_line_number(value: Any) -> int:
    if int(value) < 1 or int(value) != float(value):
        raise ValueError
    return int(value)


def _parse_header(value: Any) -> int | None:
    words = {"true": 1, "false": 0, "none": 0}
    return words[str(value).lower()] if str(value).lower() in words else _parse_line_number(value)


def _parse_list(value: Any) -> list[Any]:
    """Return a list from a list, from one value, or from text with | between the values."""
    if isinstance(value, str):
        return [part.strip() for part in value.split("|")]
    return [value] if isinstance(value, Integral | float) else list(value)


_PARSERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "encoding": (_parse_encoding, "the name of an encoding, such as 'utf-8' or 'cp1252'"),
    "delimiter": (_parse_delimiter, "one character, 'tab' or 'space'"),
    "decimal": ({".": ".", ",": ","}.__getitem__, "'.' or ','"),
    "dayfirst": (_parse_boolean, "true or false"),
    "header": (_parse_header, "the line of the column names, counted from 1, or false if there are none"),
    "skip": (
        lambda value: frozenset(map(_parse_line_number, _parse_list(value))),
        "one or more line numbers, from 1",
    ),
    "sheet": (
        lambda value: value if isinstance(value, str) else _parse_line_number(value),
        "a name, or a number from 1",
    ),
    "member": (os.fspath, "the name of a file in the archive"),
    "missing": (
        lambda value: frozenset(map(str, _parse_list(value))),
        "one or more spellings of an empty cell",
    ),
    "text": (lambda value: frozenset(map(str, _parse_list(value))), "one or more column names"),
}
