"""Guess which sets would explain a pair away, so that the search can test the likeliest first.

Each column becomes a few features: polynomials in its ranks, or indicators of its commonest labels. A set
scores well if the features of the pair have little partial correlation given those of the set. That sees
labels and curves, but not interactions. Here it only orders the tests.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from ppl.contract import Array, Columns
from ppl.inference.model.graph import Names
from ppl.inference.structure.skeleton import Pair, Statement
from ppl.inference.tables import orthonormal_functions

# These are judgments, which trade the quality of the order against its cost.
_FEATURES = 4  # of a column
_MAX_POOL = {1: 24, 2: 12, 3: 9}  # by a set's size, the variables from which it is drawn
_LINE_WEIGHT = 3  # added to that of the straight line, which the noise of the 15 other products would drown
_RIDGE = 1e-6  # keeps the covariance of copied or absent features invertible
# A variable that is empty in most of a pair's rows would separate it only through lack of evidence.
_MIN_COVERAGE = 0.5
# A variable with more labels than this leaves little evidence too, and is slow to test. It takes part only
# in tests with a single condition.
_MAX_JOINT_LABELS = 30
_CELLS_AT_ONCE = 1 << 18

MAX_SET_SIZE = max(_MAX_POOL)


class SetRanking:
    """Ranks conditioning sets from a table's rows. Ties go by name, and not by the order of the columns."""

    def __init__(self, columns: Columns, nominal: Collection[str]) -> None:
        self._names = sorted(columns)
        self._index = {name: index for index, name in enumerate(self._names)}
        self._present = np.array([~np.isnan(columns[name]) for name in self._names])
        self._features = np.array(
            [orthonormal_functions(columns[name], name in nominal, _FEATURES) for name in self._names]
        )
        labels = [pd.Series(columns[name]).nunique() if name in nominal else 0 for name in self._names]
        self._stands_alone = np.array(labels) > _MAX_JOINT_LABELS
        self._associations: dict[int, tuple[Array, Array]] = {}

    def association(self, x: str, y: str) -> float:
        """Return the sum of the squared correlations between the features of two columns."""
        return float(self._associations_of(self._index[x])[0][self._index[y]])

    def share_rows(self, pairs: Sequence[Pair], count: int) -> Array:
        """Mark the pairs that are both present in at least this many rows."""
        present = self._present.astype(np.float32)
        first, second = np.array([[self._index[name] for name in pair] for pair in pairs]).T
        return (present @ present.T)[first, second] >= count

    def best_sets(self, pair: Pair, sides: Iterable[Collection[str]], size: int) -> Iterator[Names]:
        """Return sets of this size, the most promising first. Each lies within one of the `sides`."""
        x, y = (self._index[name] for name in pair)
        shared = self._present[x] & self._present[y]
        # What carries a relation is at least as closely related to each end as they are to each other.
        closeness = np.minimum(self._associations_of(x)[1], self._associations_of(y)[1])
        allowed = np.zeros((2, len(self._names)), bool)
        for mask, side in zip(allowed, sides, strict=False):
            mask[[self._index[name] for name in side]] = True
        allowed[:, [x, y]] = False
        if size > 1:
            allowed[:, self._stands_alone | self._stands_alone[[x, y]].any()] = False
        pool = np.flatnonzero(allowed.any(axis=0))
        pool = pool[np.argsort(-closeness[pool], kind="stable")][: 2 * _MAX_POOL[size]]
        pool = pool[(self._present[pool] & shared).sum(axis=1) >= _MIN_COVERAGE * shared.sum()]
        pool = np.sort(pool[: _MAX_POOL[size]])
        sets = _subsets(len(pool), size)
        sets = sets[allowed[:, pool[sets]].all(axis=2).any(axis=0)]
        if len(sets) > 1 and shared.any():
            scores = _partial_association(self._covariance(np.array([x, y, *pool]), shared), sets + 2)
            sets = sets[np.argsort(scores.round(9), kind="stable")]
        return (tuple(self._names[index] for index in one) for one in pool[sets])

    def partial_correlations(self, statements: Sequence[Statement]) -> tuple[Array, Array]:
        """Return the correlations of each pair's features given its set's, and the rows that are left free.

        The sets must be of one size. The first array is (statements, features, features).
        """
        columns = np.array([[self._index[name] for name in (*pair, *given)] for pair, given in statements])
        step = max(_CELLS_AT_ONCE // self._features[columns[0]].size, 1)
        parts = [self._correlations(columns[at : at + step]) for at in range(0, len(columns), step)]
        correlations, rows = zip(*parts, strict=True)
        return np.concatenate(correlations), np.concatenate(rows)

    def _correlations(self, columns: Array) -> tuple[Array, Array]:
        shared = self._present[columns[:, 0]] & self._present[columns[:, 1]]
        features = self._centered(columns, shared[:, None]).reshape(len(columns), -1, shared.shape[1])
        products, own = features @ features.transpose(0, 2, 1), 2 * _FEATURES
        products += _RIDGE * shared.shape[1] * np.eye(len(features[0]))
        across = products[:, own:, :own]
        left = products[:, :own, :own] - across.transpose(0, 2, 1) @ np.linalg.solve(
            products[:, own:, own:], across
        )
        x, y = (np.linalg.cholesky(left[:, side, side]) for side in (slice(_FEATURES), slice(_FEATURES, own)))
        half = np.linalg.solve(y, left[:, _FEATURES:, :_FEATURES]).transpose(0, 2, 1)
        used = np.count_nonzero(features[:, own:].any(axis=2), axis=1)
        return np.linalg.solve(x, half), shared.sum(axis=1) - used - 1

    def _associations_of(self, column: int) -> tuple[Array, Array]:
        """The association of a column with each other: in the rows they share, and shrunk by their share."""
        if column not in self._associations:
            count, _, rows = self._features.shape
            products = self._features.reshape(-1, rows) @ self._features[column].T
            squares = (products**2).reshape(count, -1).sum(axis=1)
            shared = np.maximum(self._present[:, self._present[column]].sum(axis=1), 1)
            self._associations[column] = (squares / shared**2).round(9), (squares / shared / rows).round(9)
        return self._associations[column]

    def _covariance(self, columns: Array, is_used: Array) -> Array:
        """The covariance of the columns' features in the marked rows, with an empty cell at its mean."""
        centered = self._centered(columns, is_used).reshape(-1, is_used.size)
        return centered @ centered.T / is_used.sum() + _RIDGE * np.eye(len(centered))

    def _centered(self, columns: Array, is_used: Array) -> Array:
        """The columns' features less their means in the marked rows, and 0 elsewhere and in empty cells."""
        present = (self._present[columns] & is_used).astype(float)[..., None, :]
        features = self._features[columns]
        features -= features @ present.swapaxes(-1, -2) / np.maximum(present.sum(axis=-1, keepdims=True), 1)
        features *= present
        return features


@cache
def _subsets(count: int, size: int) -> Array:
    return np.array(list(itertools.combinations(range(count), size)), dtype=np.intp).reshape(-1, size)


def _partial_association(covariance: Array, sets: Array) -> Array:
    """For each set, the information between the first two columns given it, were the features normal."""
    given = (sets[:, :, None] * _FEATURES + np.arange(_FEATURES)).reshape(len(sets), -1)
    own = 2 * _FEATURES
    across = covariance[given, :own]
    explained = across.transpose(0, 2, 1) @ np.linalg.solve(
        covariance[given[:, :, None], given[:, None, :]], across
    )
    left = covariance[:own, :own] - explained
    x, y, both = (
        np.linalg.slogdet(block)[1]
        for block in (left[:, :_FEATURES, :_FEATURES], left[:, _FEATURES:, _FEATURES:], left)
    )
    line = left[:, 0, _FEATURES] ** 2 / (left[:, 0, 0] * left[:, _FEATURES, _FEATURES])
    return (x + y - both - _LINE_WEIGHT * np.log1p(-line.clip(max=1 - 1e-12))) / 2
