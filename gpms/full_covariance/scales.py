"""Decides which columns keep their warp.

A warp that suits a column's own distribution can bend an exactly linear relation to another, and a bent
relation is the very thing that a mixture mistakes for conditional dependence. So each column also has a
straight scale, and the scales are chosen together to maximize, in nats per row,

    Σ_j (log density of column j alone, as a small mixture, less a price if warped) / 3
        - log |correlation matrix| / 2.

The second term is the information that linear relations carry. The joint likelihood would be a worse guide,
as it gladly bends a relation to fit the sharp edge of one column, which matters nothing to information.
The first term mainly decides for columns with no linear relation, and keeps outliers in check.
"""

import numpy as np

from gpms.columns.clumps import mixture_score
from gpms.columns.warp import Warp
from gpms.full_covariance.gaussian import Clusters, Rows, complete
from ppl.plugin import Array

_OWN_WEIGHT = 1 / 3
_PRICE = 0.05  # of a warp, in nats a value: it makes even noise uneven, which takes more clusters
_STRAIGHT_REACH = 1e4  # a straight scale with values beyond this would lose the others to rounding
_MOST_VALUES = 2000
_EXTREME_SHARE = 0.005
_IMPUTATIONS = 15
_RIDGE = 1e-3
_SAME_GROUP = (0.2, 0.4, 0.6, 0.8)  # correlations at which columns are tried as one


def choose_warps(warps: list[Warp], numbers: Array) -> list[Warp]:
    """Return each warp or its straight alternative. `numbers` is (rows, columns), with NaN where empty."""
    straight = [_straighten(warp, x[~np.isnan(x)]) for warp, x in zip(warps, numbers.T, strict=True)]
    flexible = [j for j, warp in enumerate(warps) if straight[j] is not warp]
    if not flexible:
        return warps
    width = len(warps)
    gains = np.zeros(width)
    for j in flexible:
        gains[j] = _score_alone(warps[j], numbers[:, j]) - _score_alone(straight[j], numbers[:, j])
    rng = np.random.default_rng(0)  # the choice depends on the data alone
    sample = numbers[rng.permutation(len(numbers))[:_MOST_VALUES]]
    scaled = [straight[j].forward(sample[:, j])[0] for j in range(width)]
    scaled += [warps[j].forward(sample[:, j])[0] for j in flexible]
    correlations = _correlations(np.column_stack(scaled), flexible, rng)
    when_warped = np.arange(width)
    when_warped[flexible] = width + np.arange(len(flexible))

    def score(warped: Array) -> float:
        index = np.where(warped, when_warped, np.arange(width))
        return (
            _OWN_WEIGHT * (gains[warped] - _PRICE).sum()
            - np.linalg.slogdet(correlations[np.ix_(index, index)])[1] / 2
        )

    moves = _groups(np.abs(correlations[np.ix_(when_warped, when_warped)]))
    chosen = np.ones(width, bool)
    while True:
        best = max([*(chosen | move for move in moves), *(chosen & ~move for move in moves)], key=score)
        if not score(best) > score(chosen):
            return [warps[j] if chosen[j] else straight[j] for j in range(width)]
        chosen = best


def _straighten(warp: Warp, numbers: Array) -> Warp:
    """The warp that is linear over `numbers`, or `warp` itself if it is that or there is none."""
    if warp.bend is None and not warp.positive:
        return warp
    with np.errstate(all="ignore"):
        low, center, high = np.quantile(numbers, [0.15, 0.5, 0.85])
        scale, least = (high - low) / 2, numbers.min()
        if not (np.abs(numbers - center).max() / scale < _STRAIGHT_REACH and scale < np.inf):
            return warp
        if not warp.positive:
            return Warp(False, center, scale)
        if not scale / least < 1e100:
            return warp
    # A positive warp is linear above `high`, and runs to minus infinity at zero below `low`.
    return Warp(True, np.log(least), mean=center / least - 1, sd=scale / least, low=least, high=least)


def _score_alone(warp: Warp, x: Array) -> float:
    x = np.sort(x[~np.isnan(x)])
    z, log_slopes = warp.forward(x[np.linspace(0, len(x) - 1, min(len(x), _MOST_VALUES)).astype(int)])
    return mixture_score(z) + log_slopes.mean()


def _correlations(z: Array, trimmed: list[int], rng: np.random.Generator) -> Array:
    """The correlations of z, by stochastic EM if cells are empty.

    Rows with an extreme value in a column of `trimmed` are left out, or one could decide the answer.
    """
    extremes = np.argsort(-np.abs(z[:, trimmed]), axis=0)[: int(np.ceil(_EXTREME_SHARE * len(z)))]
    if 2 * len(np.unique(extremes)) < len(z):
        z = np.delete(z, extremes, axis=0)
    z = np.ascontiguousarray(z)
    rows, filled = Rows(z, z, np.empty((len(z), 0), np.int64)), np.nan_to_num(z)

    def covariance() -> Array:
        plain = np.cov(filled.T)
        return plain + np.diag(_RIDGE * np.diag(plain) + 1e-12)

    for _ in range(_IMPUTATIONS if np.isnan(z).any() else 0):
        gaussian = Clusters(
            filled.mean(axis=0)[None], np.linalg.inv(covariance())[None], np.zeros(1), np.empty((1, 0))
        )
        filled = complete(rows, gaussian, np.zeros(len(z), np.int64), rng)
    deviations = np.sqrt(np.diag(covariance()))
    return covariance() / np.outer(deviations, deviations)


def _groups(closeness: Array) -> Array:
    """Masks of the columns to switch at once: columns that are linear in each other can only go together."""
    groups = [np.eye(len(closeness), dtype=bool), np.ones((1, len(closeness)), bool)]
    for threshold in _SAME_GROUP:
        groups.append(np.linalg.matrix_power(closeness > threshold, len(closeness)))
    return np.unique(np.vstack(groups), axis=0)
