"""The syntax tree of expressions. Nodes are frozen, and equal whatever their place in the text."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from ppl.errors import Span


@dataclass(frozen=True)
class Node:
    span: Span | None = field(default=None, kw_only=True, compare=False, repr=False)

    def children(self) -> Iterator["Node"]:
        for attribute in fields(self):
            yield from _nodes_in(getattr(self, attribute.name))

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, parents first."""
        pending: list[Node] = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(list(node.children())))


def _nodes_in(value: Any) -> Iterator[Node]:
    if isinstance(value, Node):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from _nodes_in(member)


@dataclass(frozen=True)
class Expression(Node):
    pass


@dataclass(frozen=True)
class Query(Node):
    """A statement that can stand in parentheses inside another."""


@dataclass(frozen=True)
class Literal(Expression):
    """A number is never negative: the sign is a `Unary`. None is NULL."""

    value: bool | int | float | str | None


@dataclass(frozen=True)
class Name(Expression):
    """A bare or double-quoted name, as written but without its quotes; `qualifier.text` if qualified."""

    text: str
    qualifier: str | None = None


@dataclass(frozen=True)
class Bound(Expression):
    """`:name`"""

    name: str


@dataclass(frozen=True)
class Star(Expression):
    pass


@dataclass(frozen=True)
class Unary(Expression):
    operator: str  # -, +, NOT
    operand: Expression


@dataclass(frozen=True)
class Binary(Expression):
    """The operator is one of + - * / % ^ || = != < <= > >= AND OR IS, IS NOT, [NOT] LIKE, [NOT] ILIKE."""

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Between(Expression):
    operand: Expression
    low: Expression
    high: Expression
    negated: bool = False


@dataclass(frozen=True)
class Subquery(Expression):
    query: Query


@dataclass(frozen=True)
class Exists(Expression):
    query: Query


@dataclass(frozen=True)
class In(Expression):
    operand: Expression
    members: tuple[Expression, ...] | Subquery
    negated: bool = False


@dataclass(frozen=True)
class List(Expression):
    """`[a, b]`, or `(a, b)` with two or more members."""

    members: tuple[Expression, ...]


@dataclass(frozen=True)
class Argument(Node):
    """`value`, `keyword = value` or `label: value`."""

    value: Expression
    keyword: Name | None = None
    label: Expression | None = None


@dataclass(frozen=True)
class Call(Expression):
    name: Name
    arguments: tuple[Argument, ...] = ()
    distinct: bool = False


@dataclass(frozen=True)
class Case(Expression):
    operand: Expression | None
    branches: tuple[tuple[Expression, Expression], ...]  # WHEN, THEN
    otherwise: Expression | None = None


@dataclass(frozen=True)
class Cast(Expression):
    operand: Expression
    type_name: str


@dataclass(frozen=True)
class Condition(Node):
    """`x` alone, `x <operator> v` for = != < <= > >=, `x [NOT] BETWEEN v AND w`, or `x [NOT] IN (v, ...)`."""

    variable: Name
    operator: str | None = None
    values: tuple[Expression, ...] = ()


Variables = tuple[Name | Bound | Star | Subquery, ...]
"""`a`, `(a, b)`, `*`, `:names`, or a query whose first column holds names. Empty if left to the context."""


@dataclass(frozen=True)
class Term(Expression):
    """A question that the models answer."""


@dataclass(frozen=True)
class MutualInformation(Term):
    """`[CONDITIONAL] MUTUAL INFORMATION [[OF a] WITH b] [GIVEN (...)] [USING n SAMPLES]`"""

    of: Variables = ()
    with_: Variables = ()
    given: tuple[Condition, ...] = ()
    samples: Expression | None = None


@dataclass(frozen=True)
class Entropy(Term):
    """`ENTROPY [OF a] [GIVEN (...)] [USING n SAMPLES]`. The bare word `entropy` parses as a `Name`."""

    of: Variables = ()
    given: tuple[Condition, ...] = ()
    samples: Expression | None = None


@dataclass(frozen=True)
class DependenceProbability(Term):
    """`DEPENDENCE PROBABILITY [[OF a] WITH b]`"""

    of: Variables = ()
    with_: Variables = ()


@dataclass(frozen=True)
class Correlation(Term):
    """`CORRELATION [PVALUE] [[OF a] WITH b]`. The bare word `correlation` parses as a `Name`."""

    of: Variables = ()
    with_: Variables = ()
    pvalue: bool = False


@dataclass(frozen=True)
class ProbabilityOf(Term):
    """`PROBABILITY OF (comparison)`"""

    comparison: Expression


@dataclass(frozen=True)
class Density(Term):
    """`PROBABILITY DENSITY OF x = v [GIVEN (...)]`, or `OF (x = v, y = w)`."""

    targets: tuple[Condition, ...]
    given: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class PredictiveProbability(Term):
    """`PREDICTIVE PROBABILITY OF x [GIVEN (y, z)]`"""

    of: Variables
    given: Variables = ()


@dataclass(frozen=True)
class Similarity(Term):
    """`SIMILARITY [[OF (condition)] TO (condition)] IN THE CONTEXT OF x`"""

    context: Name
    of: Expression | None = None
    to: Expression | None = None


@dataclass(frozen=True)
class Predict(Term):
    """`PREDICT x [WITH CONFIDENCE c] [USING n SAMPLES]`"""

    variable: Name
    threshold: Expression | None = None
    samples: Expression | None = None
