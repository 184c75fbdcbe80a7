"""The syntax-tree nodes of expressions. Each docstring shows the text that the node stands for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from ppl.errors import Span


@dataclass(frozen=True)
class Node:
    """The base of all nodes. They are immutable, and equality ignores `span`, their position in the text."""

    span: Span | None = field(default=None, kw_only=True, compare=False, repr=False)

    def children(self) -> Iterator["Node"]:
        """Yield the nodes directly below this one, in the order of its fields."""
        for attribute in fields(self):
            yield from _nodes_in(getattr(self, attribute.name))

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all the nodes below it, parents first."""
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
    """The base of the nodes that have a value, such as `x + 1`."""


@dataclass(frozen=True)
class Query(Node):
    """The base of the statements that can stand in parentheses inside another, such as `SELECT 1`."""


@dataclass(frozen=True)
class Literal(Expression):
    """`3`, `0.5`, `'text'`, `TRUE` or `NULL` (None). A number is never negative: its sign is a `Unary`."""

    value: bool | int | float | str | None


@dataclass(frozen=True)
class Name(Expression):
    """`age`, `"body mass"` or `t.age`. `text` has no quotes, and `qualifier` is the part before the dot."""

    text: str
    qualifier: str | None = None


@dataclass(frozen=True)
class Bound(Expression):
    """`:name`, a bound parameter, whose value the caller passes. The name of `?` or `?1` is its number."""

    name: str


@dataclass(frozen=True)
class Star(Expression):
    """`*`, which stands for all the columns or variables."""


@dataclass(frozen=True)
class Unary(Expression):
    """`-x`, `+x` or `NOT x`"""

    operator: str
    operand: Expression


@dataclass(frozen=True)
class Binary(Expression):
    """`left <operator> right`

    The operator is one of + - * / % ^ || = != < <= > >= AND OR IS, IS NOT, [NOT] LIKE, [NOT] ILIKE.
    """

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Between(Expression):
    """`x [NOT] BETWEEN low AND high`"""

    operand: Expression
    low: Expression
    high: Expression
    negated: bool = False


@dataclass(frozen=True)
class Subquery(Expression):
    """`(query)`, where a value or a list of values is expected."""

    query: Query


@dataclass(frozen=True)
class ListedColumns(Expression):
    """`t.(query)`, which stands for the columns of t that the query's first column names."""

    table: Name
    query: Query


@dataclass(frozen=True)
class Exists(Expression):
    """`EXISTS (query)`"""

    query: Query


@dataclass(frozen=True)
class In(Expression):
    """`x [NOT] IN (a, b, ...)` or `x [NOT] IN (query)`"""

    operand: Expression
    members: tuple[Expression, ...] | Subquery
    negated: bool = False


@dataclass(frozen=True)
class List(Expression):
    """`[a, b]`, or `(a, b)` with two or more members."""

    members: tuple[Expression, ...]


@dataclass(frozen=True)
class Argument(Node):
    """`value`, `keyword = value` or `label: value`, in the parentheses of a call."""

    value: Expression
    keyword: Name | None = None
    label: Expression | None = None


@dataclass(frozen=True)
class Call(Expression):
    """`name([DISTINCT] argument, ...)`, where the name is that of a function, a distribution or a GPM."""

    name: Name
    arguments: tuple[Argument, ...] = ()
    distinct: bool = False


@dataclass(frozen=True)
class Case(Expression):
    """`CASE [operand] WHEN a THEN b ... [ELSE otherwise] END`"""

    operand: Expression | None
    branches: tuple[tuple[Expression, Expression], ...]  # WHEN, THEN
    otherwise: Expression | None = None


@dataclass(frozen=True)
class Cast(Expression):
    """`CAST(x AS type)`"""

    operand: Expression
    type_name: str


@dataclass(frozen=True)
class Condition(Node):
    """One condition after GIVEN, or one target of PROBABILITY DENSITY OF.

    `x` alone, `x <operator> v` for = != < <= > >=, `x [NOT] BETWEEN v AND w`, or `x [NOT] IN (v, ...)`.
    """

    variable: Name
    operator: str | None = None
    values: tuple[Expression, ...] = ()


Variables = tuple[Name | Bound | Star | Subquery, ...]
"""`a`, `(a, b)`, `*`, `:names`, or a query whose first column holds names. Empty if left to the context."""


@dataclass(frozen=True)
class Event(Node):
    """`(x > 0 AND c = 'a')` on a side of MUTUAL INFORMATION, where it stands for whether that holds."""

    test: Expression


Targets = tuple[Name | Bound | Star | Subquery | Event, ...]
"""Variables and events, such as `(a, b > 0)`."""


@dataclass(frozen=True)
class Term(Expression):
    """The base of the expressions that a generator answers, such as `MUTUAL INFORMATION OF a WITH b`."""


@dataclass(frozen=True)
class MutualInformation(Term):
    """`[CONDITIONAL] MUTUAL INFORMATION [[OF a] WITH b] [GIVEN (...)] [USING n SAMPLES]`"""

    of: Targets = ()
    with_: Targets = ()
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
class DirectDependence(Term):
    """`DIRECT DEPENDENCE PROBABILITY [[OF a] WITH b]`"""

    of: Variables = ()
    with_: Variables = ()


@dataclass(frozen=True)
class SeparatingSet(Term):
    """`SEPARATING SET [[OF a] WITH b]`"""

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
class Quantile(Term):
    """`QUANTILE q OF (expression)`"""

    level: Expression
    of: Expression


@dataclass(frozen=True)
class Contrast(Term):
    """`CONTRAST OF y BETWEEN (x = a) AND (x = b) [GIVEN (...)] [USING n SAMPLES]`, or `OF (event)`."""

    of: Name | Event
    first: Condition
    second: Condition
    given: tuple[Condition, ...] = ()
    samples: Expression | None = None


@dataclass(frozen=True)
class Density(Term):
    """`PROBABILITY DENSITY OF x = v [GIVEN (...)]`, or `OF (x = v, y = w)`."""

    targets: tuple[Condition, ...]
    given: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class DensityOfValue(Term):
    """`PROBABILITY DENSITY OF VALUE v [GIVEN (...)]`, for each variable in turn."""

    value: Expression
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
class Relevance(Term):
    """`PREDICTIVE RELEVANCE [OF (condition)] TO examples IN THE CONTEXT OF x`

    The examples are `EXISTING ROWS (condition)`, `HYPOTHETICAL ROWS WITH VALUES ((a = 1, ...), ...)`, or
    both with AND between.
    """

    of: Expression | None
    existing: Expression | None
    hypothetical: tuple[tuple[Condition, ...], ...]
    context: Name


@dataclass(frozen=True)
class Predict(Term):
    """`PREDICT x [WITH CONFIDENCE c] [USING n SAMPLES]`"""

    variable: Name
    threshold: Expression | None = None
    samples: Expression | None = None
