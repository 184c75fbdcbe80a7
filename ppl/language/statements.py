"""The syntax tree of statements."""

from dataclasses import dataclass
from enum import StrEnum

from ppl.language.expressions import Argument, Bound, Condition, Expression, Name, Node, Query, Variables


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
    expression: Expression
    descending: bool = False
    nulls_first: bool = False


@dataclass(frozen=True)
class Tail(Node):
    """What follows the source of a query, as in SQL."""

    where: Expression | None = None
    group_by: tuple[Expression, ...] = ()
    having: Expression | None = None
    order_by: tuple[Ordering, ...] = ()
    limit: Expression | None = None
    offset: Expression | None = None


class Scope(StrEnum):
    """What each row of a result stands for, and how that is written."""

    WHOLE = "BY"
    MODELS = "FROM MODELS OF"
    VARIABLES = "FROM VARIABLES OF"
    VARIABLE_PAIRS = "FROM PAIRWISE VARIABLES OF"
    ROWS = "FROM"
    ROW_PAIRS = "FROM PAIRWISE"


@dataclass(frozen=True)
class Estimate(Query):
    """ESTIMATE, and `SIMULATE ... FROM MODELS OF`. `subset` is the FOR of a pairwise query."""

    items: tuple[Item, ...]
    scope: Scope
    model: ModelReference
    subset: Variables = ()
    tail: Tail = Tail()
    distinct: bool = False


@dataclass(frozen=True)
class Simulate(Query):
    """`SIMULATE a, b FROM p [GIVEN ...] LIMIT n`"""

    items: tuple[Item, ...]
    model: ModelReference
    given: tuple[Condition, ...]
    limit: Expression


@dataclass(frozen=True)
class Infer(Query):
    """`INFER [EXPLICIT] a, b [WITH CONFIDENCE c] [USING n SAMPLES] FROM p ...`"""

    items: tuple[Item, ...]
    model: ModelReference
    explicit: bool = False
    threshold: Expression | None = None
    samples: Expression | None = None
    tail: Tail = Tail()


@dataclass(frozen=True)
class Sql(Query):
    """Plain SQL: its tokens as written, with bound parameters and the queries of this language in it.

    Comments are gone. A nested query stands between the tokens "(" and ")", or ends an INSERT.
    """

    pieces: tuple[str | Bound | Query, ...]


@dataclass(frozen=True)
class GuessSchema(Query):
    table: Name


@dataclass(frozen=True)
class Show(Query):
    kind: str  # TABLES, POPULATIONS, GENERATORS or GPMS


@dataclass(frozen=True)
class Describe(Query):
    kind: str | None  # TABLE, POPULATION, GENERATOR or DIAGNOSTICS
    name: Name


@dataclass(frozen=True)
class Explain(Query):
    query: Query


@dataclass(frozen=True)
class CreateTableFromFile(Node):
    name: Name
    path: Expression  # text or a bound parameter
    options: tuple[Argument, ...] = ()
    temporary: bool = False
    if_not_exists: bool = False


@dataclass(frozen=True)
class CreateTableAs(Node):
    name: Name
    query: Query
    temporary: bool = False
    if_not_exists: bool = False


@dataclass(frozen=True)
class SchemaClause(Node):
    """`GUESS STATTYPES OF a, b`, `IGNORE a, b`, `SET STATTYPES OF a, b TO type`, `ADD VARIABLE a [type]`."""

    action: str  # GUESS, IGNORE, SET or ADD
    columns: Variables
    stattype: Name | None = None


@dataclass(frozen=True)
class CreatePopulation(Node):
    name: Name
    table: Name
    schema: tuple[SchemaClause, ...] = ()
    if_not_exists: bool = False


@dataclass(frozen=True)
class AlterPopulation(Node):
    name: Name
    changes: tuple[SchemaClause, ...]


@dataclass(frozen=True)
class ModelClause(Node):
    """`outputs ~ model [GIVEN inputs]`. The OVERRIDE spelling also implies `* ~ crosscat`."""

    outputs: Variables
    model: Expression
    inputs: Variables = ()
    override: bool = False


@dataclass(frozen=True)
class ParameterClause(Node):
    name: Name
    prior: Expression


@dataclass(frozen=True)
class LetClause(Node):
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
    """`CREATE GENERATOR g [FOR p] [USING gpm[(options)]] [(clause; ...)]`"""

    name: Name
    population: Name | None = None
    using: Expression | None = None
    clauses: tuple[Clause, ...] = ()
    if_not_exists: bool = False


@dataclass(frozen=True)
class Initialize(Node):
    """`INITIALIZE n MODELS [IF NOT EXISTS] FOR g`"""

    count: Expression
    model: ModelReference
    if_not_exists: bool = False


@dataclass(frozen=True)
class Analyze(Node):
    """`ANALYZE g [FOR n ITERATIONS | SECONDS | MINUTES | HOURS]`"""

    model: ModelReference
    amount: Expression | None = None
    unit: str | None = None  # in the plural


@dataclass(frozen=True)
class Drop(Node):
    """`DROP TABLE | POPULATION | GENERATOR [IF EXISTS] name`, or `DROP MODELS FROM g`."""

    kind: str
    name: Name
    if_exists: bool = False
