"""Finds where in the conditions a relation changes, so that each stratum can have a table of its own."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ppl.plugin import Array, Columns

_MIN_ROWS = 15  # on either side of a split
_STEADY_RANK = 2.5  # normal scores are held within this, so that no row decides alone


class Split(NamedTuple):
    """A test of one condition: that it is among some labels, or else that it is above a threshold."""

    name: str
    threshold: float
    labels: Array | None = None

    def passes(self, given: Columns) -> Array:
        """Mark the rows that pass."""
        values = given[self.name]
        return values > self.threshold if self.labels is None else np.isin(values, self.labels)


class Stratum(NamedTuple):
    """The rows that pass some splits and fail others."""

    tests: tuple[tuple[Split, bool], ...] = ()

    def holds(self, given: Columns, n: int) -> Array:
        """Mark those of n rows that lie in it."""
        return np.all(
            [np.ones(n, bool), *(split.passes(given) == side for split, side in self.tests)], axis=0
        )


def likeliest_split(
    first: Array, second: Array, given: Columns, is_nominal: Mapping[str, bool]
) -> tuple[Split, float] | None:
    """Return the split across which products of the sides' scores differ most, and the log of its prior.

    The sides are shares of the unit interval. None means that no split stands out from chance.
    """
    products = (_functions(first)[:, None] * _functions(second)).reshape(-1, first.size)
    best, found = 0.0, None
    for name, values in given.items():
        seen = ~np.isnan(values)
        distinct, places, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
        if distinct.size < 2:
            continue
        own = products[:, seen] - products[:, seen].mean(axis=1, keepdims=True)
        sums = np.array([np.bincount(places, row) for row in own / (own.std(axis=1, keepdims=True) + 1e-12)])
        order, log_choices = np.arange(distinct.size), math.log(distinct.size - 1)
        if is_nominal[name]:
            order = np.argsort(sums[(sums**2 / counts).sum(axis=1).argmax()] / counts)
            log_choices = (distinct.size - 1) * math.log(2)
        below, n = counts[order].cumsum()[:-1], counts.sum()
        squares = (sums[:, order].cumsum(axis=1)[:, :-1] ** 2).max(axis=0) * n / (below * (n - below))
        cost = log_choices + math.log(len(given))
        gains = np.where(np.minimum(below, n - below) < _MIN_ROWS, 0, squares / 2 - cost)
        if gains.max() > best:
            best, at = gains.max(), gains.argmax()
            labels = distinct[order[: at + 1]] if is_nominal[name] else None
            found = Split(name, distinct[at] / 2 + distinct[at + 1] / 2, labels), -cost
    return found


def _functions(shares: Array) -> Array:
    scores = ndtri(shares).clip(-_STEADY_RANK, _STEADY_RANK)
    functions = np.array([scores, np.sign(scores), np.abs(scores)])
    return functions - functions.mean(axis=1, keepdims=True)
