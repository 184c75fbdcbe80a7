"""Reads a table from a file or a DataFrame. docs/input.md states the rules."""

import glob
import gzip
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from ppl.data.readers.decoding import to_utf8
from ppl.data.readers.delimited import read_delimited
from ppl.data.readers.layout import find_table
from ppl.data.readers.workbook import read_workbook
from ppl.data.values.conventions import ConventionsNotYetKnown, FileConventions
from ppl.data.values.frames import distinct_names, is_ordered, normalize_dtype, ordered_like
from ppl.data.values.numerals import SEPARATOR
from ppl.data.values.options import MAX_BYTES, ReadOptions, check_bytes, check_size, parse_options
from ppl.data.values.text_column import TextColumn
from ppl.errors import Error, suggest

_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1\x15", b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES = 1 << 24  # read at a time, so that unzipping stops soon after the limit


def read_table(source: str | os.PathLike[str] | pd.DataFrame, /, **options: Any) -> pd.DataFrame:
    """Read a CSV, TSV, Parquet or xlsx file, or a DataFrame, with the options of `ReadOptions`.

    The result has distinct names, and columns of booleans, integers, floats, times or text, or ordered
    categoricals of those. Its `attrs['keys']` lists the columns that only identify the rows.
    """
    parsed = parse_options(options)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The frame", parsed)
    if not isinstance(source, str | os.PathLike):
        raise Error(f"A table is read from a path or a pandas DataFrame, not from a {type(source).__name__}.")
    where = f"'{os.fspath(source)}'"
    path = Path(os.path.expanduser(source))
    data = _read_bytes(path, where)
    if data == _PARQUET:
        return _from_frame(_read_parquet(path, where), where, parsed)
    if data.startswith(_OLD_EXCEL):
        raise Error(f"{where} is an old (.xls) or password-protected workbook. Save it as xlsx or CSV.")
    if data.startswith(_ZIP):
        _refuse_options(parsed, ["encoding", "delimiter"], where)
        rows, delimiter = read_workbook(data, where, parsed), ","
    else:
        _refuse_options(parsed, ["sheet"], where)
        rows, delimiter = read_delimited(to_utf8(data, where, parsed.encoding), where, parsed)
    del data
    table = find_table(rows, where, parsed.header)
    names = distinct_names(table.names, where)
    if table.rows:
        columns = _type_columns(dict(zip(names, table.columns, strict=True)), where, parsed, delimiter)
    else:
        columns = {name: np.zeros(0) for name in names}
    # R and pandas write their row names first, under no name.
    unnamed_first = not table.names[0] and any(table.names) and pd.Index(columns[names[0]]).is_unique
    return _assemble(columns, names[:1] if unnamed_first else [], parsed)


def _read_bytes(path: Path, where: str) -> bytes:
    """Return the file's content, unzipped. For a Parquet file, which DuckDB reads, return its signature."""
    try:
        with path.open("rb") as file:
            start = file.peek(len(_PARQUET))
            if start.startswith(_PARQUET):
                return _PARQUET
            check_bytes(where, path.stat().st_size)
            stream = gzip.GzipFile(fileobj=file) if start.startswith(_GZIP) else file
            blocks, size = [], 0
            while size <= MAX_BYTES and (block := stream.read(_BLOCK_BYTES)):
                blocks.append(block)
                size += len(block)
            check_bytes(where, size)
            return b"".join(blocks)
    except FileNotFoundError:
        if "://" in where:
            raise Error(f"{where} is an address, and only files are read. Download it first.") from None
        beside = glob.glob("*", root_dir=path.parent)
        raise Error(f"There is no file {where}.{suggest(path.name, beside)}") from None
    except (gzip.BadGzipFile, zlib.error, EOFError) as cause:
        raise Error(f"{where} is a damaged or incomplete gzip file: {cause}.") from None
    except (OSError, ValueError) as cause:
        raise Error(f"Cannot read {where}: {getattr(cause, 'strerror', cause)}.") from None


def _read_parquet(path: Path, where: str) -> pd.DataFrame:
    file = [glob.escape(str(path.resolve()))]
    source = "read_parquet(?, hive_partitioning = false)"
    settings: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    try:
        with duckdb.connect(config=settings) as connection:
            [(rows,)] = connection.execute(f"SELECT count(*) FROM {source}", file).fetchall()
            check_size(where, rows, len(connection.execute(f"DESCRIBE FROM {source}", file).fetchall()))
            frame = connection.execute(f"FROM {source}", file).df()
            notes = dict(connection.execute("SELECT key, value FROM parquet_kv_metadata(?)", file).fetchall())
        index = json.loads(notes.get(b"pandas", "{}")).get("index_columns", [])
    except (duckdb.Error, ValueError) as cause:
        raise Error(f"{where} is a damaged Parquet file: {str(cause).splitlines()[0]}") from None
    frame.attrs["keys"] = [name for name in index if isinstance(name, str)]
    return frame.drop(columns=[name for name in frame.attrs["keys"] if name.startswith("__index_level_")])


def _from_frame(frame: pd.DataFrame, where: str, options: ReadOptions) -> pd.DataFrame:
    _refuse_options(options, ["encoding", "delimiter", "header", "skip", "sheet"], where)
    check_size(where, *frame.shape)
    levels = _named_levels(frame)
    labeled = [*levels, *frame.items()]
    if not labeled:
        raise Error(f"{where} has no columns.")
    names = distinct_names((_name(label) for label, _ in labeled), where)
    columns = {name: normalize_dtype(column) for name, (_, column) in zip(names, labeled, strict=True)}
    # A frame's text is what its owner made it, unless an option says how to read it.
    if options != ReadOptions() and len(frame):
        texts = {
            name: SEPARATOR.join("" if pd.isna(v) else str(v).replace(SEPARATOR, "").strip() for v in column)
            for name, column in columns.items()
            if column.dtype.kind == "O" or name.casefold() in map(str.casefold, options.text)
        }
        columns |= {name: pd.Series(v) for name, v in _type_columns(texts, where, options, ",").items()}
    keys = names[: len(levels)] + [key for key in frame.attrs.get("keys", ()) if key in names[len(levels) :]]
    table = _assemble({name: column.array for name, column in columns.items()}, keys, options)
    for name, (_, column) in zip(names, labeled, strict=True):
        if is_ordered(column):
            table[name] = ordered_like(column, table[name])
    return table


def _named_levels(frame: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    """Return the named levels of the index, less any that is a column too."""
    levels = []
    for position, name in enumerate(frame.index.names):
        if name is not None:
            level = frame.index.get_level_values(position).to_series()
            if not (name in frame.columns and level.equals(frame[name])):
                levels.append((name, level))
    return levels


def _name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else [label]
    return " ".join(str(part) for part in parts if part is not None)


def _type_columns(
    texts: Mapping[str, str], where: str, options: ReadOptions, delimiter: str
) -> dict[str, Any]:
    """Parse each column of text, leaving ambiguous ones until the others have shown the conventions."""
    verbatim = {name.casefold() for name in options.text}
    for name in verbatim - {name.casefold() for name in texts}:
        raise Error(f"The option text names {name!r}, which is no column of {where}.{suggest(name, texts)}")
    conventions = FileConventions(options, delimiter)
    columns: dict[str, Any] = dict.fromkeys(texts)
    for second_pass in (False, True):  # the second reads the columns that can be read in two ways
        conventions.complete = second_pass
        for name in [name for name, column in columns.items() if column is None]:
            try:
                cells = TextColumn(name, texts[name], conventions)
                columns[name] = cells.as_written() if name.casefold() in verbatim else cells.parse()
            except ConventionsNotYetKnown:
                continue
            except Error as cause:
                raise Error(f"Cannot read {where}: {cause}") from None
    return columns


def _refuse_options(options: ReadOptions, names: Iterable[str], where: str) -> None:
    for name in names:
        if getattr(options, name) != getattr(ReadOptions(), name):
            raise Error(f"{where} is not a kind of table that takes the option {name}. Leave it out.")


def _assemble(columns: Mapping[str, Any], keys: list[str], options: ReadOptions) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    # A number that stands for "missing" does so however it is written: -999 or -999.0.
    codes = pd.to_numeric(pd.Series(list(options.missing), dtype=object), errors="coerce").dropna()
    for name, column in frame.items() if len(codes) else ():
        if column.dtype.kind in "if" and (coded := column.isin(codes)).any():
            frame[name] = column.astype("Int64" if column.dtype.kind == "i" else float).mask(coded)
    frame.attrs["keys"] = keys
    return frame
