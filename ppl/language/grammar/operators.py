"""Operators, by precedence climbing: each token is read once, however deep the parentheses."""

import pyparsing as pp

from ppl.errors import Error, Span
from ppl.language.expressions import Between, Binary, Expression, In, Unary
from ppl.language.grammar.atoms import bound, subquery
from ppl.language.grammar.elements import Element, Match, Recursive, Rule, fail, keyword, packed, separated
from ppl.language.stream import MAX_DEPTH, Stream
from ppl.language.words import INFIXES, PREFIXES, SYNONYMS, Precedence

Parsed = tuple[int, Expression]

operand = Recursive()


def too_deep(span: Span | None) -> Error:
    return Error(
        f"This expression is too long: the limit is {MAX_DEPTH} operators on top of one another. "
        "Use IN (...) for a long list of alternatives, or group the parts with parentheses.",
        span,
    )


def is_comparison(tree: Expression) -> bool:
    """Whether the outermost operator gives true or false."""
    if isinstance(tree, Binary):
        return INFIXES[tree.operator] <= Precedence.COMPARISON
    return isinstance(tree, Between | In) or (isinstance(tree, Unary) and tree.operator == "NOT")


def _infix(stream: Stream, place: int) -> tuple[str, int]:
    """The operator here and its precedence, which is 0 if there is none."""
    key = stream.keys[place]
    if key in ("IS", "NOT") and (pair := f"{key} {stream.keys[place + 1]}") in INFIXES:
        key = pair
    key = SYNONYMS.get(key, key)
    return key, INFIXES.get(key, 0)


def _climb(stream: Stream, start: int, loosest: int, depth: int = 0, first: Rule = operand) -> Parsed:
    """An expression whose operators bind at least as tightly as `loosest`."""
    if depth > MAX_DEPTH:
        raise too_deep(stream.span(start, start + 1))
    key = stream.keys[start]
    if key in PREFIXES and not stream.is_name(start):
        place, inner = _climb(stream, start + 1, max(loosest, PREFIXES[key]), depth + 1)
        tree: Expression = Unary(key, inner, span=stream.span(start, place))
    else:
        place, (tree,) = first.parseImpl(stream, start)
    while _infix(stream, place)[1] >= loosest:
        place, tree = _apply_infix(stream, start, place, tree, depth + 1)
    return place, tree


def _apply_infix(stream: Stream, start: int, place: int, left: Expression, depth: int = 0) -> Parsed:
    operator, precedence = _infix(stream, place)
    place += len(operator.split())
    negated = operator.startswith("NOT ")
    if operator in ("IN", "NOT IN"):
        place, (inside,) = members.parseImpl(stream, place)
        return place, In(left, inside, negated, span=stream.span(start, place))
    # Only ^ associates to the right.
    place, right = _climb(stream, place, precedence + (operator != "^"), depth)
    if operator in ("BETWEEN", "NOT BETWEEN"):
        if stream.keys[place] != "AND":
            fail(stream, place, "AND")
        place, high = _climb(stream, place + 1, precedence + 1, depth)
        return place, Between(left, right, high, negated, span=stream.span(start, place))
    return place, Binary(operator, left, right, span=stream.span(start, place))


def chain(loosest: Precedence, first: Rule = operand) -> Rule:
    def read(stream: Stream, start: int) -> Match:
        place, tree = _climb(stream, start, loosest, first=first)
        return place, [tree]

    return Element(read)


def _one_comparison(stream: Stream, start: int) -> Match:
    place, tree = _climb(stream, start, Precedence.OPERAND if stream.keys[start] == "(" else Precedence.SIGN)
    if is_comparison(tree):
        return place, [tree]
    while _infix(stream, place)[1] > Precedence.COMPARISON:
        place, tree = _apply_infix(stream, start, place, tree)
    if _infix(stream, place)[1] != Precedence.COMPARISON:
        fail(stream, place, "a comparison such as '> 0.1'")
    place, tree = _apply_infix(stream, start, place, tree)
    return place, [tree]


expression = chain(Precedence.OR)
arithmetic = chain(Precedence.CONCATENATION)
comparison = Element(_one_comparison)
"""A condition in parentheses, or else exactly one comparison, so that a second is left to the context."""

members = pp.MatchFirst([subquery, packed(bound), keyword("(|[") - separated(expression) + keyword(")|]")])
"""What follows IN."""
