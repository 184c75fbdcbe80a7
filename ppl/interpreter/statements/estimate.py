"""ESTIMATE, SIMULATE ... FROM MODELS OF, and INFER."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ppl.errors import Error
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate import pair_screening
from ppl.interpreter.evaluate.evaluator import Evaluator, ordering, window
from ppl.interpreter.evaluate.selection import Selection, expand_stars, select
from ppl.interpreter.evaluate.sources import KEYS, Source
from ppl.language import expressions as ex
from ppl.language import leaves, rewrite, to_text
from ppl.language import statements as st

_PAIRS = (st.Scope.VARIABLE_PAIRS, st.Scope.ROW_PAIRS)


def prepare(context: Context, query: st.Estimate | st.Infer) -> tuple[Evaluator, Selection]:
    """What the query ranges over (for pairs, one side of them), and its shape."""
    fitted = FittedModel(context.catalog, query.model)
    if isinstance(query, st.Infer):
        rows = Evaluator(context, Source.of(fitted, st.Scope.ROWS))
        return rows, select(context, rows, *_predicting(rows, query))
    members = None
    if query.subset:
        if query.scope not in (st.Scope.VARIABLES, st.Scope.VARIABLE_PAIRS):
            raise Error("FOR lists variables. To choose rows, use WHERE.", query.subset[0].span)
        generator = fitted.generator
        members = generator.positions(
            dict.fromkeys(context.names(query.subset, generator.modeled, generator.target))
        )
    rows = Evaluator(context, Source.of(fitted, query.scope, members))
    return rows, select(context, rows, query.items, query.tail, query.distinct)


def estimate(context: Context, query: st.Estimate | st.Infer) -> pd.DataFrame:
    rows, selection = prepare(context, query)
    rows = _pairs(context, rows, selection) if rows.source.scope in _PAIRS else rows.narrow(selection.where)
    if selection.aggregated or selection.distinct:
        return _grouped(rows, selection).set_axis(selection.headers, axis=1)
    rows = rows.arrange(selection.order_by, selection.limit, selection.offset)
    rows.compute(selection.columns)
    frame = pd.DataFrame({position: rows.values(column) for position, column in enumerate(selection.columns)})
    frame.columns = pd.Index(selection.headers)
    return frame


def _pairs(context: Context, members: Evaluator, selection: Selection) -> Evaluator:
    """A condition on one side alone is applied before the sides are paired."""
    keys = KEYS[members.source.scope]
    one_sided = [[part for part in selection.where if set(leaves(part)) == {ex.Name(key)}] for key in keys]
    left, right = (members.filter(conditions).source for conditions in one_sided)
    many = len(left) * len(right) >= pair_screening.MIN_SCREENED
    if (
        many
        and left.scope is st.Scope.VARIABLE_PAIRS
        and (screen := pair_screening.find_screen(context, selection))
    ):
        rows = pair_screening.screened(context, members.source, selection, screen)
        if rows is not None:
            return rows
    rest = [part for part in selection.where if part not in one_sided[0] + one_sided[1]]
    return Evaluator(context, Source.product(left, right)).narrow(rest)


def _grouped(rows: Evaluator, selection: Selection) -> pd.DataFrame:
    writer = rows.writer()
    columns = ", ".join(map(writer.expression, selection.columns))
    clauses = [f"SELECT {'DISTINCT ' * selection.distinct}{columns} FROM source"]
    if selection.group_by:
        clauses.append(f"GROUP BY {', '.join(map(writer.expression, selection.group_by))}")
    if selection.having is not None:
        clauses.append(f"HAVING {writer.expression(selection.having)}")
    clauses.append(f"ORDER BY {ordering(writer, selection.order_by) or 'ALL'}")
    return rows.select(writer, " ".join([*clauses, window(selection.limit, selection.offset)]))


def _predicting(rows: Evaluator, query: st.Infer) -> tuple[Sequence[st.Item], st.Tail]:
    """Without EXPLICIT, a variable stands for its prediction, but WHERE sees the table as it is."""
    modeled = rows.source.fitted.generator.modeled

    def predicted(node: ex.Node) -> ex.Node | None:
        if isinstance(node, ex.Predict):
            return ex.Predict(
                node.variable,
                node.threshold or query.threshold,
                node.samples or query.samples,
                span=node.span,
            )
        if isinstance(node, ex.Name) and not query.explicit and (name := modeled.find(node.text)):
            return ex.Predict(ex.Name(name, span=node.span), query.threshold, query.samples, span=node.span)
        if isinstance(node, ex.Call):
            return ex.Call(
                node.name,
                tuple(rewrite(argument, predicted) for argument in node.arguments),
                node.distinct,
                span=node.span,
            )
        return node if isinstance(node, ex.Term | ex.Query) else None

    items = []
    for item in expand_stars(rows, query.items):
        expression = rewrite(st.Ordering(item.expression), predicted).expression
        plain = isinstance(item.expression, ex.Name | ex.Predict)
        alias = item.alias or (None if plain else ex.Name(to_text(item.expression)))
        items.append(st.Item(expression, alias, item.confidence, span=item.span))
    aliases = {item.alias.text.casefold() for item in query.items if item.alias}

    def unless_an_alias(node: ex.Node) -> ex.Node | None:
        return node if isinstance(node, ex.Name) and node.text.casefold() in aliases else predicted(node)

    return items, replace(rewrite(query.tail, unless_an_alias), where=query.tail.where)
