"""The margin of one variable, as a map between its values and the unit interval.

A value with a probability is a stretch of the interval, and any other is a point. A number has the margin
that `smooth_regression` gives it, so that a BEST OF compares the two on the relation alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.posterior import EncodedTable, SidesPosterior
from gpms.smooth_regression.regression import Target
from gpms.smooth_regression.terms import Bases
from ppl.plugin import Array, Columns


class Shares(NamedTuple):
    """Where some values lie in the unit interval. Each array is (rows,)."""

    low: Array
    high: Array
    log_density: Array


class Side(ABC):
    """A variable's distribution, given the conditions that bear on it."""

    name: str
    optimism: float  # by which the mean log density of the training rows flatters it

    @abstractmethod
    def shares(self, values: Array, given: Columns) -> Shares:
        """Return where the values lie."""

    @abstractmethod
    def values(self, shares: Array, given: Columns, rng: np.random.Generator) -> Array:
        """Return the values at these points of the unit interval."""

    @abstractmethod
    def training_shares(self) -> tuple[Array, Array]:
        """Return the two ends of each training row, which are NaN where a cell that it needs is empty."""


class LabelSide(Side):
    """Labels, side by side in their own order."""

    def __init__(self, column: Column) -> None:
        self.name, self._column, labels = column.name, column, len(column.variable.labels)
        counts = np.bincount(column.values[column.is_seen].astype(np.intp), minlength=labels) + 0.5
        self._edges = np.append(0, counts.cumsum() / counts.sum())
        self.optimism = column.levels / counts.sum()

    def shares(self, values: Array, given: Columns) -> Shares:
        is_label = np.isin(values, np.arange(self._edges.size - 1))
        labels = np.where(is_label, values, 0).astype(np.intp)
        low, high = self._edges[labels], self._edges[labels + 1]
        return Shares(low, high, np.where(is_label, np.log(high - low), -np.inf))

    def values(self, shares: Array, given: Columns, rng: np.random.Generator) -> Array:
        return np.searchsorted(self._edges[1:-1], shares).astype(float)

    def training_shares(self) -> tuple[Array, Array]:
        low, high, _ = np.where(self._column.is_seen, self.shares(self._column.values, {}), np.nan)
        return low, high


class NumberSide(Side):
    """A number, regressed on some conditions. Its share is its conditional rank."""

    def __init__(self, table: EncodedTable, column: Column, inputs: Sequence[Column]) -> None:
        posterior = SidesPosterior(table, (column,), (), tuple(inputs))
        self.name, self.optimism = column.name, posterior.independent.optimism()
        self._fit, self._inputs = posterior.independent.first[0], posterior.inputs

    def shares(self, values: Array, given: Columns) -> Shares:
        targets, log_jacobian = self._fit.column.encode(values)
        bases = self._bases(given)
        low, high = np.nan_to_num(self._ends(targets, bases))
        return Shares(low, high, self._fit.observe(targets, bases, False) + log_jacobian)

    def values(self, shares: Array, given: Columns, rng: np.random.Generator) -> Array:
        return self._fit.generate(ndtri(shares.clip(1e-12, 1 - 1e-12))[None], self._bases(given), rng)

    def training_shares(self) -> tuple[Array, Array]:
        column = self._fit.column
        # Under conditions, ties are spread as in the fit: equal residuals would give the conditions away.
        targets = column.targets if self._inputs else column.encode(column.values)[0]
        ends = self._ends(targets, {one.name: one.training_basis for one in self._inputs})
        low, high = np.where(np.all([one.is_seen for one in (column, *self._inputs)], axis=0), ends, np.nan)
        return low, high

    def _bases(self, given: Columns) -> dict[object, Array]:
        return {one.name: one.basis(given[one.name]) for one in self._inputs}

    def _ends(self, targets: Sequence[Target], bases: Bases) -> Array:
        [residuals], [link] = self._fit.marginal.residuals(targets, bases).ends, self._fit.links
        return ndtr(link.standardize(residuals, *link.predict(bases, residuals.low.size))[0])


def side_of(table: EncodedTable, name: str, inputs: Sequence[str] = ()) -> Side:
    """Return a variable's side. Only a number takes inputs."""
    column = table.column(name)
    if column.variable.stattype.has_labels:
        return LabelSide(column)
    return NumberSide(table, column, list(map(table.column, inputs)))
