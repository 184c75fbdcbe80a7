"""Searching and rewriting syntax trees."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, TypeVar

from ppl.language.expressions import Argument, Binary, Call, Expression, Name, Node, Query, Term

Tree = TypeVar("Tree", bound=Node)


def rewrite(node: Tree, rule: Callable[[Node], Any]) -> Tree:
    """Replace each node for which `rule` returns something. In a list, a tuple replaces it by several."""
    changes = {field.name: _rewritten(getattr(node, field.name), rule) for field in fields(node)}
    return replace(node, **changes)


def _rewritten(value: Any, rule: Callable[[Node], Any]) -> Any:
    if isinstance(value, Node):
        replacement = rule(value)
        return rewrite(value, rule) if replacement is None else replacement
    if not isinstance(value, tuple):
        return value
    members: list[Any] = []
    for member in value:
        result = _rewritten(member, rule)
        members.extend(result if isinstance(member, Node) and isinstance(result, tuple) else [result])
    return tuple(members)


def leaves(node: Node) -> Iterator[Name | Term]:
    """The names and the terms whose values an expression needs, but none inside a term or a subquery."""
    if isinstance(node, Name | Term):
        yield node
    elif isinstance(node, Argument):
        yield from leaves(node.value)
    elif not isinstance(node, Query):
        for child in node.arguments if isinstance(node, Call) else node.children():
            yield from leaves(child)


def conjuncts(expression: Expression | None) -> list[Expression]:
    """The parts that AND joins."""
    if isinstance(expression, Binary) and expression.operator == "AND":
        return conjuncts(expression.left) + conjuncts(expression.right)
    return [] if expression is None else [expression]
