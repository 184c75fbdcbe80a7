"""Evaluates PREDICTIVE RELEVANCE: the probability that a row shares a cluster with all of some examples."""

from collections.abc import Callable

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference import ROW, row_clusters, share_in_same_cluster
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.row_terms import matching_rows
from ppl.interpreter.evaluate.sources import Source
from ppl.language import Scope
from ppl.language import expressions as ex


def relevance(
    context: Context, source: Source, term: ex.Relevance, rows_where: Callable[[ex.Expression], Array]
) -> Array:
    """Return that probability in each model, as (rows or 1, chains). With OF, the mean of those rows."""
    if term.of is None and source.scope is not Scope.ROWS:
        raise Error("Here this is written PREDICTIVE RELEVANCE OF (condition) TO ...")
    fitted = source.fitted
    variable, training_rows = fitted.generator.target(term.context), fitted.cells[ROW]
    rows = source.first if term.of is None else matching_rows(term.of, rows_where)
    clusters = row_clusters(fitted.ensemble, variable, training_rows)
    result = np.where(np.isnan(clusters[rows]), np.nan, 1.0)
    if term.existing is not None:
        result *= np.floor(
            share_in_same_cluster(clusters[rows], clusters[matching_rows(term.existing, rows_where)])
        )
    if term.hypothetical:
        joining = fitted.ensemble.joining_probabilities(variable, _encoded(context, source, term))
        result *= joining.T[np.nan_to_num(training_rows[rows]).astype(np.intp)]
    return result if term.of is None else result.mean(axis=0, keepdims=True)


def _encoded(context: Context, source: Source, term: ex.Relevance) -> Columns:
    """Return the hypothetical rows as columns, with NaN where a row gives no value."""
    rows = [
        ConditionBuilder.parse(context, source.fitted, row).conditions().fixed for row in term.hypothetical
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    if not names:
        raise Error("A hypothetical row needs the value of some variable.")
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
