"""A quick screen for groups that seem related. It steers the sampler, and is no part of the posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# The neighbors kept for each group. The constants here affect only mixing and time. They are judgments; no
# tuning is recorded.
_NEIGHBORS = 8
_FEATURE_WEIGHTS = np.array([1.0, 0.9, 0.7])  # smooth functions of a rank count for more than wavy ones
# Bounds on the rows that the screen of pairs looks at.
_MIN_ROWS, _MAX_ROWS = 300, 20_000
_PAIR_BUDGET, _TRIPLE_BUDGET = 2e11, 1e10  # multiplications, which bound the rows looked at
_CHUNK = 1 << 22  # numbers in a slice of the matrix of pairs


class Neighbors(NamedTuple):
    """The groups that seem most related to each group. Each array is (groups, neighbors), best first."""

    groups: Array
    strengths: Array  # roughly -log of the p-value, corrected for the number of candidates


def find_neighbors(table: MixtureData) -> Neighbors:
    """Return each group's neighbors, from rank correlations of pairs and triples of the table's parts."""
    groups = table.first_real.size - 1
    parts = len(table.reals) + len(table.codes)
    rows = int(np.clip(_PAIR_BUDGET / (_FEATURE_WEIGHTS.size * parts) ** 2, _MIN_ROWS, _MAX_ROWS))
    values = np.vstack(
        [table.reals[:-1, :rows], np.where(table.codes[:, :rows] < 0, np.nan, table.codes[:, :rows])]
    )
    owners = np.concatenate(
        [np.repeat(np.arange(groups), np.diff(first)) for first in (table.first_real, table.first_code)]
    )
    features, present = _features(values), (~np.isnan(values)).astype(np.float32)
    links = [_pair_links(features, present, owners), *_triple_links(features[0], present)]
    first, second, strength = (np.concatenate(arrays) for arrays in zip(*links, strict=True))
    return _strongest_links(owners[first], owners[second], strength, groups)


def _features(values: Array) -> Array:
    """Return cosines of each part's ranks, (features, parts, rows): uncorrelated, variance 1, 0 if empty."""
    present = ~np.isnan(values)
    n = np.maximum(present.sum(axis=1, keepdims=True), 1)
    quantiles = (pd.DataFrame(np.where(present, values, np.inf).T).rank().to_numpy().T - 0.5) / n
    basis = [present.astype(float)]
    for frequency in range(1, _FEATURE_WEIGHTS.size + 1):
        feature = np.cos(np.pi * frequency * quantiles) * present
        for earlier in basis:
            feature -= earlier * (feature * earlier).sum(axis=1, keepdims=True) / n
        sd = np.sqrt((feature**2).sum(axis=1, keepdims=True) / n)
        basis.append(feature / np.where(sd > 1e-6, sd, np.inf))
    return np.array(basis[1:], np.float32)


def _pair_links(features: Array, present: Array, owners: Array) -> tuple[Array, Array, Array]:
    """Link each part to those with the largest weighted sum of squared correlations between features.

    Return the links' first parts, second parts and strengths, each (links,).
    """
    parts = len(present)
    weighted = features * np.sqrt(_FEATURE_WEIGHTS, dtype=np.float32)[:, None, None]
    expected = (features.any(axis=2).T @ _FEATURE_WEIGHTS).astype(np.float32)
    keep, step = min(2 * _NEIGHBORS, parts), max(1, _CHUNK // parts)
    best, strengths = [], []
    for start in range(0, parts, step):
        some = slice(start, start + step)
        squares = sum(np.square(a[some] @ b.T) for a in weighted for b in weighted)
        statistic = squares / np.maximum(present[some] @ present.T, 1) - np.outer(expected[some], expected)
        statistic[owners[some, None] == owners] = -np.inf
        best.append(np.argpartition(statistic, -keep, axis=1)[:, -keep:].copy())
        strengths.append(np.take_along_axis(statistic, best[-1], axis=1) / 3 - np.log(parts))
    return np.repeat(np.arange(parts), keep), np.concatenate(best).ravel(), np.concatenate(strengths).ravel()


def _triple_links(feature: Array, present: Array) -> list[tuple[Array, Array, Array]]:
    """Link each part to the two with whose product it is most correlated. No pair would reveal an xor."""
    parts = len(feature)
    rows = int(_TRIPLE_BUDGET / parts**3)
    if parts < 3 or rows < 100:
        return []
    by_row = feature[:, :rows].T.copy()
    partners, best = np.zeros((2, parts), int), np.zeros(parts, np.float32)
    # A triple's statistic is the same for each of its parts, so it is found once, from the first.
    for part in range(parts - 2):
        seen, later = present[part, :rows] > 0, np.arange(part + 1, parts)
        x = by_row[seen, part + 1 :]
        products = x * by_row[seen, part, None]
        statistic = products.T @ x
        variances = np.square(products, out=products).T @ np.square(x, out=x)
        statistic *= statistic
        statistic /= np.add(variances, 1, out=variances)
        np.fill_diagonal(statistic, 0)
        thirds = statistic.argmax(axis=1)
        highest = statistic[np.arange(later.size), thirds]
        if highest[second := highest.argmax()] > best[part]:
            best[part], partners[:, part] = highest[second], (later[second], later[thirds[second]])
        better = later[is_better := highest > best[part + 1 :]]
        best[better], partners[0, better], partners[1, better] = (
            highest[is_better],
            part,
            later[thirds[is_better]],
        )
    strengths = best / 2 - 2 * np.log(parts)
    found = np.flatnonzero(strengths > 0)
    return [(found, partner[found], strengths[found]) for partner in partners]


def _strongest_links(first: Array, second: Array, strength: Array, groups: int) -> Neighbors:
    """Keep each group's strongest links. The groups that follow it fill up a list that is too short."""
    keep = min(_NEIGHBORS, groups - 1)
    everyone = np.repeat(np.arange(groups), keep)
    followers = (everyone + 1 + np.tile(np.arange(keep), groups)) % groups
    first, second = np.append(first, everyone), np.append(second, followers)
    strength = np.append(strength, np.full(everyone.size, -np.inf))
    order = np.lexsort((-strength, first))
    order = order[first[order] != second[order]]
    order = order[np.sort(np.unique(first[order] * groups + second[order], return_index=True)[1])]
    chosen = order[np.searchsorted(first[order], np.arange(groups))[:, None] + np.arange(keep)]
    return Neighbors(second[chosen], strength[chosen])
