"""Reads the files of Stata, SPSS and SAS, through pyreadstat."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppl.data.readers.formats import Format, damaged, library, reading_as
from ppl.data.readers.value_labels import warn_of_undeclared_codes, with_labels
from ppl.data.values.options import check_size
from ppl.errors import Error

READERS = {
    Format.STATA: "read_dta",
    Format.SPSS: "read_sav",
    Format.SAS: "read_sas7bdat",
    Format.XPORT: "read_xport",
}
# The library knows the plain display formats of dates. These match their variants, such as %tdDD/NN/CCYY.
_DATE = re.compile(
    r"%-?(td|d).*|(DATE|DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?\d*\.?|(MONYY|WORDDATE|[EB]8601DA)\d*\.?"
)
_DATETIME = re.compile(r"%-?t[cC].*|(DATETIME|[EB]8601DT)\d*\.?\d*")
_XPORT_RECORD_BYTES = 80


def read_statistical(path: Path, kind: Format, where: str, encoding: str | None) -> pd.DataFrame:
    """Return the file's table, with value labels applied, and variable labels in `attrs['descriptions']`.

    The library makes the values that the file declares missing empty.
    """
    read = getattr(library("pyreadstat", where), READERS[kind])
    with reading_as(kind, where):
        _, outline = _decoded(read, path, where, encoding, metadataonly=True)
        check_size(where, max(outline.number_rows or 0, 0), outline.number_columns)
        shown = [] if kind is Format.SPSS else list(filter(None, outline.original_variable_types.values()))
        frame, about = _decoded(
            read,
            path,
            where,
            encoding,
            extra_date_formats=list(filter(_DATE.fullmatch, shown)),
            extra_datetime_formats=list(filter(_DATETIME.fullmatch, shown)),
        )
        if len(frame) < (outline.number_rows or 0):
            raise damaged(where, kind, f"it has {len(frame):,} of its {outline.number_rows:,} rows")
        if kind is Format.XPORT:
            _check_last_record(path, where, len(frame) * sum(about.variable_storage_width.values()))
        for name, column in frame.items():
            if about.readstat_variable_types[name] == "float" and column.dtype.kind == "f":
                column = _as_written(column)
            labels = about.variable_value_labels.get(name, {})
            frame[name] = with_labels(column, labels, about.variable_measure.get(name) == "ordinal")
    warn_of_undeclared_codes(frame, about.variable_value_labels, where)
    frame.attrs["descriptions"] = {name: text for name, text in about.column_names_to_labels.items() if text}
    return frame


def _decoded(read: Callable[..., Any], path: Path, where: str, encoding: str | None, **options: Any) -> Any:
    try:
        return read(str(path), encoding=encoding, **options)
    except Exception as cause:
        if not isinstance(cause, UnicodeError) and not re.search("encoding|character set", str(cause)):
            raise
        raise Error(
            f"{where} is damaged, or has text that is not in {encoding or 'the encoding that it states'}. "
            "For Western European text, pass the option encoding='cp1252'."
        ) from None


def _check_last_record(path: Path, where: str, data_bytes: int) -> None:
    """A transport file states no number of rows. But it ends in a whole record, padded with spaces."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(size - -data_bytes % _XPORT_RECORD_BYTES)
        if size % _XPORT_RECORD_BYTES or file.read().strip(b" \0"):
            raise damaged(where, Format.XPORT, "it ends in the middle of a row")


def _as_written(column: pd.Series) -> pd.Series:
    """Give a single-precision 0.1 back as 0.1, and not as 0.10000000149."""
    return pd.Series(column.to_numpy(np.float32).astype(str).astype(float), column.index)
