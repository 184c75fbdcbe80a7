"""Opens a database: creates a new file atomically, and checks an existing one before writing to it."""

import os
import re
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

from ppl.errors import Error

FORMAT_VERSION = 2
_READABLE_VERSIONS = (1, 2)  # `Store` raises an earlier one when it first writes
SCHEMA = '"ppl store"'

_SETTINGS: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
    "python_enable_replacements": False,
    # With more threads Ctrl-C is often not heard, and sums of floats depend on the order of arrival.
    "threads": 1,
    # Every DuckDB that this package accepts can then read the file.
    "storage_compatibility_version": "v1.4.0",
}
_MAGIC_OFFSET, _MAGIC = 8, b"DUCK"

_open_files: weakref.WeakKeyDictionary[duckdb.DuckDBPyConnection, Path] = weakref.WeakKeyDictionary()


def open_database(path: str | os.PathLike[str] | None) -> duckdb.DuckDBPyConnection:
    """Connect to a database in memory, or in a file that is created if it is absent or empty."""
    if path is None or path == ":memory:":
        return _add_schema(_connect(":memory:"))
    if not isinstance(path, str | os.PathLike):
        raise Error(f"The path of a database must be text or a Path, not {type(path).__name__}.")
    try:
        # An absolute path cannot be taken for one of DuckDB's prefixes, which name remote databases.
        file = Path(os.path.realpath(os.path.expanduser(path)))
        # Closing any handle on a file drops this process's lock on it, so an open one is not looked at.
        if file not in _open_files.values():
            if not file.exists() or (file.is_file() and file.stat().st_size == 0):
                _create(file)
            _check(file)
        connection = _connect(str(file))
    except (OSError, ValueError, duckdb.Error) as cause:
        raise Error(f"Cannot open '{os.fspath(path)}': {_explain(cause)}") from None
    _open_files[connection] = file
    return connection


def close_database(connection: duckdb.DuckDBPyConnection) -> None:
    """Close a connection that `open_database` returned."""
    _open_files.pop(connection, None)
    connection.close()


def _connect(target: str, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(target, read_only=read_only, config=_SETTINGS)
    # Connections to one file share their settings, so these may be in place already.
    if connection.execute("SELECT system.main.current_setting('lock_configuration')").fetchone() != (True,):
        # In Jupyter without ipywidgets there is no bar, and even turning it off is refused.
        with suppress(duckdb.InvalidInputException):
            connection.execute("SET enable_progress_bar = false")
        connection.execute("SET GLOBAL TimeZone = 'UTC'; SET lock_configuration = true")
    return connection


def _add_schema(connection: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    return connection.execute(
        f"CREATE SCHEMA {SCHEMA};"
        f"CREATE TABLE {SCHEMA}.format AS SELECT {FORMAT_VERSION} AS version;"
        f"CREATE TABLE {SCHEMA}.objects (kind VARCHAR, key VARCHAR, value BLOB)"
    )


def _create(file: Path) -> None:
    """Build the file under another name, so that a kill leaves either none or a whole one."""
    if not file.parent.is_dir():
        raise ValueError(f"the folder '{file.parent}' does not exist.")
    with tempfile.TemporaryDirectory(prefix=".ppl-", dir=file.parent) as folder:
        draft = Path(folder, "draft.db")
        _add_schema(_connect(str(draft))).close()
        if file.exists() and file.stat().st_size:
            return  # another process was quicker
        # The log of a deleted database must not be replayed into this one.
        Path(f"{file}.wal").unlink(missing_ok=True)
        draft.replace(file)


def _check(file: Path) -> None:
    """Raise a ValueError that says why, unless the file is a database that this release can read."""
    if not file.is_file():
        raise ValueError("it is not a file. Give the path of a database file, or of one to create.")
    with file.open("rb") as stream:
        start = stream.read(_MAGIC_OFFSET + len(_MAGIC))
        if start.startswith(b"SQLite"):
            raise ValueError(
                "it is an SQLite file, as BayesDB's are. Export its tables to CSV and load those."
            )
        if start[_MAGIC_OFFSET:] != _MAGIC:
            raise ValueError(
                "it is not a database, or is damaged. To read a table from it, connect without a path "
                "and load it."
            )
    with _connect(str(file), read_only=True) as connection:
        # Asked of the catalog, because a view of the same name would be a query written by the file.
        tables = connection.execute(
            "SELECT table_name FROM system.main.duckdb_tables() WHERE schema_name = ?", [SCHEMA.strip('"')]
        ).fetchall()
        if ("format",) not in tables:
            raise ValueError("it is a DuckDB database that ppl did not create. Choose another path.")
        match connection.execute(f"SELECT * FROM {SCHEMA}.format LIMIT 2").fetchall():
            case [(int(version), *_)] if version > FORMAT_VERSION:
                raise ValueError(
                    f"it has format version {version}, which is newer than this release reads "
                    f"({FORMAT_VERSION}). Upgrade cmi-ppl."
                )
            case [(version,)] if version in _READABLE_VERSIONS and ("objects",) in tables:
                return
    raise ValueError("it is damaged: its format version or its saved objects are gone. Restore a copy.")


def _explain(cause: Exception) -> str:
    if isinstance(cause, OSError):
        return f"{cause.strerror}."
    message = str(cause).partition("\n")[0]
    if not isinstance(cause, duckdb.Error):
        return message
    if re.search("set lock|already open|another process|different configuration", message):
        holder = re.search(r"PID \d+", message)
        return f"it is in use by another process{f' ({holder[0]})' if holder else ''}. Close it there first."
    if re.search("newer version|version number", message):
        return "it was written by a newer DuckDB. Upgrade cmi-ppl and duckdb."
    if re.search("Permission denied|Read-only file", message):
        return "there is no permission to write to it. Open a copy."
    return f"it is damaged. Restore a copy. ({message})"
