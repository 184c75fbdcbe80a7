"""Saves populations, generators and chain states, in the same file and transactions as the tables."""

import threading
from typing import Any

from ppl.data.store.database import Database
from ppl.data.store.opening import FORMAT_VERSION, SCHEMA
from ppl.data.store.packing import pack, unpack
from ppl.errors import Error

_OBJECTS = f"{SCHEMA}.objects"
_WHERE = "WHERE kind = $1 AND key = $2"

_counting = threading.Lock()  # connections on two threads may share a count


class Store:
    """A key-value store for values that `pack` accepts, filed by kind and key. Both are case-sensitive."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, kind: str, key: str, value: Any) -> None:
        """Save a value, replacing any that has the same kind and key."""
        with self._database.transaction():
            # Earlier records stay valid, but an earlier release could misread this one, so it must refuse.
            self._database.rows(
                f"UPDATE {SCHEMA}.format SET version = $1 WHERE version < $1", [FORMAT_VERSION]
            )
            self._write(kind, key, value)

    def count_up(self, kind: str, key: str) -> int:
        """Add 1 to a saved count and return it. Earlier releases ignore counts, so the version stays."""
        with _counting, self._database.transaction():
            count = (self.get(kind, key) or 0) + 1
            self._write(kind, key, count)
        return count

    def _write(self, kind: str, key: str, value: Any) -> None:
        row = [kind, key, pack(value)]
        # In place, because DuckDB is slow to give back the space of deleted rows.
        if self._database.rows(f"UPDATE {_OBJECTS} SET value = $3 {_WHERE}", row) == [(0,)]:
            self._database.rows(f"INSERT INTO {_OBJECTS} VALUES ($1, $2, $3)", row)

    def get(self, kind: str, key: str) -> Any:
        """Return the saved value, or None if there is none."""
        rows = self._database.rows(f"SELECT value FROM {_OBJECTS} {_WHERE}", [kind, key])
        try:
            return unpack(rows[0][0]) if rows else None
        except Error as cause:
            raise Error(f"Cannot read the {kind} {key!r} from the database. {cause}") from None

    def keys(self, kind: str) -> list[str]:
        """Return the keys of one kind, in the order in which they were first saved."""
        return [key for (key,) in self._database.rows(f"SELECT key FROM {_OBJECTS} WHERE kind = ?", [kind])]

    def delete(self, kind: str, key: str) -> None:
        """Remove the saved value, if there is one."""
        with self._database.transaction():
            # Emptied first, because DuckDB is slow to give back the space of deleted rows.
            self._database.rows(f"UPDATE {_OBJECTS} SET value = NULL {_WHERE}", [kind, key])
            self._database.rows(f"DELETE FROM {_OBJECTS} {_WHERE}", [kind, key])
