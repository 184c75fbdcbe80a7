"""The tokens of one statement, and the looks ahead that tell a keyword from a name."""

from collections.abc import Iterator

from ppl.errors import Error, Span
from ppl.language.tokens import BRACKETS, CLOSERS, Kind, Token, tokenize
from ppl.language.words import CONTINUATIONS, ORDERINGS, RESERVED, SHOWN_KINDS

MAX_NESTING = 60
"""Levels of parentheses, calls, CASEs, terms and subqueries inside one another. Plain SQL is not counted."""

MAX_DEPTH = 200
"""Levels of a syntax tree. Each operator of a chain such as `a + b + c` adds one."""

_LOOKAHEAD = 6
_NEVER_AFTER_KEYWORD = frozenset(
    {"", ",", ".", ";", "~", "/", "==", "<>", *CLOSERS, *ORDERINGS}
    | {"AND", "AS", "BY", "FROM", "GIVEN", "OR", "WHERE", "WITH"}
)
_UNCLOSED = {"'": "text", '"': "name", "/": "comment", "$": "text"}


class Stream(str):
    """What the grammar reads. To pyparsing it is a string of one character per token, so places count tokens.

    All the state of a parse is here, so threads can share the grammar.
    """

    script: str
    tokens: list[Token]
    keys: list[str]
    size: int
    closers: dict[int, int]  # the place of each opening bracket to that of its partner
    nesting: int
    farthest: int  # the last place at which something was tried and not found
    expected: list[str]  # what was tried there

    def __new__(cls, script: str, tokens: list[Token], closers: dict[int, int]) -> "Stream":
        end = Token(Kind.END, "", "", tokens[-1].end, tokens[-1].end)
        self = super().__new__(cls, "." * (len(tokens) + 1))
        self.script, self.closers, self.size = script, closers, len(tokens)
        self.tokens = tokens + [end] * _LOOKAHEAD
        self.keys = [token.key for token in self.tokens]
        self.nesting, self.farthest, self.expected = 0, 0, []
        return self

    def __hash__(self) -> int:
        # If the host program turns on pyparsing's cache, streams of one length must not share entries.
        return id(self)

    def span(self, start: int, stop: int) -> Span:
        first = self.tokens[start].start
        return Span(self.script, first, self.tokens[stop - 1].end if stop > start else first)

    def error(self, message: str, place: int) -> Error:
        return Error(message, self.span(place, place + 1))

    def expect(self, place: int, *descriptions: str) -> None:
        if place > self.farthest:
            self.farthest, self.expected = place, list(descriptions)
        elif place == self.farthest:
            self.expected += descriptions

    def level(self, place: int) -> Iterator[int]:
        """The places from here to the end of the enclosing brackets, skipping what is in other brackets."""
        while place < self.size and self.keys[place] not in CLOSERS:
            yield place
            place = self.closers.get(place, place) + 1

    def cannot_be_keyword(self, place: int) -> bool:
        return self.keys[place + 1] in _NEVER_AFTER_KEYWORD

    def is_name(self, place: int) -> bool:
        kind = self.tokens[place].kind
        if kind is Kind.WORD:
            return self.keys[place] not in RESERVED or self.cannot_be_keyword(place)
        return kind is Kind.QUOTED

    def is_new_name(self, place: int) -> bool:
        """Whether a name stands here that cannot be a keyword after another name."""
        key = self.keys[place]
        starts_clause = key in ("GROUP", "ORDER") and self.keys[place + 1] == "BY"
        return self.is_name(place) and key not in CONTINUATIONS and not starts_clause

    def starts_own_query(self, place: int) -> bool:
        """Whether a query that is not plain SQL starts here, and not, say, the column in `avg(estimate)`."""
        keys = self.keys
        match keys[place]:
            case "ESTIMATE" | "SIMULATE" | "INFER":
                return not self.cannot_be_keyword(place) and self._source(place) is not None
            case "SELECT":
                source = self._source(place)
                if source is None:
                    return False
                kind = source + 1 + (keys[source + 1] == "PAIRWISE")
                # Any word will do before the OF, so that a misspelt VARIABLES is corrected.
                return keys[kind + 1] == "OF"
            case "GUESS":
                return keys[place + 1] == "SCHEMA"
            case "SHOW":
                return keys[place + 1] in SHOWN_KINDS
            case "DESCRIBE":
                return self.is_new_name(place + 1)
            case "EXPLAIN":
                return keys[place + 1] in ("ESTIMATE", "SIMULATE", "INFER", "SELECT")
        return False

    def starts_subquery(self, place: int) -> bool:
        if self.keys[place] != "(":
            return False
        first = self.keys[place + 1]
        if first in ("SELECT", "WITH", "FROM"):
            return not self.cannot_be_keyword(place + 1)
        return (first == "VALUES" and self.keys[place + 2] == "(") or self.starts_own_query(place + 1)

    def _source(self, start: int) -> int | None:
        """The place of the FROM or BY that ends a query's list of items."""
        for place in self.level(start):
            is_part_of_phrase = self.keys[place - 1] in ("ORDER", "GROUP", "DISTINCT")
            if self.keys[place] in ("FROM", "BY", "WITHIN") and not is_part_of_phrase:
                return place
        return None


def split_statements(script: str) -> Iterator[Stream]:
    """Cut a script at each semicolon outside brackets. Brackets and quotes must be closed."""
    tokens: list[Token] = []
    closers: dict[int, int] = {}
    opened: list[int] = []

    def error(message: str, token: Token) -> Error:
        return Error(message, Span(script, token.start, token.end))

    for token in tokenize(script):
        if token.kind is Kind.UNCLOSED:
            raise error(f"The {_UNCLOSED[token.text[0]]} that starts here is never closed.", token)
        if token.key == ";" and not opened:
            if tokens:
                yield Stream(script, tokens, closers)
            tokens, closers = [], {}
            continue
        if token.key in BRACKETS:
            opened.append(len(tokens))
        elif token.key in CLOSERS:
            if not opened:
                raise error(f"This '{token.key}' closes nothing.", token)
            if token.key != (wanted := BRACKETS[tokens[opened[-1]].key]):
                raise error(f"Expected '{wanted}', but found '{token.key}'.", token)
            closers[opened.pop()] = len(tokens)
        tokens.append(token)
    if opened:
        bracket = tokens[opened[-1]]
        raise error(f"This '{bracket.key}' is never closed: a '{BRACKETS[bracket.key]}' is missing.", bracket)
    if tokens:
        yield Stream(script, tokens, closers)
