"""The syntax-tree nodes of statements and clauses. Each docstring shows the text that the node stands for."""

from dataclasses import dataclass
from enum import StrEnum

from ppl.language.expressions import (
    Argument,
    Bound,
    Condition,
    Expression,
    ListedColumns,
    Name,
    Node,
    Query,
    Variables,
)


@dataclass(frozen=True)
class ModelReference(Node):
    """`p [MODELED BY g] [USING MODELS 0-3, 7]`"""

    name: Name
    modeled_by: Name | None = None
    models: tuple[tuple[int, int], ...] = ()  # first and last of each range


@dataclass(frozen=True)
class Item(Node):
    """`expression [AS alias]`, or `PREDICT x [AS alias] CONFIDENCE name`."""

    expression: Expression
    alias: Name | None = None
    confidence: Name | None = None


@dataclass(frozen=True)
class Ordering(Node):
    """`expression [ASC | DESC] [NULLS FIRST | LAST]`, one key of ORDER BY."""

    expression: Expression
    descending: bool = False
    nulls_first: bool = False


@dataclass(frozen=True)
class Tail(Node):
    """`[WHERE ...] [GROUP BY ...] [HAVING ...] [ORDER BY ...] [LIMIT n] [OFFSET n]`, which ends a query."""

    where: Expression | None = None
    group_by: tuple[Expression, ...] = ()
    having: Expression | None = None
    order_by: tuple[Ordering, ...] = ()
    limit: Expression | None = None
    offset: Expression | None = None


class Scope(StrEnum):
    """What each row of an ESTIMATE's result stands for. A member's value is the phrase that selects it."""

    WHOLE = "BY"
    MODELS = "FROM MODELS OF"
    VARIABLES = "FROM VARIABLES OF"
    VARIABLE_PAIRS = "FROM PAIRWISE VARIABLES OF"
    ROWS = "FROM"
    ROW_PAIRS = "FROM PAIRWISE"


@dataclass(frozen=True)
class Estimate(Query):
    """`ESTIMATE [DISTINCT] a, b <scope> p [FOR x, y] [WHERE ...]`, or `SIMULATE a, b FROM MODELS OF p`.

    `subset` holds the variables after FOR, which only FROM PAIRWISE VARIABLES OF can have.
    """

    items: tuple[Item, ...]
    scope: Scope
    reference: ModelReference
    subset: Variables = ()
    tail: Tail = Tail()
    distinct: bool = False


@dataclass(frozen=True)
class Simulate(Query):
    """`SIMULATE a, b FROM p [GIVEN ...] LIMIT n`"""

    items: tuple[Item, ...]
    reference: ModelReference
    given: tuple[Condition, ...]
    limit: Expression


@dataclass(frozen=True)
class Infer(Query):
    """`INFER [EXPLICIT] a, b [WITH CONFIDENCE c] [USING n SAMPLES] FROM p ...`"""

    items: tuple[Item, ...]
    reference: ModelReference
    explicit: bool = False
    threshold: Expression | None = None
    samples: Expression | None = None
    tail: Tail = Tail()


@dataclass(frozen=True)
class Sql(Query):
    """`SELECT ...`, `INSERT ...` or other plain SQL, kept as its tokens without the comments.

    Bound parameters and nested queries of this language are nodes among the tokens. A nested query stands
    between the tokens "(" and ")", or ends an INSERT.
    """

    pieces: tuple[str | Bound | ListedColumns | Query, ...]


@dataclass(frozen=True)
class GuessSchema(Query):
    """`GUESS SCHEMA FOR table`"""

    table: Name


@dataclass(frozen=True)
class Show(Query):
    """`SHOW TABLES | POPULATIONS | GENERATORS | GPMS`"""

    kind: str


@dataclass(frozen=True)
class Describe(Query):
    """`DESCRIBE [TABLE | POPULATION | GENERATOR | DIAGNOSTICS OF | RULES OF | COEFFICIENTS OF] name`"""

    kind: str | None  # None if only the name is written
    name: Name


@dataclass(frozen=True)
class Explain(Query):
    """`EXPLAIN query`"""

    query: Query


@dataclass(frozen=True)
class CreateTableFromFile(Node):
    """`CREATE [TEMP] TABLE [IF NOT EXISTS] t FROM 'path' [(option = value, ...)]`"""

    name: Name
    path: Expression  # text or a bound parameter
    options: tuple[Argument, ...] = ()
    temporary: bool = False
    if_not_exists: bool = False


@dataclass(frozen=True)
class CreateTableAs(Node):
    """`CREATE [TEMP] TABLE [IF NOT EXISTS] t AS query`"""

    name: Name
    query: Query
    temporary: bool = False
    if_not_exists: bool = False


@dataclass(frozen=True)
class SchemaClause(Node):
    """`GUESS STATTYPES OF a, b`, `IGNORE a, b`, `SET STATTYPES OF a, b TO type`, `ADD VARIABLE a [type]`.

    A type may be followed by labels from lowest to highest, as in `ORDINAL ('S', 'M')` or `ORDINAL :sizes`.
    Others prepare the values: `SET MISSING OF a, b TO (-99)`, with its codes in `order`, `SET SUBJECT TO id`,
    and `ADD HOUR OF t`, with WEEKDAY, MONTH or CHANGE in the place of HOUR.
    """

    action: str  # GUESS, IGNORE, SET, ADD, MISSING, SUBJECT, HOUR, WEEKDAY, MONTH or CHANGE
    columns: Variables
    stattype: Name | None = None
    order: tuple[Expression, ...] = ()  # each is one label, or a list of them


@dataclass(frozen=True)
class CreatePopulation(Node):
    """`CREATE POPULATION [IF NOT EXISTS] p FOR table [(schema clause; ...)]`"""

    name: Name
    table: Name
    schema: tuple[SchemaClause, ...] = ()
    if_not_exists: bool = False


@dataclass(frozen=True)
class AlterPopulation(Node):
    """`ALTER POPULATION p schema clause, ...`"""

    name: Name
    changes: tuple[SchemaClause, ...]


@dataclass(frozen=True)
class ModelClause(Node):
    """`outputs ~ right_side [GIVEN inputs]`, where the right side is a GPM or a distribution.

    `override` marks `OVERRIDE MODEL FOR outputs [GIVEN inputs] USING right_side`. That spelling also implies
    the default GPM for all variables.
    """

    outputs: Variables
    right_side: Expression
    inputs: Variables = ()
    override: bool = False


@dataclass(frozen=True)
class ParameterClause(Node):
    """`PARAMETER name ~ prior`"""

    name: Name
    prior: Expression


@dataclass(frozen=True)
class LetClause(Node):
    """`LET name = value`"""

    name: Name
    value: Expression


@dataclass(frozen=True)
class EnsureClause(Node):
    """`ENSURE VARIABLES (a, b) DEPENDENT` or `INDEPENDENT`"""

    variables: Variables
    dependent: bool


Clause = ModelClause | ParameterClause | LetClause | EnsureClause


@dataclass(frozen=True)
class CreateGenerator(Node):
    """`CREATE GENERATOR g [FOR p] [USING gpm[(options)]] [(clause; ...)]`

    With `members`, it is `CREATE GENERATOR g FOR p AS BEST OF (member, ...)`. If `focused`, it is
    `CREATE GENERATOR g FOR p AS FOCUSED gpm[(options)]`, and `using` holds the GPM.
    """

    name: Name
    population: Name | None = None
    using: Expression | None = None
    clauses: tuple[Clause, ...] = ()
    if_not_exists: bool = False
    members: tuple[Name, ...] = ()
    focused: bool = False


@dataclass(frozen=True)
class Initialize(Node):
    """`INITIALIZE n MODELS [IF NOT EXISTS] FOR g`"""

    count: Expression
    reference: ModelReference
    if_not_exists: bool = False


@dataclass(frozen=True)
class Analyze(Node):
    """`ANALYZE g [FOR n ITERATIONS | SECONDS | MINUTES | HOURS [OR m ...]]`"""

    reference: ModelReference
    amount: Expression | None = None
    unit: str | None = None  # in the plural
    other_amount: Expression | None = None
    other_unit: str | None = None


@dataclass(frozen=True)
class Rename(Node):
    """`ALTER POPULATION | GENERATOR name RENAME TO new_name`"""

    kind: str
    name: Name
    new_name: Name


@dataclass(frozen=True)
class Drop(Node):
    """`DROP TABLE | POPULATION | GENERATOR [IF EXISTS] name`, or `DROP MODELS [0-3, 7] FROM g`."""

    kind: str
    name: Name
    if_exists: bool = False
    models: tuple[tuple[int, int], ...] = ()  # first and last of each range; empty for all
