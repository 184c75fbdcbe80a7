"""Predicts every cell of a training row from the rest of that row, with one pass of conditioning.

Imputing a table asks this for each column in turn. Removing a variable's own sites from the posterior of the
whole row answers all of those questions at the cost of one.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from gpms.columns.margins import LabelMargin
from gpms.compiled import helper, kernel
from gpms.sparse_factors.conditioning import (
    Belief,
    LinearGaussian,
    absorb,
    combine,
    linear_gaussian,
    new_belief,
    observe_intervals,
    observe_points,
    project,
    truncate,
)
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array

_PASSES = 2  # of expectation propagation; the moments settle sooner than the probability
_MAX_LEVERAGE = 0.5


class _Trees(NamedTuple):
    """The boxes of all variables with several latent normals, padded with NaN."""

    starts: Array  # (variables + 1,): where each variable's latent normals begin
    first_box: Array  # (variables + 1,): where its boxes begin; a variable with one latent normal has none
    low: Array  # (boxes, the most latent normals of a variable)
    high: Array


class CellPredictions:
    """The predictions of one draw, computed for a row when it is first asked for."""

    def __init__(self, table: LatentTable, loadings: Array, means: Array, noise: Array) -> None:
        self._table, self._means = table, means
        self._model = linear_gaussian(loadings, noise)
        self._trees = _pack_trees(table, means)
        self._place = {name: place for place, name in enumerate(table.margins)}
        # Generalized cross-validation: a row pulls a regression towards itself by about parameters / rows.
        leverage = (np.count_nonzero(loadings, axis=1) + 1) / (table.observed.sum(axis=1, dtype=float) + 1)
        leverage = np.minimum(leverage, _MAX_LEVERAGE)
        self._pull = leverage / (1 - leverage)
        n = table.all_boxes.low.shape[0]
        self._moments = np.zeros((n, len(means), 2), np.float32)
        self._log_masses = np.zeros((n, len(self._trees.low)), np.float32)
        self._known, self._lock = np.zeros(n, bool), threading.Lock()

    def moments(self, name: str, rows: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of the one latent normal of `name`, in these rows."""
        self._compute(rows)
        j = self._table.latents[name].start
        return self._moments[rows, j, 0] + self._means[j], self._moments[rows, j, 1].astype(float)

    def log_masses(self, name: str, rows: Array) -> Array:
        """Return the log probability of each box of a variable with several latent normals, (rows, boxes)."""
        self._compute(rows)
        place = self._place[name]
        return self._log_masses[rows, self._trees.first_box[place] : self._trees.first_box[place + 1]].astype(
            float
        )

    def _compute(self, rows: Array) -> None:
        with self._lock:
            new = np.unique(rows[~self._known[rows]])
            if not new.size:
                return
            boxes, model, widest = self._table.all_boxes, self._model, self._trees.low.shape[1]
            beliefs = (
                new_belief(len(model.covariance), len(model.noise)),
                new_belief(widest, 0),
                new_belief(widest, 0),
            )
            low, high = boxes.low[new] - self._means, boxes.high[new] - self._means
            _predict_cells(
                model, self._trees, self._pull, new, low, high, *beliefs, self._moments, self._log_masses
            )
            self._known[new] = True


def _pack_trees(table: LatentTable, means: Array) -> _Trees:
    margins = list(table.margins.values())
    starts = np.cumsum([0, *(margin.width for margin in margins)])
    counts = [
        margin.low.shape[1] if isinstance(margin, LabelMargin) and margin.width > 1 else 0
        for margin in margins
    ]
    first_box = np.cumsum([0, *counts])
    low, high = np.full((2, first_box[-1], np.diff(starts).max()), np.nan)
    for place, margin in enumerate(margins):
        if isinstance(margin, LabelMargin) and counts[place]:
            boxes, own = (
                slice(first_box[place], first_box[place + 1]),
                means[starts[place] : starts[place + 1]],
            )
            low[boxes, : margin.width], high[boxes, : margin.width] = margin.low.T - own, margin.high.T - own
    return _Trees(starts, first_box, low, high)


@kernel
def _predict_cells(
    model: LinearGaussian,
    trees: _Trees,
    pull: Array,
    rows: Array,
    low: Array,
    high: Array,
    belief: Belief,
    own: Belief,
    path: Belief,
    moments: Array,
    log_masses: Array,
) -> None:
    """Fill `moments`, (all rows, m, 2), and `log_masses`, (all rows, boxes), at `rows`.

    `low` and `high` are the boxes of those rows, (rows, m). The three beliefs are work space.
    """
    for i, row in enumerate(rows):
        observe_points(model, low[i], high[i], belief)
        observe_intervals(model, low[i], high[i], _PASSES, belief)
        for variable in range(trees.starts.size - 1):
            start, width = trees.starts[variable], trees.starts[variable + 1] - trees.starts[variable]
            _without_own_sites(model, belief, start, width, own)
            for a in range(width):
                j, variance = start + a, own.covariance[a, a]
                if low[i, j] <= high[i, j]:
                    seen = _mean_within(own.mean[a], variance + model.noise[j], low[i, j], high[i, j])
                    own.mean[a] -= pull[j] * (seen - own.mean[a])
                moments[row, j, 0], moments[row, j, 1] = own.mean[a], math.sqrt(variance + model.noise[j])
            for box in range(trees.first_box[variable], trees.first_box[variable + 1]):
                log_masses[row, box] = _log_path_mass(
                    own, width, model.noise[start:], trees.low[box], trees.high[box], path
                )


@helper
def _without_own_sites(model: LinearGaussian, belief: Belief, start: int, width: int, own: Belief) -> None:
    """Set `own` to the Gaussian of one variable's latent normals, less their noise, given only the others."""
    for a in range(width):
        own.mean[a] = project(model.loadings, start + a, belief)[0]
        for b in range(width):
            own.covariance[a, b] = combine(model.loadings, start + b, belief.gain)
    for a in range(width):
        precision = belief.precisions[start + a]
        if precision:
            for b in range(width):
                own.gain[b] = own.covariance[a, b]
            precision = min(precision, (1 - 1e-12) / max(own.gain[a], 1e-300))
            absorb(own, width, own.mean[a], own.gain[a], -precision, -belief.shifts[start + a])
    for a in range(width):
        own.covariance[a, a] = max(own.covariance[a, a], 0.0)


@helper
def _mean_within(mean: float, variance: float, low: float, high: float) -> float:
    if low == high:
        return low
    _, precision, shift = truncate(mean, 0.0, variance, low, high)
    return mean + variance * (shift - precision * mean)


@helper
def _log_path_mass(own: Belief, width: int, noise: Array, low: Array, high: Array, path: Belief) -> float:
    """Return the log probability of one box, matching moments after each split. The boxes sum to 1."""
    for a in range(width):
        path.mean[a] = own.mean[a]
        if low[a] < high[a]:
            for b in range(width):
                path.covariance[a, b] = own.covariance[a, b]
    total = 0.0
    for a in range(width):
        if low[a] < high[a]:
            mean, variance = path.mean[a], max(path.covariance[a, a], 0.0)
            log_mass, precision, shift = truncate(mean, variance, noise[a], low[a], high[a])
            for b in range(width):
                path.gain[b] = path.covariance[a, b] if low[b] < high[b] else 0.0
            absorb(path, width, mean, variance, precision, shift)
            total += log_mass
    return total
