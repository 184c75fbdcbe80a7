"""Evaluates the terms about values and rows: densities, PREDICT and SIMILARITY."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference import ROW, Prediction, row_clusters, same_cluster, share_in_same_cluster
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.names import at
from ppl.language import Scope, leaves
from ppl.language import expressions as ex

_MAX_PREDICTION_DRAWS = 100_000  # for each row; a limit on time and memory


@dataclass(frozen=True)
class Confidence(ex.Term):
    """`CONFIDENCE c` after `PREDICT x`, as a term of its own for the column that it adds."""

    prediction: ex.Predict


class Predictions:
    """Caches predictions for a source's rows, so that a value and its confidence come from the same draws."""

    def __init__(self, context: Context, source: Source) -> None:
        self._context, self._source = context, source
        self._found: dict[tuple[str, int | None], Prediction] = {}

    def value(self, term: ex.Predict | Confidence) -> Any:
        """Return each row's prediction, NULL if below the threshold, or else its confidence."""
        _need_rows(self._source, "PREDICT")
        predict = term.prediction if isinstance(term, Confidence) else term
        fitted = self._source.fitted
        name = fitted.generator.target(predict.variable)
        draws = None
        if predict.samples is not None:
            draws = self._context.count(predict.samples, "The number of samples", 1, _MAX_PREDICTION_DRAWS)
        if (name, draws) not in self._found:
            self._found[name, draws] = fitted.predict(name, self._source.first, draws)
        values, confidences = self._found[name, draws]
        if isinstance(term, Confidence):
            return confidences
        if predict.threshold is not None:
            threshold = self._context.constant(predict.threshold)
            if not isinstance(threshold, int | float) or not 0 <= threshold <= 1:
                raise Error(
                    f"A confidence is a number from 0 to 1, not {threshold!r}.", predict.threshold.span
                )
            values = np.where(confidences >= threshold - 1e-12, values, np.nan)
        return fitted.generator.codecs[name].decode(values)


def predictive_probability(context: Context, source: Source, term: ex.PredictiveProbability) -> Array:
    """Return the density of each row's own values, with that row left out. NaN where all are empty."""
    _need_rows(source, "PREDICTIVE PROBABILITY")
    fitted, generator = source.fitted, source.fitted.generator
    targets = context.names(term.of, generator.modeled, generator.target)
    named = tuple(member for member in term.given if not isinstance(member, ex.Star))
    given = {*context.names(named, generator.modeled, generator.variable), *fitted.spec.unmodeled}
    if len(named) < len(term.given):  # * stands for the other variables
        given |= set(generator.modeled.names).difference(targets)
    present = ~np.all([np.isnan(fitted.cells[name][source.first]) for name in targets], axis=0)
    rows, result = source.first[present], np.full(len(source), np.nan)
    if len(rows):
        result[present] = np.exp(
            fitted.score_in_rows({name: fitted.cells[name][rows] for name in targets}, rows, given)
        )
    return result


def density(
    context: Context,
    source: Source,
    term: ex.Density,
    plain: Callable[[ex.Expression], Any],
    chains: Sequence[int | None],
) -> Array:
    """Evaluate PROBABILITY DENSITY OF, as an array of shape (rows, len(chains)).

    It has one row if no value or condition differs by row. `chains` holds indices of chains, where None
    stands for the whole ensemble. `plain` evaluates an expression in each row of the source.
    """
    fitted, generator = source.fitted, source.fitted.generator

    def by_row(condition: ex.Condition) -> bool:
        varying = condition.operator is None or (
            condition.operator == "=" and any(leaves(condition.values[0]))
        )
        return varying and source.scope is Scope.ROWS

    def column(name: str, condition: ex.Condition) -> Array:
        with at(condition):
            if not by_row(condition):
                if condition.operator != "=":
                    raise Error("A density is of a value. Write PROBABILITY DENSITY OF x = v.")
                return np.full(n, generator.codecs[name].encode_value(context.constant(condition.values[0])))
            if condition.operator is None:
                return fitted.cells[name][source.first]
            return generator.encode(name, pd.Series(plain(condition.values[0]), index=source.first + 1))

    n = len(source) if any(map(by_row, term.targets + term.given)) else 1
    values = {(name := generator.target(target.variable)): column(name, target) for target in term.targets}
    if len(values) < len(term.targets):
        raise Error("A variable is named twice.")
    fixed = ConditionBuilder.parse(
        context, fitted, [condition for condition in term.given if not by_row(condition)]
    )
    conditions = fixed.conditions()
    given = {
        name: np.repeat(value, n) for name, value in fitted.evidence(conditions, fixed.row, values).items()
    }
    for condition in filter(by_row, term.given):
        name = generator.variable(condition.variable)
        given[name] = column(name, condition)
    ensembles = [fitted.ensemble if chain is None else fitted.ensemble.using([chain]) for chain in chains]
    if not n:
        return np.empty((0, len(chains)))
    with np.errstate(over="ignore"):
        result = np.exp(
            [ensemble.log_density(values, given, conditions.ranges, n) for ensemble in ensembles]
        ).T
    result[np.all([np.isnan(value) for value in values.values()], axis=0)] = np.nan
    return result


def density_of_value(context: Context, source: Source, term: ex.DensityOfValue) -> Array:
    """Return the density of one value under each variable, or NaN for those that cannot take it."""
    if source.scope is not Scope.VARIABLES:
        raise Error(
            "This is about each variable in turn. Use it in ESTIMATE ... FROM VARIABLES OF population."
        )
    fitted, value = source.fitted, context.constant(term.value)
    builder = ConditionBuilder.parse(context, fitted, term.given)
    conditions, result = builder.conditions(), np.full(len(source), np.nan)
    for row, name in enumerate(source.column("name")):
        try:
            values = {name: np.array([fitted.generator.codecs[name].encode_value(value)])}
        except Error:
            continue
        if value is not None:
            given = fitted.evidence(conditions, builder.row, values)
            result[row] = np.exp(fitted.ensemble.log_density(values, given, conditions.ranges, 1)[0])
    return result


def similarity(source: Source, term: ex.Similarity, rows_where: Callable[[ex.Expression], Array]) -> Array:
    """Return whether two rows share a cluster, as an array of shape (rows or 1, chains).

    If a condition matches several rows, the result is the mean over them. `rows_where` finds those rows.
    """
    fitted = source.fitted
    needed = {Scope.ROWS: 1, Scope.ROW_PAIRS: 0}.get(source.scope, 2)
    conditions = [condition for condition in (term.of, term.to) if condition is not None]
    if len(conditions) not in (needed, 2):
        form = ("", " TO (condition)", " OF (condition) TO (condition)")[needed]
        raise Error(f"Here this is written SIMILARITY{form} IN THE CONTEXT OF x.")
    clusters = row_clusters(fitted.ensemble, fitted.generator.target(term.context), fitted.cells[ROW])
    if not conditions:
        return same_cluster(clusters[source.first], clusters[source.second])
    *others, reference = [matching_rows(condition, rows_where) for condition in conditions]
    rows = others[0] if others else source.first
    shares = share_in_same_cluster(clusters[rows], clusters[reference])
    return shares.mean(axis=0, keepdims=True) if others else shares


def matching_rows(condition: ex.Expression, rows_where: Callable[[ex.Expression], Array]) -> Array:
    """Return the rows of the table that meet a condition, or raise an error if none does."""
    rows = rows_where(condition)
    if not len(rows):
        raise Error("No row meets this condition.", condition.span)
    return rows


def _need_rows(source: Source, what: str) -> None:
    if source.scope is not Scope.ROWS:
        raise Error(
            f"{what} is about the rows of the table. Use it in ESTIMATE ... FROM population, or in INFER."
        )
