"""Rules for names, literals and lists of variables."""

import math
from collections.abc import Callable
from typing import Any

from ppl.errors import Error, Span
from ppl.language.expressions import Bound, Literal, Name, Star, Subquery
from ppl.language.grammar.elements import (
    Element,
    Match,
    Recursive,
    Rule,
    fail,
    joined,
    keyword,
    node,
    packed,
    parenthesized,
    separated,
    when,
)
from ppl.language.stream import TokenStream
from ppl.language.tokens import Kind, unquote

_MAX_INTEGER_DIGITS = 400


def _token(kind: Kind, description: str, build: Callable[[str, Span], Any]) -> Rule:
    def read(stream: TokenStream, position: int) -> Match:
        token = stream.tokens[position]
        if token.kind is not kind:
            fail(stream, position, description)
        return position + 1, [build(token.text, stream.span(position, position + 1))]

    return Element(read)


def _number(written: str, span: Span) -> Literal:
    is_integer = written.replace("_", "").isdigit()
    if math.isinf(float(written)) or (is_integer and len(written) > _MAX_INTEGER_DIGITS):
        raise Error("This number is too large: the limit is about 1.8e308.", span)
    return Literal(int(written) if is_integer else float(written), span=span)


def _whole_number(written: str, span: Span) -> int:
    value = _number(written, span).value
    if not isinstance(value, int):
        raise Error(f"Expected a whole number, but found {written}.", span)
    return value


def named(description: str) -> Rule:
    """Match a bare or double-quoted name, which error messages call by `description`."""

    def read(stream: TokenStream, position: int) -> Match:
        if not stream.is_name(position):
            fail(stream, position, description)
        token = stream.tokens[position]
        text = unquote(token.text) if token.kind is Kind.QUOTED else token.text
        return position + 1, [Name(text, span=stream.span(position, position + 1))]

    return Element(read)


name = named("a name")
word = _token(Kind.WORD, "a word", lambda written, _: written)
number = _token(Kind.NUMBER, "a number", _number)
whole_number = _token(Kind.NUMBER, "a whole number", _whole_number)
text = _token(Kind.TEXT, "text in single quotes", lambda written, span: Literal(unquote(written), span=span))
bound = _token(Kind.BOUND, "a :parameter", lambda written, span: Bound(written[1:], span=span))
star = node(Star, keyword("*"))

query = Recursive()
subquery = when(TokenStream.starts_subquery) - node(Subquery, parenthesized(query))

variable = named("a variable's name")
listed_variable = variable | bound | star | subquery
variables = packed(listed_variable) | parenthesized(separated(listed_variable))
"""One variable, or several in parentheses."""

variable_list = joined(separated(variables))
"""Variables where commas cannot mean anything else, so that parentheses are optional."""
