"""Rewrites `rowid` in plain SQL to count 1, 2, 3, ..., as it does in the rest of the language.

DuckDB's own starts at 0 and skips deleted rows, so a rowid carried from one query to another would silently
name the wrong row. Where it is unclear whose rowid is meant, the statement is refused.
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
class _QueryBlock:
    """One SELECT, UPDATE or DELETE, with the tables that it reads."""

    depth: int
    parent: "_QueryBlock | None" = None
    clause: str = ""
    tables: dict[str, str] = field(default_factory=dict)  # by name and by alias
    other_sources: int = 0  # subqueries and the like
    defines_rowid: bool = False  # as an alias

    def outwards(self) -> Iterator["_QueryBlock"]:
        """Yield this block, and then each block that encloses it."""
        yield self
        if self.parent is not None:
            yield from self.parent.outwards()


class _RowidUse(NamedTuple):
    """One occurrence of `rowid` among the tokens."""

    start: int  # of its qualifiers
    position: int
    block: _QueryBlock
    clause: str
    is_item: bool  # a whole item of the select list


def with_rowids(tokens: list[str], database: Database) -> list[str]:
    """Return the tokens of a SQL statement, with each table's `rowid` replaced by its row number from 1."""
    words = [_word(token) for token in tokens]
    if "rowid" not in words:
        return tokens
    result, is_view = list(tokens), "view" in words[:5]
    for use in _uses(words, Namespace(database.table_names(), "")):
        if table := _table_of(use, words, database):
            written = " ".join(tokens[use.start : use.position + 1])
            result[use.start : use.position] = [""] * (use.position - use.start)
            result[use.position] = (
                _row_number_sql(written, table, database, is_view) + " AS rowid" * use.is_item
            )
    return result


def _table_of(use: _RowidUse, words: list[str], database: Database) -> str | None:
    """Return the table whose built-in rowid this is, or None if it is an ordinary column."""

    def lacks_column(table: str) -> bool:
        return "rowid" not in map(str.casefold, database.column_names(table))

    if use.start < use.position:
        qualifier = words[use.position - 2]
        table = next(
            (block.tables[qualifier] for block in use.block.outwards() if qualifier in block.tables), None
        )
        return table if table and lacks_column(table) else None
    if use.clause == "into" or (use.clause == "order" and use.block.defines_rowid):
        return None
    block = next((block for block in use.block.outwards() if block.tables or block.other_sources), use.block)
    tables = set(block.tables.values())
    lacking = sorted(filter(lacks_column, tables))
    if lacking and (len(tables) > 1 or block.other_sources):
        example = quote_name(lacking[0])
        raise Error(f"Say whose rowid this is, as in {example}.rowid. Join with ON, not with USING (rowid).")
    return lacking[0] if lacking else None


def _uses(words: list[str], tables: Namespace) -> list[_RowidUse]:
    """Find each `rowid`, with the query block and the clause that it stands in."""
    block, depth, uses = _QueryBlock(0), 0, []
    padded = [*words, "", ""]
    for position, word in enumerate(words):
        start = position
        while padded[start - 1] == ".":
            start -= 2
        before, after = padded[start - 1], padded[position + 1]
        is_source = block.clause in _SOURCE_CLAUSES and before in _BEFORE_A_SOURCE and depth == block.depth
        if word == "(":
            depth += 1
            if after.split(" ")[0] in _STARTS_A_QUERY:
                block.other_sources += is_source
                block = _QueryBlock(depth, block)
        elif word == ")":
            if block.depth == depth and block.parent is not None:
                block = block.parent
            depth -= 1
        elif word in _CLAUSES and depth == block.depth and start == position and before != "distinct":
            if word == "select" and block.clause:  # after a UNION, or the target of an INSERT
                block = _QueryBlock(depth, block.parent)
            block.clause = word
        elif word == "rowid" and before == "as":
            block.defines_rowid = True
        elif word == "rowid":
            whole = before in ("select", "distinct", ",") and after in (",", "from") and depth == block.depth
            uses.append(_RowidUse(start, position, block, block.clause, whole and block.clause == "select"))
        elif is_source and after != ".":
            if table := tables.find(word):
                block.tables[word] = block.tables[padded[position + 2] if after == "as" else after] = table
            else:
                block.other_sources += 1
    return uses


def _row_number_sql(rowid: str, table: str, database: Database, is_view: bool) -> str:
    """Return SQL for the row number. A view runs later, so it cannot assume that no row was deleted."""
    table = quote_name(table)
    none_deleted = f"SELECT coalesce(max(rowid), -1) + 1 = count(*) FROM {table}"
    if not is_view and database.rows(none_deleted) == [(True,)]:
        return f"({rowid} + 1)"
    places = f'SELECT rowid AS "ppl id", row_number() OVER (ORDER BY rowid) AS "ppl place" FROM {table}'
    return f'(SELECT "ppl place" FROM ({places}) WHERE "ppl id" = {rowid})'


def _word(token: str) -> str:
    return (token[1:-1].replace('""', '"') if token.startswith('"') else token).casefold()
