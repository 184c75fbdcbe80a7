"""Resolves the clauses of an ESTIMATE or an INFER: expands *, aliases and column numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ppl.errors import Error
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.evaluator import Evaluator
from ppl.interpreter.evaluate.row_terms import Confidence
from ppl.interpreter.evaluate.sources import KEYS, Source
from ppl.interpreter.names import Namespace
from ppl.interpreter.sql.writer import listed_names
from ppl.language import conjuncts, rewrite, to_text
from ppl.language import expressions as ex
from ppl.language import statements as st

_ONE_WORD_TERMS: dict[str, type[ex.Term]] = {"correlation": ex.Correlation, "entropy": ex.Entropy}
_aggregates: set[str] = set()  # the names of DuckDB's aggregate functions, read on first use


@dataclass(frozen=True)
class Selection:
    """The clauses of a query, with every name resolved. `where` holds the parts that AND joins."""

    headers: list[str]
    columns: list[ex.Expression]
    where: list[ex.Expression]
    group_by: list[ex.Expression]
    having: ex.Expression | None
    order_by: list[st.Ordering]
    limit: int | None
    offset: int
    distinct: bool
    aggregated: bool


def select(
    context: Context, evaluator: Evaluator, items: Sequence[st.Item], tail: st.Tail, distinct: bool = False
) -> Selection:
    """Resolve a query's items and clauses against the columns of the evaluator's source.

    A name means a column of the source if there is one, and else an alias. As a whole key of ORDER BY or
    GROUP BY, the alias wins.
    """
    aliases: dict[str, ex.Expression] = {}

    def resolve(node: ex.Node) -> ex.Node | None:
        if isinstance(node, ex.Name):
            if node.text.casefold() in aliases and not evaluator.namespace.find(node.text):
                return aliases[node.text.casefold()]
            if node.text.casefold() in _ONE_WORD_TERMS and not evaluator.namespace.find(node.text):
                return _ONE_WORD_TERMS[node.text.casefold()](span=node.span)
            return replace(node, text=_known(evaluator, node, aliases), qualifier=None)
        if isinstance(node, ex.Call):
            return replace(
                node, arguments=tuple(_as_operand(argument, resolved) for argument in node.arguments)
            )
        return node if isinstance(node, ex.Term | ex.Query) else None

    def resolved(node: ex.Expression) -> ex.Expression:
        return rewrite(st.Ordering(node), resolve).expression

    def key(node: ex.Expression) -> ex.Expression:
        if isinstance(node, ex.Literal) and type(node.value) is int:
            if not 1 <= node.value <= len(columns):
                raise Error(f"The result has the columns 1 to {len(columns)}.", node.span)
            return columns[node.value - 1]
        if isinstance(node, ex.Name) and node.text.casefold() in aliases:
            return aliases[node.text.casefold()]
        return resolved(node)

    headers: list[str] = []
    columns: list[ex.Expression] = []
    for item in expand_stars(evaluator, items):
        columns.append(resolved(item.expression))
        headers.append(item.alias.text if item.alias else _header(columns[-1]))
        if item.alias:
            aliases[item.alias.text.casefold()] = columns[-1]
        if item.confidence and isinstance(item.expression, ex.Predict):
            columns.append(Confidence(item.expression, span=item.span))
            headers.append(item.confidence.text)
            aliases[item.confidence.text.casefold()] = columns[-1]
    unnamed = [
        one
        for header, one in zip(headers, columns, strict=True)
        if header.casefold() not in aliases and not isinstance(one, ex.Name)
    ]
    if len(unnamed) == 1 and evaluator.source.scope in KEYS:
        aliases.setdefault("value", unnamed[0])  # BayesDB's name for it
    aggregated = bool(tail.group_by or tail.having) or any(
        aggregates_rows(context, column) for column in columns
    )
    if not aggregated and not distinct:
        keys = KEYS.get(evaluator.source.scope, ())
        kept = [
            pair
            for pair in zip(headers, columns, strict=True)
            if pair not in [(name, ex.Name(name)) for name in keys]
        ]
        headers = [*keys, *(header for header, _ in kept)]
        columns = [*map(ex.Name, keys), *(column for _, column in kept)]
    return Selection(
        headers,
        columns,
        [resolved(part) for part in conjuncts(tail.where)],
        [key(node) for node in tail.group_by],
        tail.having and resolved(tail.having),
        [replace(ordering, expression=key(ordering.expression)) for ordering in tail.order_by],
        None if tail.limit is None else context.count(tail.limit, "LIMIT"),
        0 if tail.offset is None else context.count(tail.offset, "OFFSET"),
        distinct,
        aggregated,
    )


def expand_stars(evaluator: Evaluator, items: Sequence[st.Item]) -> list[st.Item]:
    """Replace each * with the table's columns, the parameters or the key columns, as the scope has it."""
    expanded: list[st.Item] = []
    for item in items:
        if isinstance(listed := item.expression, ex.ListedColumns):
            own = listed_names(evaluator.context.query(listed.query), listed)
            expanded.extend(st.Item(ex.Name(name, span=item.span)) for name in own)
        elif not isinstance(item.expression, ex.Star):
            expanded.append(item)
        elif names := _star_names(evaluator.source):
            expanded.extend(st.Item(ex.Name(name, span=item.span)) for name in names)
        else:
            raise Error("There is nothing here for * to stand for.", item.span)
    return expanded


def _star_names(source: Source) -> Sequence[str]:
    if source.scope is st.Scope.ROWS:
        return source.names[1:]  # all but rowid
    if source.scope is st.Scope.MODELS:
        return source.fitted.generator.parameters.names
    return KEYS.get(source.scope, ())


def _known(evaluator: Evaluator, name: ex.Name, aliases: dict[str, ex.Expression]) -> str:
    if found := evaluator.namespace.find(name.text):
        return found
    if evaluator.source.fitted.generator.modeled.find(name.text):
        hint = "SIMULATE it FROM the population, or, if it is one of several conditions, write GIVEN (x, y)"
        raise Error(f"{name.text!r} is a variable, and has no value here. {hint}.", name.span)
    return Namespace([*evaluator.namespace.names, *aliases], "There is no column")[name]


def _as_operand(argument: ex.Argument, resolved: Callable[[ex.Expression], ex.Expression]) -> ex.Argument:
    """Resolve an argument. Outside a generator, `x = 1` in a call is a comparison and not an option."""
    value = argument.value if argument.keyword is None else ex.Binary("=", argument.keyword, argument.value)
    return replace(argument, value=resolved(value), keyword=None)


def _header(column: ex.Expression) -> str:
    if isinstance(column, ex.Predict):
        column = column.variable
    return column.text if isinstance(column, ex.Name) else to_text(column)


def aggregates_rows(context: Context, node: ex.Node) -> bool:
    """Return whether an expression calls an aggregate such as avg, outside its terms and subqueries."""
    if isinstance(node, ex.Term | ex.Query):
        return False
    if isinstance(node, ex.Call):
        if not _aggregates:
            sql = "SELECT function_name FROM system.main.duckdb_functions() WHERE function_type = 'aggregate'"
            _aggregates.update(name for (name,) in context.catalog.database.rows(sql))
        if node.name.text.lower() in _aggregates:
            return True
    return any(aggregates_rows(context, child) for child in node.children())
