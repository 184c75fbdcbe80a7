"""Decides which columns keep their warp, and which are only rescaled linearly.

A warp that suits a column's own distribution can bend an exactly linear relation to another, and a bent
relation is the very thing that a mixture mistakes for conditional dependence. So each column also has a
linear scale, and the scales are chosen together to maximize, in nats per row,

    Σ_j (log density of column j alone, as a small mixture, less a penalty if warped) / 3
        - log |correlation matrix| / 2.

The second term is the information that linear relations carry. The joint likelihood would be a worse guide,
as it gladly bends a relation to fit the sharp edge of one column, which matters nothing to information.
The first term mainly decides for columns with no linear relation, and keeps outliers in check.
"""

import numpy as np

from gpms.columns.univariate_mixture import mixture_score
from gpms.columns.warp import Warp
from gpms.full_covariance.gaussian import CensoredRows, GaussianClusters, complete
from ppl.plugin import Array

# The weight and the penalty of the rule above were chosen on some thirty kinds of simulated table, among them
# those of docs/full-covariance.md.
_MARGINAL_WEIGHT = 1 / 3
# In nats per value. A warp makes additive noise uneven, which takes more clusters.
_WARP_PENALTY = 0.05
# On a linear scale, a value beyond this would lose the others to rounding.
_MAX_LINEAR_VALUE = 1e4
# The rows looked at, to save time.
_MAX_VALUES = 2000
# The share of each column's values that is trimmed as outliers. This and the values below are judgments; no
# tuning is recorded.
_EXTREME_SHARE = 0.005
# Steps of stochastic EM.
_IMPUTATIONS = 15
# Added to each variance as a share of it, so that a copy of a column cannot dominate the score.
_RIDGE = 1e-3
# Columns linked by correlations above each of these are also tried as a group.
_GROUPING_CORRELATIONS = (0.2, 0.4, 0.6, 0.8)


def choose_warps(warps: list[Warp], numbers: Array) -> list[Warp]:
    """Return each warp or its linear alternative. `numbers` is (rows, columns), with NaN where empty."""
    linear = [_linear_alternative(warp, x[~np.isnan(x)]) for warp, x in zip(warps, numbers.T, strict=True)]
    flexible = [j for j, warp in enumerate(warps) if linear[j] is not warp]
    if not flexible:
        return warps
    width = len(warps)
    gains = np.zeros(width)
    for j in flexible:
        gains[j] = _score_alone(warps[j], numbers[:, j]) - _score_alone(linear[j], numbers[:, j])
    rng = np.random.default_rng(0)  # the choice depends on the data alone
    sample = numbers[rng.permutation(len(numbers))[:_MAX_VALUES]]
    scaled = [linear[j].forward(sample[:, j])[0] for j in range(width)]
    scaled += [warps[j].forward(sample[:, j])[0] for j in flexible]
    correlations = _correlations(np.column_stack(scaled), flexible, rng)
    when_warped = np.arange(width)
    when_warped[flexible] = width + np.arange(len(flexible))

    def score(warped: Array) -> float:
        index = np.where(warped, when_warped, np.arange(width))
        return (
            _MARGINAL_WEIGHT * (gains[warped] - _WARP_PENALTY).sum()
            - np.linalg.slogdet(correlations[np.ix_(index, index)])[1] / 2
        )

    moves = _groups(np.abs(correlations[np.ix_(when_warped, when_warped)]))
    chosen = np.ones(width, bool)
    while True:
        best = max([*(chosen | move for move in moves), *(chosen & ~move for move in moves)], key=score)
        if not score(best) > score(chosen):
            return [warps[j] if chosen[j] else linear[j] for j in range(width)]
        chosen = best


def _linear_alternative(warp: Warp, numbers: Array) -> Warp:
    """Return a warp that is linear over `numbers`, or `warp` itself if it is linear or none is safe."""
    if warp.transform is None and not warp.positive:
        return warp
    with np.errstate(all="ignore"):
        low, center, high = np.quantile(numbers, [0.15, 0.5, 0.85])
        scale, least = (high - low) / 2, numbers.min()
        if not (np.abs(numbers - center).max() / scale < _MAX_LINEAR_VALUE and scale < np.inf):
            return warp
        if not warp.positive:
            return Warp(False, center, scale)
        if not scale / least < 1e100:
            return warp
    # A positive warp is linear above `high`, and runs to minus infinity at zero below `low`.
    return Warp(True, np.log(least), mean=center / least - 1, sd=scale / least, low=least, high=least)


def _score_alone(warp: Warp, x: Array) -> float:
    x = np.sort(x[~np.isnan(x)])
    z, log_slopes = warp.forward(x[np.linspace(0, len(x) - 1, min(len(x), _MAX_VALUES)).astype(int)])
    return mixture_score(z) + log_slopes.mean()


def _correlations(z: Array, trimmed: list[int], rng: np.random.Generator) -> Array:
    """Return the correlation matrix of z, (rows, columns), by stochastic EM if cells are empty.

    Rows with an extreme value in a column of `trimmed` are left out, or one could decide the answer.
    """
    extremes = np.argsort(-np.abs(z[:, trimmed]), axis=0)[: int(np.ceil(_EXTREME_SHARE * len(z)))]
    if 2 * len(np.unique(extremes)) < len(z):
        z = np.delete(z, extremes, axis=0)
    z = np.ascontiguousarray(z)
    rows, filled = CensoredRows(z, z, np.empty((len(z), 0), np.int64)), np.nan_to_num(z)

    def covariance() -> Array:
        plain = np.cov(filled.T)
        return plain + np.diag(_RIDGE * np.diag(plain) + 1e-12)

    for _ in range(_IMPUTATIONS if np.isnan(z).any() else 0):
        gaussian = GaussianClusters(
            filled.mean(axis=0)[None], np.linalg.inv(covariance())[None], np.zeros(1), np.empty((1, 0))
        )
        filled = complete(rows, gaussian, np.zeros(len(z), np.int64), rng)
    deviations = np.sqrt(np.diag(covariance()))
    return covariance() / np.outer(deviations, deviations)


def _groups(correlations: Array) -> Array:
    """Return masks, (groups, columns), of columns to switch at once, since linear relations tie them."""
    groups = [np.eye(len(correlations), dtype=bool), np.ones((1, len(correlations)), bool)]
    for threshold in _GROUPING_CORRELATIONS:
        groups.append(np.linalg.matrix_power(correlations > threshold, len(correlations)))
    return np.unique(np.vstack(groups), axis=0)
