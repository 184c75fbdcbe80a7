"""Make `rowid` in plain SQL count from 1 without gaps, as it does in the rest of the language.

DuckDB's own starts at 0 and skips deleted rows, so a rowid carried from one query to another would
silently name the wrong row.
"""

from dataclasses import dataclass, field

from ppl.data.database import Database, quote_name
from ppl.interpreter.names import Namespace

_STARTS_A_QUERY = {"select", "from", "with", "values"}
_BEFORE_A_TABLE = {"from", "join", "update", ",", "using"}


@dataclass
class _Scope:
    """One SELECT, UPDATE or DELETE."""

    depth: int
    tables: dict[str, str] = field(default_factory=dict)  # by alias
    in_select_list: bool = False
    has_other_sources: bool = False


def with_rowids(tokens: list[str], database: Database) -> list[str]:
    words = [_word(token) for token in tokens]
    if "rowid" not in words:
        return tokens
    result = list(tokens)
    for position, scope, is_item in _uses(words, Namespace(database.table_names(), "")):
        qualified = words[position - 1] == "."
        if qualified:
            table = scope.tables.get(words[position - 2])
        else:
            candidates = set(scope.tables.values())
            table = candidates.pop() if len(candidates) == 1 and not scope.has_other_sources else None
        if table is None or "rowid" in map(str.casefold, database.column_names(table)):
            continue
        start = position - 2 * qualified
        result[start : position + 1] = [""] * (position - start) + [
            _position(" ".join(tokens[start : position + 1]), table, database) + " AS rowid" * is_item
        ]
    return result


def _uses(words: list[str], tables: Namespace) -> list[tuple[int, _Scope, bool]]:
    """Where `rowid` is read, in which scope, and whether it is a whole item of the select list."""
    scopes, depth, uses = [_Scope(0)], 0, []
    padded = [*words, "", ""]
    for position, word in enumerate(words):
        scope, before, after = scopes[-1], padded[position - 1], padded[position + 1]
        if word == "(":
            depth += 1
            if after.split(" ")[0] in _STARTS_A_QUERY:
                scope.has_other_sources |= before in ("from", "join")
                scopes.append(_Scope(depth))
        elif word == ")":
            if scope.depth == depth and len(scopes) > 1:
                scopes.pop()
            depth -= 1
        elif word in ("select", "from") and depth == scope.depth:
            if word == "select":
                scope = scopes[-1] = _Scope(depth)
            scope.in_select_list = word == "select"
        elif word == "rowid" and before != "as":
            before = padded[position - 3] if before == "." else before
            whole = before in ("select", "distinct", ",") and after in (",", "from") and depth == scope.depth
            uses.append((position, scope, whole and scope.in_select_list))
        elif before in _BEFORE_A_TABLE and not scope.in_select_list and (table := tables.find(word)):
            scope.tables[word] = scope.tables[padded[position + 2] if after == "as" else after] = table
    return uses


def _position(rowid: str, table: str, database: Database) -> str:
    [(dense,)] = database.rows(f"SELECT coalesce(max(rowid), -1) + 1 = count(*) FROM {quote_name(table)}")
    if dense:
        return f"({rowid} + 1)"
    return (
        f"(SELECT count(*) FROM (SELECT rowid AS earlier FROM {quote_name(table)}) WHERE earlier <= {rowid})"
    )


def _word(token: str) -> str:
    return (token[1:-1].replace('""', '"') if token.startswith('"') else token).casefold()
