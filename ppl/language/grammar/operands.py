"""Rules for what operators apply to: values, calls, CASE, lists and terms."""

import pyparsing as pp

from ppl.errors import Span
from ppl.language.expressions import (
    Argument,
    Call,
    Case,
    Cast,
    Exists,
    Expression,
    List,
    ListedColumns,
    Literal,
    Name,
)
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
from ppl.language.grammar.operators import expression, expression_rule, operand
from ppl.language.grammar.terms import TERMS, first_operand_of_item
from ppl.language.stream import TokenStream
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
_is_option = when(lambda stream, position: stream.keys[position + 1] == "=" and stream.is_name(position))
_is_labelled = when(lambda stream, position: stream.keys[position] == ":")
_argument = (
    _is_option - option
    | node(_other_argument, expression + pp.Opt(_is_labelled - keyword(":") + expression))
    | when(lambda stream, position: stream.keys[position] == "*") - node(Argument, star)
)
_arguments = marker(")", ()) | separated(_argument) + keyword(")")
call = node(_call, name + keyword("(") - modifier("DISTINCT") + _arguments)

_branch = packed(keyword("WHEN") - expression + keyword("THEN") + expression)
_case = node(
    Case,
    when(lambda stream, position: not stream.is_name(position))
    - keyword("CASE")
    + (when(lambda stream, position: stream.keys[position] == "WHEN", "WHEN") + constant(None) | expression)
    + packed(pp.OneOrMore(_branch))
    + pp.Opt(keyword("ELSE") - expression, default=None)
    + keyword("END"),
)
_type = combined(_type_name, packed(pp.OneOrMore(word)) + pp.Opt(parenthesized(separated(whole_number))))

_BY_KIND = {Kind.NUMBER: number, Kind.TEXT: text, Kind.BOUND: bound}
_BY_NEXT_TOKEN = {"(": call, ".": node(_qualified, name + keyword(".") - named("a column's name"))}


def _plain_operand(stream: TokenStream, position: int) -> Match:
    if stream.is_name(position):
        return _BY_NEXT_TOKEN.get(stream.keys[position + 1], name).parseImpl(stream, position)
    rule = _BY_KIND.get(stream.tokens[position].kind)
    return fail(stream, position, "an expression") if rule is None else rule.parseImpl(stream, position)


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


def _is_qualified(stream: TokenStream, position: int, key: str) -> bool:
    return stream.keys[position + 1 : position + 3] == [".", key]


listed_columns = when(lambda stream, position: _is_qualified(stream, position, "(")) - node(
    ListedColumns, name + keyword(".") + parenthesized(query)
)
_all_columns = (
    when(lambda stream, position: _is_qualified(stream, position, "*"))
    - pp.Suppress(name)
    + keyword(".")
    + star
)
item_expression = switch(
    {"*": star},
    listed_columns | _all_columns | expression_rule(Precedence.OR, first_operand_of_item(operand)),
)
"""An expression that is a column of a result."""
