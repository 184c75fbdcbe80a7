"""Splits a script into the token streams of its statements, and looks ahead to tell keywords from names."""

from collections.abc import Iterator

from ppl.errors import Error, Span
from ppl.language.tokens import BRACKETS, CLOSERS, Kind, Token, tokenize
from ppl.language.words import COMPARISONS, CONTINUATIONS, RESERVED, SHOWN_KINDS

MAX_NESTING = 60
"""Levels of parentheses, calls, CASEs, terms and subqueries inside one another. Plain SQL is not counted."""

MAX_DEPTH = 200
"""Levels of a syntax tree. Each operator in a sequence such as `a + b + c` adds one."""

_LOOKAHEAD = 6  # END tokens added as padding, so that looking ahead needs no bounds check
_NEVER_AFTER_KEYWORD = frozenset(
    {"", ",", ".", ";", "~", "/", "==", "<>", *CLOSERS, *COMPARISONS}
    | {"AND", "AS", "BY", "FROM", "GIVEN", "OR", "WHERE", "WITH"}
)
_UNCLOSED = {"'": "text", '"': "name", "/": "comment", "$": "text"}


class TokenStream(str):
    """The tokens of one statement, and the state of its parse.

    To pyparsing it is a string of one character for each token, so a position is the index of a token. The
    grammar itself holds no state, so threads can share it.
    """

    script: str
    tokens: list[Token]
    keys: list[str]
    size: int
    closers: dict[int, int]  # maps the position of each opening bracket to that of its partner
    nesting: int
    farthest: int  # the last position at which something was tried and not found
    expected: list[str]  # what was tried there

    def __new__(cls, script: str, tokens: list[Token], closers: dict[int, int]) -> "TokenStream":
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
        """Return the part of the script that the tokens from `start` up to `stop` cover."""
        first = self.tokens[start].start
        return Span(self.script, first, self.tokens[stop - 1].end if stop > start else first)

    def error(self, message: str, position: int) -> Error:
        """Return an error that points at the token at `position`."""
        return Error(message, self.span(position, position + 1))

    def expect(self, position: int, *descriptions: str) -> None:
        """Record what was wanted at `position` and not found. Only the farthest failure is kept."""
        if position > self.farthest:
            self.farthest, self.expected = position, list(descriptions)
        elif position == self.farthest:
            self.expected += descriptions

    def same_level(self, position: int) -> Iterator[int]:
        """Yield the positions from here to the end of the enclosing brackets, skipping nested ones."""
        while position < self.size and self.keys[position] not in CLOSERS:
            yield position
            position = self.closers.get(position, position) + 1

    def cannot_be_keyword(self, position: int) -> bool:
        """Return whether the next token shows this word to be a name, as the comma of `distinct, x` does."""
        return self.keys[position + 1] in _NEVER_AFTER_KEYWORD

    def is_name(self, position: int) -> bool:
        """Return whether the token can be read as a name."""
        kind = self.tokens[position].kind
        if kind is Kind.WORD:
            return self.keys[position] not in RESERVED or self.cannot_be_keyword(position)
        return kind is Kind.QUOTED

    def is_new_name(self, position: int) -> bool:
        """Return whether the token is a name, and not a word like LIMIT that can follow another name."""
        key = self.keys[position]
        starts_clause = key in ("GROUP", "ORDER") and self.keys[position + 1] == "BY"
        return self.is_name(position) and key not in CONTINUATIONS and not starts_clause

    def starts_own_query(self, position: int) -> bool:
        """Return whether a query that is not plain SQL starts here. None does in `avg(estimate)`."""
        keys = self.keys
        match keys[position]:
            case "ESTIMATE" | "SIMULATE" | "INFER":
                return not self.cannot_be_keyword(position) and self._source(position) is not None
            case "SELECT":
                source = self._source(position)
                if source is None:
                    return False
                kind = source + 1 + (keys[source + 1] == "PAIRWISE")
                # Any word will do before the OF, so that a misspelt VARIABLES is corrected.
                return keys[kind + 1] == "OF"
            case "GUESS":
                return keys[position + 1] == "SCHEMA"
            case "SHOW":
                return keys[position + 1] in SHOWN_KINDS
            case "DESCRIBE":
                return self.is_new_name(position + 1)
            case "EXPLAIN":
                return keys[position + 1] in ("ESTIMATE", "SIMULATE", "INFER", "SELECT")
        return False

    def starts_subquery(self, position: int) -> bool:
        """Return whether the token is a "(" that opens a query of any kind."""
        if self.keys[position] != "(":
            return False
        first = self.keys[position + 1]
        if first in ("SELECT", "WITH", "FROM"):
            return not self.cannot_be_keyword(position + 1)
        return (first == "VALUES" and self.keys[position + 2] == "(") or self.starts_own_query(position + 1)

    def _source(self, start: int) -> int | None:
        """Return the position of the FROM or BY that ends a query's list of items."""
        for position in self.same_level(start):
            is_part_of_phrase = self.keys[position - 1] in ("ORDER", "GROUP", "DISTINCT")
            if self.keys[position] in ("FROM", "BY", "WITHIN") and not is_part_of_phrase:
                return position
        return None


def split_statements(script: str) -> Iterator[TokenStream]:
    """Yield a stream for each statement, cutting at semicolons outside brackets.

    An unclosed bracket, quote or comment is an error.
    """
    tokens: list[Token] = []
    closers: dict[int, int] = {}
    opened: list[int] = []

    def error(message: str, token: Token) -> Error:
        return Error(message, Span(script, token.start, token.end))

    numbered = 0
    for token in tokenize(script):
        if token.kind is Kind.BOUND and token.text.startswith("?"):
            # As in SQLite, a bare ? takes the number after the greatest so far.
            token = token._replace(text=f"?{int(token.text[1:] or numbered + 1)}")
            numbered = max(numbered, int(token.text[1:]))
        if token.kind is Kind.UNCLOSED:
            raise error(f"The {_UNCLOSED[token.text[0]]} that starts here is never closed.", token)
        if token.key == ";" and not opened:
            if tokens:
                yield TokenStream(script, tokens, closers)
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
        yield TokenStream(script, tokens, closers)
