"""What a regression and a forest say about one output in some rows, before that is made a distribution."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpms.sequential.donors import Donors
from gpms.sequential.forest import TREES, DonorForest, grow_forest
from gpms.sequential.ridge import Ridge, fit_ridge
from gpms.sequential.table import Inputs, Table
from gpms.smooth_regression.column import Column
from ppl.plugin import Array, Columns

# Limits on time: the rows times the squared features of a regression, though it has at least so many rows.
_MAX_WORK, _MIN_ROWS = 1e10, 1000
_MAX_CALIBRATING_ROWS = 2000
_ROWS_PER_FEATURE = 4  # a judgment, of how many it takes before fitted values say anything about new rows
# Judgments. An input's importance is its part's variance over the noise's, and its weighted share of the
# gain.
_MIN_IMPORTANCE, _GAIN_WEIGHT, _SELDOM, _MAX_KEYS = 0.2, 2.0, 0.05, 3


class Hints(NamedTuple):
    """What the predictors say about some rows."""

    linear: Array  # (rows, targets)
    fine: Donors
    coarse: Donors
    unknown: Array  # (rows,): how much of the regression rests on empty cells
    left_out: Array  # (rows,): each one's place among the training rows, or -1

    def take(self, places: Array) -> "Hints":
        """Return those of the rows at these places."""
        linear, fine, coarse, unknown, left_out = self
        return Hints(
            linear[places], fine.take(places), coarse.take(places), unknown[places], left_out[places]
        )


@dataclass(frozen=True)
class Predictors:
    """The regression and the forest of one output."""

    table: Table
    numbers: Sequence[str]
    nominal: Sequence[str]
    rows: Array  # those of `table` that they learned from
    ridge: Ridge
    forest: DonorForest
    residuals: Array  # (rows, targets), of the regression
    weights: Array  # (rows,), of each as a donor
    keys: Sequence[str]  # inputs that matter much and were seldom empty, so that their loss was never learned

    @classmethod
    def fit(
        cls, table: Table, given: Sequence[str], rows: Array, targets: Array, codes: Array | None
    ) -> tuple["Predictors", Hints]:
        """Fit the targets in these rows. Also return the hints of the first of them, to calibrate on.

        The trees make the `codes` alike. Without any, they take the one target and its residual.
        """
        numbers, nominal = table.split(given)
        owners = table.owners(numbers, nominal)
        count = max(int(_MAX_WORK / (owners.size + 1) ** 2), _MIN_ROWS)
        rows, targets = rows[:count], targets[:count]
        cells = {name: table.columns[name].values[rows] for name in (*numbers, *nominal)}
        inputs = table.inputs(numbers, nominal, cells, rows.size)
        design, kinds = table.design(nominal, inputs)
        ridge = fit_ridge(design, kinds, targets)
        linear = ridge.predict(design)
        residuals = targets - linear
        if codes is None:
            codes = np.hstack([one / (one.std() + 1e-9) for one in (targets, residuals)])
        features = _tree_features(inputs)
        forest, gains = grow_forest(features, features.shape[1] - len(nominal), codes[:count])
        names, errors = [*numbers, *nominal], np.sum((residuals - ridge.shifts).var(axis=0)) + 1e-12
        parts = np.bincount(
            owners, design.var(axis=0) * np.sum(ridge.coefficients[:-1] ** 2, axis=1), len(names)
        )
        importance = parts / errors + _GAIN_WEIGHT * gains[gains.size - len(names) :]
        importance[np.hstack([inputs.is_empty, inputs.labels < 0]).mean(axis=0) > _SELDOM] = 0
        keys = [names[at] for at in np.argsort(-importance)[:_MAX_KEYS] if importance[at] > _MIN_IMPORTANCE]
        fitted = cls(table, numbers, nominal, rows, ridge, forest, residuals, np.ones(rows.size), keys)
        some = np.arange(min(rows.size, _MAX_CALIBRATING_ROWS))
        # With ample rows, a slope on the fitted values undoes the ridge's shrinkage, and overfits next to
        # nothing.
        linear = linear - ridge.shifts * max(1 - _ROWS_PER_FEATURE * owners.size / rows.size, 0)
        return fitted, fitted._hints(Inputs(*(one[some] for one in inputs)), linear[some], some)

    def hints(self, given: Columns, n: int, left_out: Array | None) -> Hints:
        """Return the hints of n rows. Each is predicted without its row of the whole table in `left_out`."""
        inputs = self.table.inputs(self.numbers, self.nominal, given, n)
        linear = self.ridge.predict(self.table.design(self.nominal, inputs)[0])
        if left_out is None:
            return self._hints(inputs, linear, np.full(n, -1))
        places = np.full(self.table.length + 1, -1)
        places[self.table.rows[self.rows]] = np.arange(self.rows.size)
        return self._hints(inputs, linear, places[left_out])

    def sample(self, rng: np.random.Generator) -> "Predictors":
        """Draw the coefficients from their posterior, and weight the donors by the Bayesian bootstrap."""
        return replace(self, ridge=self.ridge.sample(rng), weights=rng.exponential(size=self.rows.size))

    def _hints(self, inputs: Inputs, linear: Array, left_out: Array) -> Hints:
        linear = linear + np.where(left_out[:, None] < 0, 0, self.ridge.shifts[left_out])
        # The small term keeps a donor for a table's only row, which no tree leaves out.
        weights = np.append(self.weights, 1e-12 / TREES)
        fine, coarse = (
            Donors(rows, weights) for rows in self.forest.donors_of(_tree_features(inputs), left_out)
        )
        slopes = np.sum(self.ridge.coefficients[: len(self.numbers)] ** 2, axis=1)
        return Hints(linear, fine, coarse, inputs.is_empty @ slopes / (slopes.sum() + 1e-12), left_out)


def _tree_features(inputs: Inputs) -> Array:
    """Return the inputs, or a constant if there are none. With the ridge's guess, trees would echo it."""
    features = np.hstack([inputs.scores, inputs.labels])
    return features if features.shape[1] else np.zeros((len(features), 1))


@dataclass(frozen=True)
class OutputModel(ABC):
    """The distribution of one output given some inputs: the hints, made into probabilities."""

    column: Column
    predictors: Predictors

    def sample(self, rng: np.random.Generator) -> Self:
        """Draw the parameters from their posterior."""
        return replace(self, predictors=self.predictors.sample(rng))

    @abstractmethod
    def logpdf(self, values: Array, hints: Hints) -> Array:
        """Return the log density of one value in each row, or 0 where it is empty."""

    @abstractmethod
    def generate(self, uniforms: Array, rows: Array, hints: Hints, rng: np.random.Generator) -> Array:
        """Return the value that each uniform number gives rise to, in its one of the hints' rows."""


def choose(weights: Array, rows: Array, uniforms: Array) -> tuple[Array, Array]:
    """Pick a column of each of these rows of `weights`, and return what is left of each uniform number."""
    edges = np.cumsum(weights / weights.sum(axis=1, keepdims=True))  # row k spans k to k + 1
    width, points = weights.shape[1], rows + uniforms
    places = np.searchsorted(edges, points).clip(rows * width, (rows + 1) * width - 1)
    starts = np.append(0, edges)[places]
    left = (points - starts) / np.maximum(edges[places] - starts, 1e-300)
    return places - rows * width, left.clip(1e-9, 1 - 1e-9)
