"""Keeps users' tables and runs plain SQL, on a DuckDB that cannot reach files, the network or Python."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import MappingProxyType
from typing import Any, ClassVar, TypeVar

import duckdb
import numpy as np
import pandas as pd

from ppl.data.store import name_lists
from ppl.data.store.opening import close_database, open_database
from ppl.data.values.frames import is_ordered, normalize_dtype
from ppl.data.values.labels import Label, to_label
from ppl.data.values.scalars import to_python
from ppl.errors import Error, suggest

_T = TypeVar("_T")
_NOTHING: Mapping[str, Any] = MappingProxyType({})
# A column's comment has a line for each of these that applies.
_KEY_COMMENT = "ppl: key"
_ORDER_COMMENT = "ppl: order "  # followed by the labels as a JSON list
_DESCRIPTION_COMMENT = "ppl: description "  # followed by the text as JSON
_SOURCE = "ppl source"
_MAX_MESSAGE_LENGTH = 400
_REFUSED_STATEMENTS = {
    "TRANSACTION": "Each statement is a transaction of its own, so BEGIN, COMMIT and ROLLBACK are not used.",
    "SET": "The settings of the database cannot be changed.",
    "ATTACH": "Other databases cannot be attached.",
}
_STATUS_COLUMNS = (["Count"], ["Success"])
# DuckDB calls `WITH u AS (UPDATE ...) SELECT ...` a SELECT. Taking a read for a write only empties a cache.
_MAY_WRITE = re.compile(r"\b(INSERT|UPDATE|DELETE|MERGE|TRUNCATE)\b", re.IGNORECASE)


def quote_name(name: str) -> str:
    """Quote a name as an SQL identifier, whatever its characters."""
    if not name or "\0" in name:
        raise Error(f"{name!r} cannot be a name: it is empty or has a NUL character.")
    return '"' + name.replace('"', '""') + '"'


class Database:
    """A connection to a database file, or to one in memory. Names of tables and columns ignore case."""

    # Counted over all connections, since two of them may share a file.
    _writes: ClassVar[int] = 0
    _transactions: ClassVar[int] = 0

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._connection: duckdb.DuckDBPyConnection | None = open_database(path)
        self._in_transaction = False
        self._cache: dict[Any, Any] = {}
        self._cache_writes = Database._writes
        self._own_transactions = 0

    @property
    def transactions_of_others(self) -> int:
        """A count that grows whenever another connection of this process ends a transaction."""
        return Database._transactions - self._own_transactions

    @property
    def writes(self) -> int:
        """A count that grows whenever any connection of this process may have changed a table."""
        return Database._writes

    def close(self) -> None:
        """Close the connection. Closing it again does nothing."""
        connection, self._connection = self._connection, None
        self._cache.clear()
        if connection is not None:
            with _translating_errors():
                close_database(connection)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all that is done in the block, or on any exception none of it. Nested blocks join it."""
        if self._in_transaction:
            yield
            return
        writes = Database._writes
        try:
            self._in_transaction = True
            self.rows("BEGIN")
            yield
            # After a failure that the caller caught, COMMIT alone would roll back without a word.
            self.rows("SELECT 1; COMMIT")
        except BaseException:
            with suppress(Error):
                self.rows("ROLLBACK")
            raise
        finally:
            self._in_transaction = False
            Database._transactions += 1
            self._own_transactions += 1
            if Database._writes != writes:
                Database._writes += 1

    def table_names(self) -> list[str]:
        """Return the sorted names of the user's tables and views, temporary ones included."""
        sql = (
            "SELECT table_name FROM system.main.duckdb_tables() WHERE schema_name = 'main' UNION "
            "SELECT view_name FROM system.main.duckdb_views() WHERE schema_name = 'main' AND NOT internal"
        )
        return list(self._cached("tables", lambda: sorted(name for (name,) in self.rows(sql))))

    def column_names(self, table: str) -> list[str]:
        """Return the names of a table's columns, in order."""
        return list(self._column_types(table))

    def create_table(self, name: str, frame: pd.DataFrame, temporary: bool = False) -> None:
        """Copy a frame from `read_table` into a new table, with the keys and descriptions in its `attrs`.

        An ordered categorical is stored as its plain values, so that SQL treats it like any other column.
        Its order is kept in the column's comment, for `orders`.
        """
        if name.casefold() in map(str.casefold, self.table_names()):
            raise Error(f"There is already a table {name!r}. Drop it first, or choose another name.")
        table = quote_name(name)
        categorical = [column for column, dtype in frame.dtypes.items() if dtype == "category"]
        comments = {
            str(column): _ORDER_COMMENT + json.dumps(list(map(to_label, frame[column].cat.categories)))
            for column in categorical
            if is_ordered(frame[column])
        } | {key: _KEY_COMMENT for key in frame.attrs.get("keys", ()) if key in frame.columns}
        for column, text in frame.attrs.get("descriptions", {}).items():
            comments[column] = (
                f"{comments.get(column, '')}\n{_DESCRIPTION_COMMENT}{json.dumps(text)}".lstrip()
            )
        plain = frame.copy(deep=False)
        for column in categorical:
            plain[column] = normalize_dtype(frame[column])
        with self.transaction():
            self.query(
                f"CREATE {'TEMP' if temporary else ''} TABLE {table} AS FROM {quote_name(_SOURCE)}",
                frames={_SOURCE: plain},
            )
            for column, comment in comments.items():
                text = comment.replace("'", "''")
                self.query(f"COMMENT ON COLUMN {table}.{quote_name(column)} IS '{text}'")

    def key_columns(self, table: str) -> list[str]:
        """Return the columns that `create_table` marked as keys, which only identify the rows."""
        return [name for name, comment in self._comments(table) if comment == _KEY_COMMENT]

    def orders(self, table: str) -> dict[str, tuple[Label, ...]]:
        """Return the labels, lowest first, of each column that was made from an ordered categorical."""
        orders = {}
        for name, comment in self._comments(table):
            if comment.startswith(_ORDER_COMMENT):
                with suppress(ValueError, TypeError):  # SQL can write any comment
                    orders[name] = tuple(map(to_label, json.loads(comment.removeprefix(_ORDER_COMMENT))))
        return orders

    def descriptions(self, table: str) -> dict[str, str]:
        """Return what the table's file said of its columns, such as the variable labels of SPSS."""
        descriptions = {}
        for name, comment in self._comments(table):
            if comment.startswith(_DESCRIPTION_COMMENT):
                with suppress(ValueError):
                    descriptions[name] = str(json.loads(comment.removeprefix(_DESCRIPTION_COMMENT)))
        return descriptions

    def fetch(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return a table's rows in order, indexed by position from 1, since DuckDB's own rowid has gaps."""
        with _translating_errors():
            frame = self._select(table, columns, fills_floats=True).df()
        if columns is not None:
            frame = frame.set_axis(list(columns), axis=1) if len(columns) else frame.iloc[:, :0]
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        return frame

    def fingerprint(self, table: str, columns: Sequence[str]) -> str:
        """Return a hash of these columns' values in row order. It is cached until the next write."""

        def compute() -> str:
            # Not DuckDB's hash(), whose values change between its releases.
            with _translating_errors():
                return _digest(self._select(table, columns).fetchnumpy().values())

        return self._cached(("fingerprint", table, *columns), compute)

    def query(
        self,
        sql: str,
        parameters: Mapping[str, Any] = _NOTHING,
        frames: Mapping[str, pd.DataFrame] = _NOTHING,
    ) -> pd.DataFrame | None:
        """Run one statement, with `$name` bound from `parameters` and `frames` visible as tables.

        Return its result, or None if it gives only a status, as INSERT does.
        """
        connection = self._open()
        with _translating_errors():
            sql.encode()  # raises for a lone surrogate, which DuckDB would report as a TypeError
            statements = connection.extract_statements(sql)
            if len(statements) != 1:
                raise Error(f"Expected one SQL statement, found {len(statements)}.")
            statement = statements[0]
            kind = statement.type.name
            if kind in _REFUSED_STATEMENTS:
                raise Error(_REFUSED_STATEMENTS[kind])
            if kind != "SELECT" or _MAY_WRITE.search(sql):
                Database._writes += 1
            bound = _bind(statement.named_parameters, parameters)
            with _registered(connection, frames):
                connection.execute(statement, bound)
                if kind != "SELECT" and [c[0] for c in connection.description] in _STATUS_COLUMNS:
                    return None
                return connection.df()

    def rows(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        """Run this package's own SQL and return its rows. It must change none of the user's tables."""
        with _translating_errors():
            return self._open().execute(sql, parameters).fetchall()

    def _open(self) -> duckdb.DuckDBPyConnection:
        if self._connection is None:
            raise Error("The database is closed. Connect again.")
        return self._connection

    def _table(self, name: str) -> str:
        return _resolve([name], self.table_names(), "There is no table")[0]

    def _comments(self, table: str) -> list[tuple[Any, ...]]:
        """Return each line of each column's comment, with the column's name."""
        sql = (
            "SELECT column_name, unnest(string_split(comment, chr(10))) FROM system.main.duckdb_columns() "
            "WHERE schema_name = 'main' AND table_name = ? AND comment IS NOT NULL ORDER BY column_index"
        )
        return self._cached(("comments", table), lambda: self.rows(sql, [self._table(table)]))

    def _column_types(self, table: str) -> dict[str, str]:
        def describe() -> dict[str, str]:
            return {row[0]: row[1] for row in self.rows(f"DESCRIBE {quote_name(self._table(table))}")}

        return self._cached(("columns", table), describe)

    def _select(
        self, table: str, columns: Sequence[str] | None, fills_floats: bool = False
    ) -> duckdb.DuckDBPyConnection:
        """`fills_floats` turns their NULLs into NaN, which pandas would take ten times as long to do."""
        types = self._column_types(table)
        names = types if columns is None else _resolve(columns, list(types), f"Table {table!r} has no column")
        selected = ", ".join(
            f"coalesce({quote_name(name)}, 'NaN') AS {quote_name(name)}"
            if fills_floats and types[name] == "DOUBLE"
            else quote_name(name)
            for name in names
        )
        return self._open().execute(f"SELECT {selected or 1} FROM {quote_name(self._table(table))}")

    def _cached(self, key: Any, compute: Callable[[], _T]) -> _T:
        """Return `compute()`, reusing its earlier result unless some connection has written since."""
        if self._cache_writes != Database._writes:
            self._cache.clear()
            self._cache_writes = Database._writes
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]


def _resolve(names: Iterable[str], known: Sequence[str], complaint: str) -> list[str]:
    """Return each name as it is spelled in `known`, or raise an Error that starts with `complaint`."""
    # DuckDB ignores the case of ASCII letters only.
    spellings = {name.casefold(): name for name in known} | {name: name for name in known}
    found = []
    for name in names:
        spelling = spellings.get(name) or spellings.get(name.casefold())
        if spelling is None:
            raise Error(f"{complaint} {name!r}.{suggest(name, known)}")
        found.append(spelling)
    return found


def _bind(needed: Iterable[str], parameters: Mapping[str, Any]) -> dict[str, Any]:
    bound = {}
    names = list(needed)
    for name, given in zip(
        names, _resolve(names, list(parameters), "No value for the parameter"), strict=True
    ):
        bound[name] = to_python(parameters[given])
    return bound


def _digest(columns: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for column in columns:
        empty = np.ma.getmaskarray(column)
        values = np.asarray(column)[~empty]
        digest.update(len(empty).to_bytes(8, "little") + np.packbits(empty).tobytes())
        if values.dtype == object:
            digest.update(json.dumps(values.tolist(), default=str).encode())
        else:
            digest.update(values.tobytes())
    return digest.hexdigest()[:32]


@contextmanager
def _registered(connection: duckdb.DuckDBPyConnection, frames: Mapping[str, pd.DataFrame]) -> Iterator[None]:
    try:
        for name, frame in frames.items():
            connection.register(name, name_lists.typed(connection, frame))
        yield
    finally:
        for name in frames:
            # In a failed transaction this is refused, and the rollback removes the view.
            with suppress(duckdb.Error):
                connection.unregister(name)


@contextmanager
def _translating_errors() -> Iterator[None]:
    """Turn DuckDB's exceptions into an Error with a message for the user."""
    try:
        yield
    except duckdb.PermissionException:
        raise Error("SQL cannot reach files or the network. Use CREATE TABLE t FROM 'file'.") from None
    except duckdb.Error as cause:
        # What follows these marks quotes generated SQL or lists overloads, and would not help.
        message = re.split(r"\n+LINE \d+:|\n\s*Candidate functions|\n+Stack Trace", str(cause))[0]
        message = " ".join(re.sub(r"^[\w ]+ Error: ", "", message).split())
        message = re.sub(r' Did you mean "(pg_|duckdb_|sqlite_|pragma_|information_schema).*', "", message)
        if re.search("checksum|corrupt|Could not read (all|enough) bytes", message, re.IGNORECASE):
            message = f"The database file is damaged. Restore a copy. ({message})"
        raise Error(message[:_MAX_MESSAGE_LENGTH]) from None
    except UnicodeEncodeError as cause:
        raise Error(f"The text has {cause.object[cause.start]!a}, which is not a valid character.") from None
    except RuntimeError as cause:
        if "interrupted" in str(cause):  # how DuckDB reports Ctrl-C
            raise KeyboardInterrupt from None
        raise
