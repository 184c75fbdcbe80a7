"""The distribution of a label: a logistic regression on what the ridge and the forest say of each label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from gpms.sequential.predictors import Hints, OutputModel, Predictors, choose
from gpms.sequential.table import MAX_LABELS, Table, label_counts
from gpms.smooth_regression.column import Column
from ppl.plugin import Array

# All values here are judgments. The trees see so many numbers for each label.
_CODE_WIDTH = 8
_SMOOTHING = 0.05  # the share of the column's own distribution in the donors' votes
_PENALTY, _BLUR = 0.02, 0.01
_MAX_CALIBRATING_CELLS = 200_000  # rows times labels; a limit on time
_START = np.array([1.0, 0, 0, 0, 0, 0])


@dataclass(frozen=True)
class LabelModel(OutputModel):
    """A label's distribution."""

    labels: Array  # of the training rows
    frequencies: Array
    common: Array  # the labels that the regression predicts
    discriminant: tuple[Array, Array]
    slopes: Array

    @classmethod
    def fit(cls, table: Table, column: Column, given: Sequence[str]) -> "LabelModel":
        """Fit the predictors, and then the slopes to rows that those did not see."""
        rows, counts = np.flatnonzero(column.is_seen), label_counts(column)
        labels = column.values[rows].astype(np.intp)
        common = np.argsort(-counts, kind="stable")[: min(MAX_LABELS, np.count_nonzero(counts))]
        codes = np.random.default_rng(0).standard_normal((counts.size, _CODE_WIDTH))
        if counts.size <= _CODE_WIDTH:
            codes = np.eye(counts.size)[:, counts.size == 2 :]
        indicators, frequencies = (labels[:, None] == common) * 1.0, (counts + 0.5) / (counts + 0.5).sum()
        predictors, hints = Predictors.fit(table, given, rows, indicators, codes[labels])
        indicators, labels = indicators[: predictors.rows.size], labels[: predictors.rows.size]
        discriminant = _discriminant(indicators - predictors.residuals - frequencies[common], indicators)
        fitted = cls(column, predictors, labels, frequencies, common, discriminant, _START)
        some = np.arange(min(len(hints.linear), max(_MAX_CALIBRATING_CELLS // counts.size, 1)))
        features = fitted._features(hints.take(some))
        observed, flat = features[:, some, labels[some]].sum(axis=1), features.reshape(len(features), -1)

        def loss(slopes: Array) -> tuple[float, Array]:
            chances, excess = softmax(np.tensordot(slopes, features, 1), axis=1), slopes - _START
            value = _PENALTY * excess @ excess - np.log(chances[some, labels[some]] + 1e-300).sum()
            return value, 2 * _PENALTY * excess - observed + flat @ chances.ravel()

        # With no signal, a guess that leaves a row out runs against that row. So no slope may be negative.
        bounds = [(0, None)] * _START.size
        return replace(
            fitted, slopes=minimize(loss, _START, jac=True, bounds=bounds, options={"maxiter": 40}).x
        )

    def logpdf(self, values: Array, hints: Hints) -> Array:
        is_label = np.isin(values, np.arange(self.frequencies.size))
        labels = np.where(is_label, values, 0).astype(np.intp)
        return np.where(is_label, np.log(self._probabilities(hints)[np.arange(values.size), labels]), -np.inf)

    def generate(self, uniforms: Array, rows: Array, hints: Hints, rng: np.random.Generator) -> Array:
        return choose(self._probabilities(hints), rows, uniforms)[0] * 1.0

    def _features(self, hints: Hints) -> Array:
        """Return what speaks for each label, (features, rows, labels)."""
        result = np.zeros((_START.size, len(hints.linear), self.frequencies.size))
        prior, (weights, offsets) = self.frequencies[self.common], self.discriminant
        result[0], excess = np.log(self.frequencies), hints.linear - prior
        result[1:4, :, self.common] = 4 * excess, excess / np.sqrt(prior), excess @ weights - offsets
        result[4:] = [
            np.log(one.votes(self.labels, self.frequencies.size) / self.frequencies + _SMOOTHING)
            for one in (hints.fine, hints.coarse)
        ]
        return result

    def _probabilities(self, hints: Hints) -> Array:
        """Return each label's probability, (rows, labels). One row's share follows the column's counts."""
        chances, share = (
            softmax(np.tensordot(self.slopes, self._features(hints), 1), axis=1),
            1 / (self.labels.size + 1),
        )
        return (1 - share) * chances + share * self.frequencies


def _discriminant(fitted: Array, indicators: Array) -> tuple[Array, Array]:
    """Return the weights and offsets of linear discriminant analysis on the fitted values of the indicators.

    A regression alone never favors a label that lies between others (Hastie, Tibshirani and Buja 1994).
    """
    counts = np.maximum(indicators.sum(axis=0), 1)
    means = indicators.T @ fitted / counts[:, None]
    within = fitted - indicators @ means
    weights = np.linalg.solve(within.T @ within + _BLUR * np.diag(counts), means.T) * len(fitted)
    return weights, np.einsum("kd,dk->k", means, weights) / 2
