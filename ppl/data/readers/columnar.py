"""Reads Parquet files and folders through DuckDB, and Feather files, Arrow tables and polars frames."""

import glob
import json
import re
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from ppl.data.readers.formats import Format, format_of, library, reading_as
from ppl.data.values.options import check_size
from ppl.errors import Error


def file_reader() -> duckdb.DuckDBPyConnection:
    """Return a new DuckDB in memory that may read files, unlike the one that holds users' tables."""
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "temp_directory": "",
        }
    )


def read_parquet(path: Path, where: str) -> pd.DataFrame:
    """Read a file, or those of a folder. Subfolders such as year=2020 then give a column."""
    is_folder = path.is_dir()
    files = [
        glob.escape(str(file.resolve())) for file in (_parquet_files(path, where) if is_folder else [path])
    ]
    # Only the subfolders count, and not those that the folder itself lies in.
    outer = set(re.findall(r"([^/\\=]+)=", str(path.resolve())))
    source = (
        f"read_parquet(?, hive_partitioning = {is_folder and '=' in files[0]}, union_by_name = {is_folder})"
    )
    with reading_as(Format.PARQUET, where), file_reader() as connection:
        [(rows,)] = connection.execute(f"SELECT count(*) FROM {source}", [files]).fetchall()
        check_size(where, rows, len(connection.execute(f"DESCRIBE FROM {source}", [files]).fetchall()))
        frame = connection.execute(f"FROM {source}", [files]).df()
        notes = dict(
            connection.execute("SELECT key, value FROM parquet_kv_metadata(?)", files[:1]).fetchall()
        )
        index = json.loads(notes.get(b"pandas", "{}")).get("index_columns", [])
    frame.attrs["keys"] = [name for name in index if isinstance(name, str)]
    unwanted = [name for name in frame.attrs["keys"] if name.startswith("__index_level_")]
    return frame.drop(columns=[*unwanted, *(outer if is_folder else ())], errors="ignore")


def _parquet_files(folder: Path, where: str) -> list[Path]:
    """List a folder's Parquet files, with part-2 before part-10, less the likes of _SUCCESS."""

    def is_data(file: Path) -> bool:
        is_hidden = any(part[0] in "._" and "=" not in part for part in file.relative_to(folder).parts)
        return (
            file.is_file()
            and not is_hidden
            and (file.suffix == ".parquet" or format_of(file) is Format.PARQUET)
        )

    files = list(filter(is_data, folder.rglob("*")))
    if not files:
        raise Error(f"Cannot read {where}: it is a folder with no Parquet files. Name one file in it.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))


def read_feather(path: Path, where: str) -> pd.DataFrame:
    """Read a Feather file, which is also called Arrow IPC, or an Arrow stream."""
    arrow, feather = library("pyarrow", where), library("pyarrow.feather", where)
    with reading_as(Format.FEATHER, where), path.open("rb") as file:
        is_stream = file.peek(1).startswith(b"\xff")
        table = arrow.ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)
        table.validate(full=True)
        return from_arrow(table, where)


def is_arrow_like(source: Any) -> bool:
    """Return whether an object is a polars frame, or offers its rows as an Arrow stream."""
    return hasattr(source, "__arrow_c_stream__") or type(source).__name__ == "LazyFrame"


def from_arrow(source: Any, where: str) -> pd.DataFrame:
    """Convert such an object to pandas. Integers stay exact, and an enumeration keeps its order."""
    arrow = library("pyarrow", where)
    source = source.collect() if type(source).__name__ == "LazyFrame" else source
    try:
        table = arrow.table(source.to_arrow() if hasattr(source, "to_arrow") else source)
        check_size(where, *table.shape)
        for at, kind in enumerate(table.schema.types):
            if arrow.types.is_dictionary(kind):  # pandas takes no unsigned codes, which polars gives
                signed = arrow.dictionary(arrow.int32(), kind.value_type, kind.ordered)
                table = table.set_column(at, table.column_names[at], table.column(at).cast(signed))
        nullable = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
        nullable |= dict.fromkeys([arrow.int8(), arrow.int16(), arrow.int32()], pd.Int64Dtype())
        return table.to_pandas(types_mapper=nullable.get)
    except (arrow.ArrowException, TypeError) as cause:
        raise Error(f"{where} cannot be read as a table: {cause}.") from None
