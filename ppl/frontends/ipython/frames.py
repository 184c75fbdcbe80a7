"""Let the statements in a notebook read the user's DataFrames as tables.

A frame that a cell reads is copied in for that cell only. If a population or a view is made on it, the
copy stays, and follows the frame until something else changes the table. A real table always wins.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ppl.data import Label, quote_name, read_table
from ppl.errors import Error, warn
from ppl.interpreter import Catalog, Namespace
from ppl.language import Name, Node, unquote
from ppl.language import statements as st

_STARTS_SOURCES = {"FROM", "JOIN", "USING"}
_ENDS_SOURCES = {"SELECT", "WHERE", "GROUP", "HAVING", "ORDER", "SET", "VALUES", "WINDOW", "RETURNING"}
_BEFORE_A_TARGET = (["INSERT", "INTO"], ["DELETE", "FROM"], ["UPDATE"], ["ALTER", "TABLE"])


class _FrameCopy(NamedTuple):
    frame: pd.DataFrame  # as it was when copied
    fingerprint: str  # of the table then


class FrameTables:
    """Copies DataFrames into one database as statements need them, and keeps lasting copies up to date."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._database = catalog, catalog.database
        self._followed: dict[str, _FrameCopy] = {}
        self._reported: set[str] = set()

    @contextmanager
    def visible_to(self, statements: Sequence[Node], namespace: Mapping[str, Any]) -> Iterator[None]:
        """Within the block, make tables of the DataFrames in `namespace` that `statements` read."""
        frames = {name: value for name, value in namespace.items() if isinstance(value, pd.DataFrame)}
        for followed in self._followed.keys() & frames:
            self._follow(followed, frames[followed])
        lasting = self._needed(statements, frames)
        with ExitStack() as stack:
            for name, lasts in lasting.items():
                self._copy(name, frames[name], lasts)
                stack.callback(self._release, name, lasts and not any(map(_is_view, statements)))
            yield

    def _needed(self, statements: Sequence[Node], frames: Mapping[str, pd.DataFrame]) -> dict[str, bool]:
        """Return the names of the frames to copy, each with whether its copy must outlast the cell."""
        made = {
            statement.name.text.casefold()
            for statement in statements
            if isinstance(statement, st.CreateTableFromFile | st.CreateTableAs)
        }
        lasting: dict[str, bool] = {}
        for statement in statements:
            for table in self._tables_in(statement):
                name = table.text if table.text in frames else Namespace(frames, "").find(table.text)
                if name is not None and name.casefold() not in made and not self._is_table(name):
                    lasting[name] = lasting.get(name, False) or _needs_lasting_table(statement)
                    if _changed_table(statement) == table.text and not lasting[name]:
                        raise Error(
                            f"{name} is a DataFrame, which statements can only read. Make a table of it "
                            f"with CREATE TABLE t FROM :{name}.",
                            statement.span,
                        )
        return lasting

    def _is_table(self, name: str) -> bool:
        table = Namespace(self._database.table_names(), "").find(name)
        if table is not None and name not in self._followed:
            self._warn_once(name, f"The table {table} is used, not the DataFrame of that name.")
        return table is not None

    def _copy(self, name: str, frame: pd.DataFrame, lasts: bool) -> None:
        self._database.create_table(name, read_table(frame), temporary=not lasts)
        if lasts:
            self._followed[name] = _FrameCopy(frame.copy(), self._fingerprint(name))

    def _release(self, name: str, for_population: bool) -> None:
        """Drop a temporary copy, or a lasting one whose population could not be made."""
        if name not in self._followed or (for_population and not self._population_variables(name)):
            self._followed.pop(name, None)
            self._database.query(f"DROP TABLE IF EXISTS {quote_name(name)}")

    def _follow(self, name: str, frame: pd.DataFrame) -> None:
        if name not in self._database.table_names():
            del self._followed[name]
        elif not frame.equals(self._followed[name].frame):
            try:
                self._renew(name, frame)
            except Error as reason:
                self._warn_once(
                    name, f"The DataFrame {name} has changed, but its table stays as it is. {reason}"
                )

    def _renew(self, name: str, frame: pd.DataFrame) -> None:
        if self._fingerprint(name) != self._followed[name].fingerprint:
            raise Error("The table has changes of its own.")
        if lost := sorted(set().union(*self._population_variables(name)) - set(read_table(frame).columns)):
            raise Error(f"The frame lacks the variable {lost[0]!r}.")
        orders = self._database.orders(name)
        with self._catalog.transaction():
            self._database.query(f"DROP TABLE {quote_name(name)}")
            self._copy(name, frame, lasts=True)
            self._follow_orders(name, orders)
        self._reported.discard(name)
        warn(f"The DataFrame {name} has changed, so the table {name} now holds its {len(frame):,} rows.")

    def _follow_orders(self, table: str, earlier: Mapping[str, tuple[Label, ...]]) -> None:
        """Give each variable that had the order of the frame's categories their new order."""
        orders = self._database.orders(table)
        for population in [found for found in self._catalog.populations.values() if found.table == table]:
            changed = {
                name: population.schema[name]._replace(order=orders[name])
                for name, order in population.orders.items()
                if order == earlier.get(name) and order != orders.get(name, order)
            }
            if changed:
                self._catalog.save_population(replace(population, schema={**population.schema, **changed}))

    def _population_variables(self, table: str) -> list[list[str]]:
        """Return the variables of each population on this table."""
        return [list(found.stattypes) for found in self._catalog.populations.values() if found.table == table]

    def _fingerprint(self, table: str) -> str:
        return self._database.fingerprint(table, self._database.column_names(table))

    def _warn_once(self, name: str, message: str) -> None:
        if name not in self._reported:
            self._reported.add(name)
            warn(f"{message} To use the frame, copy it with CREATE TABLE other FROM :{name}.")

    def _tables_in(self, statement: Node) -> Iterator[Name]:
        models = Namespace([*self._catalog.populations, *self._catalog.generators], "")
        for node in statement.walk():
            match node:
                case st.CreatePopulation(table=name) | st.GuessSchema(name) | st.Describe("TABLE", name):
                    yield name
                case st.Describe(None, name) | st.ModelReference(name) if not models.find(name.text):
                    yield name  # for a reference, so that the error says how to model a table
                case st.Sql():
                    yield from map(Name, _source_tables(node))
        if target := _changed_table(statement):
            yield Name(target)


def _upper_case_words(statement: Node) -> list[str]:
    pieces = statement.pieces if isinstance(statement, st.Sql) else ()
    return [piece.upper() if isinstance(piece, str) else "" for piece in pieces]


def _name(piece: Any) -> str:
    return "" if not isinstance(piece, str) else unquote(piece) if piece.startswith('"') else piece


def _source_tables(query: st.Sql) -> Iterator[str]:
    """Yield the words of a query that stand where a table's name can."""
    keys, among_sources = _upper_case_words(query), [False]  # one flag for each open parenthesis
    for before, key, piece in zip(["", *keys], keys, query.pieces, strict=False):
        if key == "(":
            among_sources.append(False)
        elif key == ")":
            among_sources = among_sources[:-1] or [False]
        elif key in _STARTS_SOURCES | _ENDS_SOURCES:
            among_sources[-1] = key in _STARTS_SOURCES
        elif among_sources[-1] and (before in _STARTS_SOURCES or before == ","):
            yield _name(piece)


def _changed_table(statement: Node) -> str | None:
    """Return the name of the table that a statement changes, if any."""
    if isinstance(statement, st.Sql):
        for words in _BEFORE_A_TARGET:
            if _upper_case_words(statement)[:-1][: len(words)] == words:
                return _name(statement.pieces[len(words)])
    return None


def _is_view(statement: Node) -> bool:
    keys = _upper_case_words(statement)
    return keys[:1] == ["CREATE"] and "VIEW" in keys[:5]


def _needs_lasting_table(statement: Node) -> bool:
    return isinstance(statement, st.CreatePopulation) or _is_view(statement)
