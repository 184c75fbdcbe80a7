"""Predict an empty cell: one value, and the probability that it is about right."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, StatType
from ppl.inference.model_set import ModelSet
from ppl.inference.query.integrals import batches
from ppl.inference.query.logspace import inverse_cdf
from ppl.inference.tables import ranks

# The values in this file are judgments, with no tuning recorded. From 256 independent draws, a confidence has
# a standard error of at most 0.03.
DEFAULT_DRAWS = 256
_VALUES_AT_ONCE = 1 << 20
# A number is about right within this share of the column's ranks, or of its interquartile range.
_NEAR = 0.1
# The median is in a valley if the middle fifth of the draws is this many times as wide as the fifths around
# both quartiles. For a normal distribution the ratio is 0.8.
_VALLEY_RATIO = 2.0
# The start, middle and end of each of those three fifths.
_QUANTILE_LEVELS = np.array([0.15, 0.25, 0.35, 0.4, 0.5, 0.6, 0.65, 0.75, 0.85])

Allows = Callable[[str, Array, Columns], Array]
"""Marks the values of a variable that are possible, each beside its row of other cells."""


class Prediction(NamedTuple):
    """For each row, the predicted value and the probability that it is about right."""

    values: Array
    confidences: Array


def predict(
    ensemble: ModelSet, target: str, given: Columns, n: int, draws: int | None, allows: Allows
) -> Prediction:
    """Predict `target` in each of the n rows of `given`.

    A nominal variable gets its most probable label, and any other its median. A label counts only if the row
    `allows` it, unless it allows none.
    """
    spec = ensemble.spec
    result = Prediction(np.empty(n), np.empty(n))
    if target in spec.constants:
        value = spec.domains[target][0]
        return Prediction(np.full(n, value), np.full(n, float(not np.isnan(value))))
    labelled = spec.variables[target].stattype.has_labels
    width = len(spec.domains[target]) if labelled else draws or DEFAULT_DRAWS
    for rows in batches(np.arange(n), _VALUES_AT_ONCE // max(width, len(given)) // (8 if labelled else 1)):
        some = {name: column[rows] for name, column in given.items()}
        predictor = partial(_label, allows) if labelled else _number
        result.values[rows], result.confidences[rows] = predictor(ensemble, target, some, len(rows), width)
    return result


def _label(
    allows: Allows, ensemble: ModelSet, target: str, given: Columns, n: int, labels: int
) -> Prediction:
    values = {target: np.tile(np.arange(labels, dtype=float), n)}
    repeated = {name: np.repeat(column, labels) for name, column in given.items()}
    probabilities = np.exp(ensemble.log_density(values, repeated, {}, n * labels)).reshape(n, labels)
    allowed = probabilities * allows(target, values[target], repeated).reshape(n, labels)
    probabilities = np.where(allowed.any(axis=1, keepdims=True), allowed, probabilities)
    total = probabilities.sum(axis=1)
    if ensemble.spec.variables[target].stattype is StatType.ORDINAL:
        # The median minimizes the expected error in rank.
        chosen = (probabilities.cumsum(axis=1) >= total[:, None] / 2).argmax(axis=1)
    else:
        chosen = probabilities.argmax(axis=1)
    return Prediction(chosen.astype(float), probabilities[np.arange(n), chosen] / total)


def _number(ensemble: ModelSet, target: str, given: Columns, n: int, draws: int) -> Prediction:
    drawn, weights = ensemble.weighted_draws(target, given, n, draws)
    order = np.argsort(drawn, axis=1)
    drawn, weights = np.take_along_axis(drawn, order, 1), np.take_along_axis(weights, order, 1)
    quantiles = np.take_along_axis(drawn, inverse_cdf(weights, np.tile(_QUANTILE_LEVELS, (n, 1))), 1)
    lower, middle, upper = (quantiles[:, start + 2] - quantiles[:, start] for start in (0, 3, 6))
    # A median between two peaks is a value that hardly occurs; the sharper peak serves better.
    in_valley = middle > _VALLEY_RATIO * np.maximum(lower, upper)
    values = np.where(in_valley, np.where(lower <= upper, quantiles[:, 1], quantiles[:, 7]), quantiles[:, 4])

    column = ensemble.data[target]
    reference = np.sort(column[~np.isnan(column)])
    if not len(reference):
        reference = np.sort(drawn.ravel())
    spread = np.subtract(*np.quantile(reference, [0.75, 0.25]))
    near = np.abs(drawn - values[:, None]) <= _NEAR * spread
    near |= np.abs(ranks(drawn, reference) - ranks(values, reference)[:, None]) <= _NEAR
    return Prediction(values, np.minimum((weights * near).sum(axis=1), 1.0))
