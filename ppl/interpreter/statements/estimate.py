"""Runs ESTIMATE, INFER and SIMULATE ... FROM MODELS OF."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate import pair_screening
from ppl.interpreter.evaluate.evaluator import Evaluator, limit_sql, order_by_sql
from ppl.interpreter.evaluate.selection import Selection, expand_stars, select
from ppl.interpreter.evaluate.sources import KEYS, Source
from ppl.interpreter.evaluate.structure_terms import with_lists
from ppl.language import expressions as ex
from ppl.language import leaves, rewrite, to_text
from ppl.language import statements as st

_PAIRS = (st.Scope.VARIABLE_PAIRS, st.Scope.ROW_PAIRS)


def prepare(context: Context, query: st.Estimate | st.Infer) -> tuple[Evaluator, Selection]:
    """Return an evaluator of the query's source, and its resolved clauses, without computing any term.

    For a pairwise query, the source holds the members that are yet to be paired.
    """
    fitted = FittedModel(context.catalog, query.reference)
    if isinstance(query, st.Infer):
        evaluator = Evaluator(context, Source.of(fitted, st.Scope.ROWS))
        return evaluator, select(context, evaluator, *_with_predictions(evaluator, query))
    members = None
    if query.subset:
        generator = fitted.generator
        members = generator.positions(
            dict.fromkeys(context.names(query.subset, generator.modeled, generator.target))
        )
    evaluator = Evaluator(context, Source.of(fitted, query.scope, members))
    return evaluator, select(context, evaluator, query.items, query.tail, query.distinct)


def estimate(context: Context, query: st.Estimate | st.Infer) -> pd.DataFrame:
    """Run an ESTIMATE or an INFER, and return its table."""
    evaluator, selection = prepare(context, query)
    evaluator = (
        _pairs(context, evaluator, selection)
        if evaluator.source.scope in _PAIRS
        else evaluator.narrow(selection.where)
    )
    if selection.aggregated or selection.distinct:
        return with_lists(
            _grouped(evaluator, selection).set_axis(selection.headers, axis=1), selection.columns
        )
    evaluator = evaluator.arrange(selection.order_by, selection.limit, selection.offset)
    evaluator.compute(selection.columns)
    frame = pd.DataFrame(
        {position: evaluator.values(column) for position, column in enumerate(selection.columns)}
    )
    frame.columns = pd.Index(selection.headers)
    return with_lists(frame, selection.columns)


def _pairs(context: Context, members: Evaluator, selection: Selection) -> Evaluator:
    """Pair the members and apply WHERE. A condition on one side alone is applied before the pairing."""
    keys = KEYS[members.source.scope]
    one_sided = [[part for part in selection.where if set(leaves(part)) == {ex.Name(key)}] for key in keys]
    left, right = (members.filter(conditions).source for conditions in one_sided)
    many = len(left) * len(right) >= pair_screening.MIN_SCREENED
    if (
        many
        and left.scope is st.Scope.VARIABLE_PAIRS
        and (screen := pair_screening.find_screen(context, selection))
    ):
        evaluator = pair_screening.screened(context, members.source, selection, screen)
        if evaluator is not None:
            return evaluator
    rest = [part for part in selection.where if part not in one_sided[0] + one_sided[1]]
    return Evaluator(context, Source.product(left, right)).narrow(rest)


def _grouped(evaluator: Evaluator, selection: Selection) -> pd.DataFrame:
    writer = evaluator.writer()
    columns = ", ".join(map(writer.expression, selection.columns))
    clauses = [f"SELECT {'DISTINCT ' * selection.distinct}{columns} FROM source"]
    if selection.group_by:
        clauses.append(f"GROUP BY {', '.join(map(writer.expression, selection.group_by))}")
    if selection.having is not None:
        clauses.append(f"HAVING {writer.expression(selection.having)}")
    clauses.append(f"ORDER BY {order_by_sql(writer, selection.order_by) or 'ALL'}")
    return evaluator.select(writer, " ".join([*clauses, limit_sql(selection.limit, selection.offset)]))


def _with_predictions(evaluator: Evaluator, query: st.Infer) -> tuple[Sequence[st.Item], st.Tail]:
    """Rewrite INFER's items and clauses to use PREDICT.

    Without EXPLICIT, a variable stands for its prediction, but WHERE sees the table as it is.
    """
    modeled = evaluator.source.fitted.generator.modeled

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
    for item in expand_stars(evaluator, query.items):
        expression = rewrite(st.Ordering(item.expression), predicted).expression
        plain = isinstance(item.expression, ex.Name | ex.Predict)
        alias = item.alias or (None if plain else ex.Name(to_text(item.expression)))
        items.append(st.Item(expression, alias, item.confidence, span=item.span))
    aliases = {item.alias.text.casefold() for item in query.items if item.alias}

    def unless_an_alias(node: ex.Node) -> ex.Node | None:
        return node if isinstance(node, ex.Name) and node.text.casefold() in aliases else predicted(node)

    return items, replace(rewrite(query.tail, unless_an_alias), where=query.tail.where)
