"""Reads a table from a file or a frame. docs/input.md states the rules."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppl.data.readers import columnar, statistical
from ppl.data.readers.archives import unpacked
from ppl.data.readers.decoding import to_utf8
from ppl.data.readers.delimited import read_delimited
from ppl.data.readers.fast_delimited import read_fast
from ppl.data.readers.formats import Format
from ppl.data.readers.header import Header
from ppl.data.readers.json_rows import read_json
from ppl.data.readers.layout import find_table
from ppl.data.readers.parsing import DistinctCells, Unparsed, parse_columns
from ppl.data.readers.r_objects import read_r_object
from ppl.data.readers.workbook import read_workbook
from ppl.data.values.frames import distinct_names, is_ordered, normalize_dtype, ordered_like
from ppl.data.values.numerals import SEPARATOR
from ppl.data.values.options import ReadOptions, check_bytes, check_size, parse_options
from ppl.errors import Error, suggest


def read_table(source: Any, /, **options: Any) -> pd.DataFrame:
    """Read a file, a folder of Parquet files, or a frame of pandas, polars or Arrow.

    The options are those of `ReadOptions`. The result has distinct names, and columns of booleans, integers,
    floats, times or text, or ordered categoricals of those. Its `attrs['keys']` lists the columns that only
    identify the rows, and any `attrs['descriptions']` holds what the file says of its columns.
    """
    parsed = parse_options(options)
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, pd.DataFrame) and not columnar.is_arrow_like(source):
            raise Error(
                "A table is read from a path or a pandas DataFrame, or a table of polars or Arrow, not "
                f"from a {type(source).__name__}."
            )
        _refuse_options(parsed, ["member"], "The frame")
        frame = source if isinstance(source, pd.DataFrame) else columnar.from_arrow(source, "The frame")
        return _from_frame(frame, "The frame", parsed)
    where, path = f"'{os.fspath(source)}'", Path(os.path.expanduser(source))
    try:
        if "\0" in where:
            raise FileNotFoundError
        if path.is_dir():
            return _from_frame(columnar.read_parquet(path, where), where, parsed)
        with unpacked(path, where, parsed.member) as (file, kind):
            return _from_file(file, kind, where, replace(parsed, member=None))
    except FileNotFoundError:
        if "://" in where:
            raise Error(f"{where} is an address, and only files are read. Download it first.") from None
        beside = glob.glob("*", root_dir=path.parent)
        raise Error(f"There is no file {where}.{suggest(path.name, beside)}") from None
    except OSError as cause:
        raise Error(f"Cannot read {where}: {cause.strerror}.") from None


def _from_file(path: Path, kind: Format, where: str, options: ReadOptions) -> pd.DataFrame:
    if kind is Format.PARQUET:
        return _from_frame(columnar.read_parquet(path, where), where, options)
    check_bytes(where, path.stat().st_size)
    if kind is Format.FEATHER:
        return _from_frame(columnar.read_feather(path, where), where, options)
    if kind in (Format.XLSX, Format.XLS, Format.ODS):
        _refuse_options(options, ["encoding", "delimiter"], where)
        rows, decimal = read_workbook(path, kind, where, options)
        header, texts, count = find_table(rows, where, options.header)
        return _from_text(header, texts, count, where, replace(options, decimal=decimal), ",")
    if kind is Format.TEXT or (kind is Format.JSON and options.delimiter):
        return _from_delimited(path, where, options)
    rest = replace(options, encoding=None)
    if kind is Format.JSON:
        return _from_frame(read_json(path, where, options.encoding), where, rest, parses_text=True)
    if kind is Format.R:
        frame = read_r_object(path, where, options.encoding, options.sheet)
        return _from_frame(frame, where, replace(rest, sheet=None))
    return _from_frame(statistical.read_statistical(path, kind, where, options.encoding), where, rest)


def _from_delimited(path: Path, where: str, options: ReadOptions) -> pd.DataFrame:
    _refuse_options(options, ["sheet"], where)
    if fast := read_fast(path, where, options):
        return _from_text(fast.header, fast.columns, True, where, options, fast.delimiter)
    rows, delimiter = read_delimited(to_utf8(path.read_bytes(), where, options.encoding), where, options)
    header, texts, count = find_table(rows, where, options.header)
    del rows  # and with them the file's bytes
    return _from_text(header, texts, count, where, options, delimiter)


def _from_text(
    header: Header, texts: Sequence[Unparsed], has_rows: int, where: str, options: ReadOptions, delimiter: str
) -> pd.DataFrame:
    kept = [at for at, name in enumerate(header.names) if name or not _is_blank(texts[at])]
    written = [
        " ".join(name.split()) if "\n" in name else name for name in map(header.names.__getitem__, kept)
    ]
    if not kept:
        raise Error(f"{where} has no columns.")
    names = dict(zip(kept, distinct_names(written, where), strict=True))
    if has_rows:
        columns = parse_columns({name: texts[at] for at, name in names.items()}, where, options, delimiter)
    else:
        columns = {name: np.zeros(0) for name in names.values()}
    # R and pandas write their row names first, under no name.
    first = names[kept[0]]
    is_key = not written[0] and any(written) and pd.Index(columns[first]).is_unique
    descriptions = {names[at]: text for at, text in enumerate(header.descriptions) if at in names and text}
    return _assemble(columns, [first] * is_key, descriptions, options)


def _is_blank(column: Unparsed) -> bool:
    if isinstance(column, str):
        return not column.strip(SEPARATOR)
    return isinstance(column, DistinctCells) and not any(column.cells)


def _from_frame(
    frame: pd.DataFrame, where: str, options: ReadOptions, parses_text: bool = False
) -> pd.DataFrame:
    _refuse_options(options, ["encoding", "delimiter", "header", "skip", "sheet"], where)
    check_size(where, *frame.shape)
    levels = _named_levels(frame)
    labeled = [*levels, *frame.items()]
    if not labeled:
        raise Error(f"{where} has no columns.")
    names = distinct_names((_name(label) for label, _ in labeled), where)
    columns = {name: normalize_dtype(column) for name, (_, column) in zip(names, labeled, strict=True)}
    # A frame's text is what its owner made it, unless an option says how to read it.
    if (parses_text or options != ReadOptions()) and len(frame):
        texts = {
            name: SEPARATOR.join("" if pd.isna(v) else str(v).replace(SEPARATOR, "").strip() for v in column)
            for name, column in columns.items()
            if column.dtype.kind == "O" or name.casefold() in map(str.casefold, options.text)
        }
        columns |= {name: pd.Series(v) for name, v in parse_columns(texts, where, options, ",").items()}
    keys = names[: len(levels)] + [key for key in frame.attrs.get("keys", ()) if key in names[len(levels) :]]
    known = frame.attrs.get("descriptions")
    descriptions = (
        {name: str(known[name]) for name in names if name in known} if isinstance(known, dict) else {}
    )
    table = _assemble({name: column.array for name, column in columns.items()}, keys, descriptions, options)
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


def _refuse_options(options: ReadOptions, names: Iterable[str], where: str) -> None:
    for name in names:
        if getattr(options, name) != getattr(ReadOptions(), name):
            raise Error(f"{where} is not a kind of table that takes the option {name}. Leave it out.")


def _assemble(
    columns: Mapping[str, Any], keys: list[str], descriptions: dict[str, str], options: ReadOptions
) -> pd.DataFrame:
    frame = pd.DataFrame(columns, copy=False)
    # A number that stands for "missing" does so however it is written: -999 or -999.0.
    codes = pd.to_numeric(pd.Series(list(options.missing), dtype=object), errors="coerce").dropna()
    for name, column in frame.items() if len(codes) else ():
        if column.dtype.kind in "if" and (coded := column.isin(codes)).any():
            frame[name] = column.astype("Int64" if column.dtype.kind == "i" else float).mask(coded)
    frame.attrs = {"keys": keys} | ({"descriptions": descriptions} if descriptions else {})
    return frame
