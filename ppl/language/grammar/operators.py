"""Parses operators by precedence climbing, which reads each token once however deep the parentheses."""

import pyparsing as pp

from ppl.errors import Error, Span
from ppl.language.expressions import Between, Binary, Expression, In, Unary
from ppl.language.grammar.atoms import bound, subquery
from ppl.language.grammar.elements import Element, Match, Recursive, Rule, fail, keyword, packed, separated
from ppl.language.stream import MAX_DEPTH, TokenStream
from ppl.language.words import INFIXES, PREFIXES, SYNONYMS, Precedence

Parsed = tuple[int, Expression]

operand = Recursive()


def too_deep(span: Span | None) -> Error:
    """Return the error for an expression whose tree exceeds MAX_DEPTH."""
    return Error(
        f"This expression is too long: the limit is {MAX_DEPTH} operators on top of one another. "
        "Use IN (...) for a long list of alternatives, or group the parts with parentheses.",
        span,
    )


def is_comparison(tree: Expression) -> bool:
    """Return whether the outermost operator gives true or false."""
    if isinstance(tree, Binary):
        return INFIXES[tree.operator] <= Precedence.COMPARISON
    return isinstance(tree, Between | In) or (isinstance(tree, Unary) and tree.operator == "NOT")


def _infix(stream: TokenStream, position: int) -> tuple[str, int]:
    """Return the infix operator here and its precedence, which is 0 if there is none."""
    key = stream.keys[position]
    if key in ("IS", "NOT") and (pair := f"{key} {stream.keys[position + 1]}") in INFIXES:
        key = pair
    key = SYNONYMS.get(key, key)
    return key, INFIXES.get(key, 0)


def _climb(
    stream: TokenStream, start: int, min_precedence: int, depth: int = 0, first: Rule = operand
) -> Parsed:
    """Read an expression whose operators bind at least as tightly as `min_precedence`."""
    if depth > MAX_DEPTH:
        raise too_deep(stream.span(start, start + 1))
    key = stream.keys[start]
    if key in PREFIXES and not stream.is_name(start):
        position, inner = _climb(stream, start + 1, max(min_precedence, PREFIXES[key]), depth + 1)
        tree: Expression = Unary(key, inner, span=stream.span(start, position))
    else:
        position, (tree,) = first.parseImpl(stream, start)
    while _infix(stream, position)[1] >= min_precedence:
        position, tree = _apply_infix(stream, start, position, tree, depth + 1)
    return position, tree


def _apply_infix(stream: TokenStream, start: int, position: int, left: Expression, depth: int = 0) -> Parsed:
    operator, precedence = _infix(stream, position)
    position += len(operator.split())
    negated = operator.startswith("NOT ")
    if operator in ("IN", "NOT IN"):
        position, (inside,) = members.parseImpl(stream, position)
        return position, In(left, inside, negated, span=stream.span(start, position))
    # Only ^ associates to the right.
    position, right = _climb(stream, position, precedence + (operator != "^"), depth)
    if operator in ("BETWEEN", "NOT BETWEEN"):
        if stream.keys[position] != "AND":
            fail(stream, position, "AND")
        position, high = _climb(stream, position + 1, precedence + 1, depth)
        return position, Between(left, right, high, negated, span=stream.span(start, position))
    return position, Binary(operator, left, right, span=stream.span(start, position))


def expression_rule(min_precedence: Precedence, first: Rule = operand) -> Rule:
    """Match an expression with no operator looser than `min_precedence`. `first` reads its first operand."""

    def read(stream: TokenStream, start: int) -> Match:
        position, tree = _climb(stream, start, min_precedence, first=first)
        return position, [tree]

    return Element(read)


def _one_comparison(stream: TokenStream, start: int) -> Match:
    position, tree = _climb(
        stream, start, Precedence.OPERAND if stream.keys[start] == "(" else Precedence.SIGN
    )
    if is_comparison(tree):
        return position, [tree]
    while _infix(stream, position)[1] > Precedence.COMPARISON:
        position, tree = _apply_infix(stream, start, position, tree)
    if _infix(stream, position)[1] != Precedence.COMPARISON:
        fail(stream, position, "a comparison such as '> 0.1'")
    position, tree = _apply_infix(stream, start, position, tree)
    return position, [tree]


expression = expression_rule(Precedence.OR)
arithmetic = expression_rule(Precedence.CONCATENATION)
comparison = Element(_one_comparison)
"""A condition in parentheses, or else exactly one comparison, so that a second is left to the context."""

members = pp.MatchFirst([subquery, packed(bound), keyword("(|[") - separated(expression) + keyword(")|]")])
"""What follows IN."""
