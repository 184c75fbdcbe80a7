"""The rule for plain SQL, which is not parsed but only searched for bound parameters and nested queries."""

from ppl.language.expressions import Bound, ListedColumns, Query
from ppl.language.grammar.atoms import bound, query
from ppl.language.grammar.elements import Element, Match, fail
from ppl.language.grammar.operands import listed_columns
from ppl.language.statements import Sql
from ppl.language.stream import TokenStream
from ppl.language.tokens import BRACKETS, CLOSERS, Kind


def _final_query(stream: TokenStream, start: int) -> int | None:
    """Return where a query of this language ends an INSERT or a CREATE: `INSERT INTO t ESTIMATE ...`."""
    if stream.keys[start] == "CREATE":
        position = next(
            (position + 1 for position in stream.same_level(start) if stream.keys[position] == "AS"), start
        )
        return position if stream.starts_own_query(position) else None
    if stream.keys[start] == "INSERT":
        for position in stream.same_level(start):
            if stream.keys[position - 1] in ("INTO", ".", "AS"):
                continue
            if stream.starts_own_query(position):
                return position
            if stream.keys[position] in ("SELECT", "VALUES", "FROM", "WITH"):
                break
    return None


def _read(stream: TokenStream, start: int) -> Match:
    keys, pieces = stream.keys, list[str | Bound | ListedColumns | Query]()
    final = _final_query(stream, start)
    position, depth = start, 0
    while position < stream.size and (depth or keys[position] not in CLOSERS):
        token = stream.tokens[position]
        if position == final or (
            position > start and keys[position - 1] == "(" and stream.starts_own_query(position)
        ):
            position, (nested,) = query.parseImpl(stream, position)
            ends_create = depth == 0 and keys[start] == "CREATE"
            pieces += ["(", nested, ")"] if ends_create else [nested]
            if depth == 0:
                break
            if keys[position] != ")":
                fail(stream, position, "')'")
        elif position > start and keys[position + 1] == "." and stream.starts_subquery(position + 2):
            position, columns = listed_columns.parseImpl(stream, position)
            pieces.extend(columns)
        elif token.kind is Kind.BOUND:
            position, parameter = bound.parseImpl(stream, position)
            pieces.extend(parameter)
        elif token.key == ";":
            fail(stream, position, "')'")
        else:
            depth += (token.key in BRACKETS) - (token.key in CLOSERS)
            pieces.append(token.text)
            position += 1
    for at in range(len(pieces) - 3):  # SQLite's LIMIT offset, count
        if pieces[at + 2] == "," and str(pieces[at]).upper() == "LIMIT":
            pieces[at + 1 : at + 4] = [pieces[at + 3], "OFFSET", pieces[at + 1]]
    match pieces:
        case ["(", Query() as only, ")"]:
            return position, [only]
    return position, [Sql(tuple(pieces), span=stream.span(start, position))]


sql = Element(_read)
"""Everything up to the end of the statement, or of the enclosing parentheses."""
