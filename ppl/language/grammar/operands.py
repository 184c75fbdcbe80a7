"""Rules for what operators apply to: values, calls, CASE, lists and terms."""

import pyparsing as pp

from ppl.errors import Span
from ppl.language.expressions import Argument, Call, Case, Cast, Exists, Expression, List, Literal, Name
from ppl.language.grammar.atoms import (
    bound,
    name,
    named,
    number,
    query,
    star,
    subquery,
    text,
    whole_number,
    word,
)
from ppl.language.grammar.elements import (
    Element,
    Match,
    combined,
    constant,
    fail,
    keyword,
    marker,
    modifier,
    node,
    packed,
    parenthesized,
    separated,
    switch,
    when,
)
from ppl.language.grammar.operators import chain, expression, operand
from ppl.language.grammar.terms import TERMS, first_operand_of_item
from ppl.language.stream import Stream
from ppl.language.tokens import Kind
from ppl.language.words import Precedence


def _keyword_argument(option: Name, value: Expression, *, span: Span) -> Argument:
    return Argument(value, keyword=option, span=span)


def _other_argument(first: Expression, second: Expression | None = None, *, span: Span) -> Argument:
    return Argument(first, span=span) if second is None else Argument(second, label=first, span=span)


def _call(function: Name, distinct: bool, arguments: tuple[Argument, ...], *, span: Span) -> Call:
    return Call(function, arguments, distinct, span=span)


def _qualified(qualifier: Name, column: Name, *, span: Span) -> Name:
    return Name(column.text, qualifier.text, span=span)


def _group(members: tuple[Expression, ...], *, span: Span) -> Expression:
    return members[0] if len(members) == 1 else List(members, span=span)


def _type_name(words: tuple[str, ...], sizes: tuple[int, ...] = ()) -> str:
    return " ".join(words) + (f"({', '.join(map(str, sizes))})" if sizes else "")


option = node(_keyword_argument, name + keyword("=") - expression)
_is_option = when(lambda stream, place: stream.keys[place + 1] == "=" and stream.is_name(place))
_is_labelled = when(lambda stream, place: stream.keys[place] == ":")
_argument = (
    _is_option - option
    | node(_other_argument, expression + pp.Opt(_is_labelled - keyword(":") + expression))
    | when(lambda stream, place: stream.keys[place] == "*") - node(Argument, star)
)
_arguments = marker(")", ()) | separated(_argument) + keyword(")")
call = node(_call, name + keyword("(") - modifier("DISTINCT") + _arguments)

_branch = packed(keyword("WHEN") - expression + keyword("THEN") + expression)
_case = node(
    Case,
    when(lambda stream, place: not stream.is_name(place))
    - keyword("CASE")
    + (when(lambda stream, place: stream.keys[place] == "WHEN", "WHEN") + constant(None) | expression)
    + packed(pp.OneOrMore(_branch))
    + pp.Opt(keyword("ELSE") - expression, default=None)
    + keyword("END"),
)
_type = combined(_type_name, packed(pp.OneOrMore(word)) + pp.Opt(parenthesized(separated(whole_number))))

_BY_KIND = {Kind.NUMBER: number, Kind.TEXT: text, Kind.BOUND: bound}
_BY_NEXT_TOKEN = {"(": call, ".": node(_qualified, name + keyword(".") - named("a column's name"))}


def _plain_operand(stream: Stream, place: int) -> Match:
    if stream.is_name(place):
        return _BY_NEXT_TOKEN.get(stream.keys[place + 1], name).parseImpl(stream, place)
    rule = _BY_KIND.get(stream.tokens[place].kind)
    return fail(stream, place, "an expression") if rule is None else rule.parseImpl(stream, place)


operand.define(
    switch(
        {
            **TERMS,
            "(": subquery | node(_group, parenthesized(separated(expression))),
            "[": node(List, keyword("[") - (marker("]", ()) | separated(expression) + keyword("]"))),
            "CASE": _case,
            "CAST": node(Cast, keyword("CAST (") - expression + keyword("AS") + _type + keyword(")")),
            "EXISTS": node(Exists, keyword("EXISTS (") - query + keyword(")")),
            "NULL": node(Literal, marker("NULL", None)),
            "TRUE": node(Literal, marker("TRUE", True)),
            "FALSE": node(Literal, marker("FALSE", False)),
        },
        otherwise=Element(_plain_operand),
    )
)

item_expression = switch({"*": star}, chain(Precedence.OR, first_operand_of_item(operand)))
"""An expression that is a column of a result."""
