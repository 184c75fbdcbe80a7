"""Plain SQL. It is not parsed here, only searched for bound parameters and for queries of this language."""

from ppl.language.expressions import Bound, Query
from ppl.language.grammar.atoms import bound, query
from ppl.language.grammar.elements import Element, Match, fail
from ppl.language.statements import Sql
from ppl.language.stream import Stream
from ppl.language.tokens import BRACKETS, CLOSERS, Kind


def _final_query(stream: Stream, start: int) -> int | None:
    """Where the query starts in `INSERT INTO t ESTIMATE ...` or `CREATE ... AS ESTIMATE ...`, if ours."""
    if stream.keys[start] == "CREATE":
        place = next((place + 1 for place in stream.level(start) if stream.keys[place] == "AS"), start)
        return place if stream.starts_own_query(place) else None
    if stream.keys[start] == "INSERT":
        for place in stream.level(start):
            if stream.keys[place - 1] in ("INTO", ".", "AS"):
                continue
            if stream.starts_own_query(place):
                return place
            if stream.keys[place] in ("SELECT", "VALUES", "FROM", "WITH"):
                break
    return None


def _read(stream: Stream, start: int) -> Match:
    keys, pieces = stream.keys, list[str | Bound | Query]()
    final = _final_query(stream, start)
    place, depth = start, 0
    while place < stream.size and (depth or keys[place] not in CLOSERS):
        token = stream.tokens[place]
        if place == final or (place > start and keys[place - 1] == "(" and stream.starts_own_query(place)):
            place, (nested,) = query.parseImpl(stream, place)
            pieces += ["(", nested, ")"] if depth == 0 and keys[start] == "CREATE" else [nested]
            if depth == 0:
                break
            if keys[place] != ")":
                fail(stream, place, "')'")
        elif token.kind is Kind.BOUND:
            place, parameter = bound.parseImpl(stream, place)
            pieces.extend(parameter)
        elif token.key == ";":
            fail(stream, place, "')'")
        else:
            depth += (token.key in BRACKETS) - (token.key in CLOSERS)
            pieces.append(token.text)
            place += 1
    match pieces:
        case ["(", Query() as only, ")"]:
            return place, [only]
    return place, [Sql(tuple(pieces), span=stream.span(start, place))]


sql = Element(_read)
"""Everything up to the end of the statement, or of the enclosing parentheses."""
