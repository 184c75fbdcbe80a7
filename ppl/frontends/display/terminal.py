"""Format results as text: aligned tables for people, and CSV or JSON for programs."""

import json
import math
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ppl.data import is_empty
from ppl.errors import Warning
from ppl.frontends.display.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_table(frame: pd.DataFrame) -> str:
    """Format every row and column as an aligned table, with numbers to the right and text to the left."""
    columns = []
    for name, column in frame.items():
        cells = [printable(str(name)), *map(_format_cell, column)]
        width = max(map(display_width, cells))
        align = str.rjust if column.dtype.kind in "iuf" else str.ljust
        columns.append(
            [
                align(cell, width + len(cell) - display_width(cell))
                for cell in (cells[0], "-" * width, *cells[1:])
            ]
        )
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def as_csv(frame: pd.DataFrame) -> str:
    """Format a frame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = pd.DataFrame(
        {
            index: column if column.dtype.kind != "O" else column.map(_escape_formula)
            for index, (_, column) in enumerate(frame.items())
        }
    )
    return safe.to_csv(
        index=False, header=[_escape_formula(str(name)) for name in frame.columns], lineterminator="\n"
    ).removesuffix("\n")


def as_json(frame: pd.DataFrame) -> str:
    """Format a frame as one line of JSON: a list with an object for each row. Infinity becomes text."""
    names = [str(name) for name in frame.columns]
    keys = [name if name not in names[:index] else f"{name}_{index + 1}" for index, name in enumerate(names)]
    rows = [dict(zip(keys, map(_json_value, row), strict=True)) for row in frame.astype(object).to_numpy()]
    return json.dumps(rows, ensure_ascii=False, default=str)


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each `ppl.Warning` as one line, with no file or source. The user's own filters come first."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: Any, *details: Any, **more: Any) -> None:
            if issubclass(category, Warning):
                print(f"warning: {printable(str(message))}", file=sys.stderr)
            else:
                usual(message, category, *details, **more)

        warnings.simplefilter("always", Warning, append=True)
        warnings.showwarning = show
        yield


def display_width(text: str) -> int:
    """Count terminal cells: two for a wide character such as a Chinese one, none for a combining accent."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _format_cell(value: Any) -> str:
    if is_empty(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return printable(str(value))


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _json_value(value: Any) -> Any:
    if is_empty(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value.tolist() if hasattr(value, "tolist") else value
