"""Runs SIMULATE, which draws new rows from a generator."""

import pandas as pd

from ppl.errors import Error
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.selection import aggregates_rows
from ppl.language import expressions as ex
from ppl.language import leaves, to_text
from ppl.language import statements as st


def simulated_columns(
    context: Context, fitted: FittedModel, query: st.Simulate
) -> list[tuple[str, ex.Expression]]:
    """Return the header and the expression of each result column, with lists of variables expanded."""
    generator = fitted.generator
    columns: list[tuple[str, ex.Expression]] = []
    for item in query.items:
        members = item.expression.members if isinstance(item.expression, ex.List) else (item.expression,)
        for member in members:
            member = ex.Subquery(member.query) if isinstance(member, ex.ListedColumns) else member
            if not isinstance(member, ex.Name | ex.Star | ex.Subquery | ex.Bound):
                columns.append((item.alias.text if item.alias else to_text(member), member))
                continue
            names = context.names((member,), generator.modeled, generator.variable)
            if item.alias and len(names) * len(members) > 1:
                raise Error("AS names one column, but this gives several.", item.alias.span)
            columns.extend((item.alias.text if item.alias else name, ex.Name(name)) for name in names)
    return columns


def targets_of(fitted: FittedModel, columns: list[tuple[str, ex.Expression]]) -> list[str]:
    """Return the variables that must be drawn to compute these columns, each once."""
    targets = []
    for leaf in (leaf for _, column in columns for leaf in leaves(column)):
        if isinstance(leaf, ex.Term):
            raise Error(
                "For its value in each model, write SIMULATE ... FROM MODELS OF population.", leaf.span
            )
        targets.append(fitted.generator.variable(leaf))
    if not targets:
        raise Error("Name at least one variable to simulate.")
    return list(dict.fromkeys(targets))


def simulate(context: Context, query: st.Simulate) -> pd.DataFrame:
    """Draw the rows of a SIMULATE, and evaluate its columns on them."""
    fitted = FittedModel(context.catalog, query.reference)
    columns = simulated_columns(context, fitted, query)
    given, targets = ConditionBuilder.parse(context, fitted, query.given), targets_of(fitted, columns)
    drawn = fitted.simulate(targets, given.conditions(), context.count(query.limit, "LIMIT"), given.row)

    def position(leaf: ex.Expression) -> int:
        assert isinstance(leaf, ex.Name)
        return targets.index(fitted.generator.variable(leaf))

    def values(column: ex.Expression) -> pd.Series:
        if isinstance(column, ex.Name):
            return drawn[column.text]
        writer = context.writer(lambda leaf: f"column{position(leaf)}")
        writer.frames["ppl source"] = drawn.set_axis([f"column{i}" for i in range(len(targets))], axis=1)
        if aggregates_rows(context, column):
            raise Error("To summarize draws, write SELECT ... FROM (SIMULATE ...).", column.span)
        return writer.select(f'SELECT {writer.expression(column)} FROM "ppl source"').iloc[:, 0]

    frame = pd.DataFrame({index: values(column) for index, (_, column) in enumerate(columns)})
    return frame.set_axis([header for header, _ in columns], axis=1)
