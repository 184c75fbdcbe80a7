"""Searches and rewrites syntax trees."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, TypeVar

from ppl.language.expressions import Argument, Binary, Call, Expression, Name, Node, Query, Term

Tree = TypeVar("Tree", bound=Node)


def rewrite(node: Tree, rule: Callable[[Node], Any]) -> Tree:
    """Return a copy of `node` in which each descendant is replaced by what `rule` returns for it.

    Where `rule` returns None, the descendant stays and its own children are rewritten. A member of a tuple
    can be replaced by several nodes, which `rule` returns as a tuple.
    """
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
    """Yield the names and terms whose values an expression needs, but none inside a term or a subquery."""
    if isinstance(node, Name | Term):
        yield node
    elif isinstance(node, Argument):
        yield from leaves(node.value)
    elif not isinstance(node, Query):
        for child in node.arguments if isinstance(node, Call) else node.children():
            yield from leaves(child)


def conjuncts(expression: Expression | None) -> list[Expression]:
    """Split `a AND b AND c` into [a, b, c]. None gives an empty list."""
    if isinstance(expression, Binary) and expression.operator == "AND":
        return conjuncts(expression.left) + conjuncts(expression.right)
    return [] if expression is None else [expression]
