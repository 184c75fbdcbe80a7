"""Make `rowid` in plain SQL count from 1 without gaps, as it does in the rest of the language.

DuckDB's own starts at 0 and skips deleted rows, so a rowid carried from one query to another would
silently name the wrong row. Where it is unclear whose rowid is meant, the statement is refused.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ppl.data import Database, quote_name
from ppl.errors import Error
from ppl.interpreter.names import Namespace

_STARTS_A_QUERY = {"select", "from", "with", "values"}
_BEFORE_A_SOURCE = {"from", "join", "update", ",", "using"}
_SOURCE_CLAUSES = {"from", "update"}
_CLAUSES = _SOURCE_CLAUSES | {"select", "where", "group", "having", "order", "set", "into", "returning"}


@dataclass
class _Scope:
    """One SELECT, UPDATE or DELETE."""

    depth: int
    parent: "_Scope | None" = None
    clause: str = ""
    tables: dict[str, str] = field(default_factory=dict)  # by name and by alias
    other_sources: int = 0  # subqueries and the like
    defines_rowid: bool = False  # as an alias

    def outwards(self) -> Iterator["_Scope"]:
        yield self
        if self.parent is not None:
            yield from self.parent.outwards()


class _Use(NamedTuple):
    start: int  # of its qualifiers
    position: int
    scope: _Scope
    clause: str
    is_item: bool  # a whole item of the select list


def with_rowids(tokens: list[str], database: Database) -> list[str]:
    words = [_word(token) for token in tokens]
    if "rowid" not in words:
        return tokens
    result, is_view = list(tokens), "view" in words[:5]
    for use in _uses(words, Namespace(database.table_names(), "")):
        if table := _table_of(use, words, database):
            written = " ".join(tokens[use.start : use.position + 1])
            result[use.start : use.position] = [""] * (use.position - use.start)
            result[use.position] = _place(written, table, database, is_view) + " AS rowid" * use.is_item
    return result


def _table_of(use: _Use, words: list[str], database: Database) -> str | None:
    """The table whose own rowid this is, or None if it is an ordinary column."""

    def lacks_column(table: str) -> bool:
        return "rowid" not in map(str.casefold, database.column_names(table))

    if use.start < use.position:
        qualifier = words[use.position - 2]
        table = next(
            (scope.tables[qualifier] for scope in use.scope.outwards() if qualifier in scope.tables), None
        )
        return table if table and lacks_column(table) else None
    if use.clause == "into" or (use.clause == "order" and use.scope.defines_rowid):
        return None
    scope = next((scope for scope in use.scope.outwards() if scope.tables or scope.other_sources), use.scope)
    tables = set(scope.tables.values())
    lacking = sorted(filter(lacks_column, tables))
    if lacking and (len(tables) > 1 or scope.other_sources):
        example = quote_name(lacking[0])
        raise Error(f"Say whose rowid this is, as in {example}.rowid. Join with ON, not with USING (rowid).")
    return lacking[0] if lacking else None


def _uses(words: list[str], tables: Namespace) -> list[_Use]:
    scope, depth, uses = _Scope(0), 0, []
    padded = [*words, "", ""]
    for position, word in enumerate(words):
        start = position
        while padded[start - 1] == ".":
            start -= 2
        before, after = padded[start - 1], padded[position + 1]
        is_source = scope.clause in _SOURCE_CLAUSES and before in _BEFORE_A_SOURCE and depth == scope.depth
        if word == "(":
            depth += 1
            if after.split(" ")[0] in _STARTS_A_QUERY:
                scope.other_sources += is_source
                scope = _Scope(depth, scope)
        elif word == ")":
            if scope.depth == depth and scope.parent is not None:
                scope = scope.parent
            depth -= 1
        elif word in _CLAUSES and depth == scope.depth and start == position and before != "distinct":
            if word == "select" and scope.clause:  # after a UNION, or the target of an INSERT
                scope = _Scope(depth, scope.parent)
            scope.clause = word
        elif word == "rowid" and before == "as":
            scope.defines_rowid = True
        elif word == "rowid":
            whole = before in ("select", "distinct", ",") and after in (",", "from") and depth == scope.depth
            uses.append(_Use(start, position, scope, scope.clause, whole and scope.clause == "select"))
        elif is_source and after != ".":
            if table := tables.find(word):
                scope.tables[word] = scope.tables[padded[position + 2] if after == "as" else after] = table
            else:
                scope.other_sources += 1
    return uses


def _place(rowid: str, table: str, database: Database, for_later: bool) -> str:
    table = quote_name(table)
    if not for_later and database.rows(f"SELECT coalesce(max(rowid), -1) + 1 = count(*) FROM {table}") == [
        (True,)
    ]:
        return f"({rowid} + 1)"
    places = f'SELECT rowid AS "ppl id", row_number() OVER (ORDER BY rowid) AS "ppl place" FROM {table}'
    return f'(SELECT "ppl place" FROM ({places}) WHERE "ppl id" = {rowid})'


def _word(token: str) -> str:
    return (token[1:-1].replace('""', '"') if token.startswith('"') else token).casefold()
