"""A table's columns as the kernels take them, and the one prior that all its pairs share."""

import threading
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from gpms.log_linear.pair import ACCOUNTS, Account, fit_pairs
from gpms.log_linear.posterior import PairPosteriors
from ppl.plugin import Array, Columns, StatType, Variable

_MAX_LEVELS = 4096  # of a number; far more than the finest table has bins
# The share of the pairs that are related has a prior on this grid of log odds. It is even, so that a wide
# table can show the share to be tiny, but for this many pairs that are imagined related, and unrelated.
_LOG_ODDS, _IMAGINED_RELATED, _IMAGINED_UNRELATED = np.linspace(-10, 4, 57), 0.6, 0.3
# It is learned from batches of pairs, until so many have this log Bayes factor. The limits on time are on
# their rows, and on those times the pairs.
_BATCH, _ENOUGH, _CLEAR, _MAX_ROWS, _MAX_CELLS = 100, 25, 6.0, 1000, 2_000_000


def levels_of(values: Array, is_nominal: bool) -> Array:
    """Return the rank of each value among the distinct ones, or -1 for an empty cell."""
    seen = ~np.isnan(values)
    _, ranks, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    if counts.size > _MAX_LEVELS and not is_nominal:
        ranks = ((counts.cumsum() - counts) * _MAX_LEVELS // ranks.size)[ranks]
    result = np.full(values.size, -1, np.int32)
    result[seen] = ranks
    return result


def fitted_pairs(
    levels: Array, is_nominal: Array, first: Array, second: Array, rows: Array | None = None
) -> tuple[Array, Array, list[Account]]:
    """Return the `found`, the `scores` and the result of `fit_pairs`."""
    rows = np.empty(0, np.int64) if rows is None else rows.astype(np.int64)
    accounts, scores = np.ones((len(first), 3, ACCOUNTS)), np.zeros((len(first), rows.size), np.float32)
    accounts[:, 0] = -np.inf
    pairs = np.array([first, second], np.int64)
    last = fit_pairs(np.ascontiguousarray(levels), is_nominal, pairs, rows, accounts, scores)
    return accounts, scores, last


class _Prior(NamedTuple):
    """The probability that a pair is related. One that it was learned from has its own, without itself."""

    common: float
    numbers: Array  # of those pairs, in order
    own: Array


class LeveledTable:
    """The columns of a table as levels."""

    def __init__(self, variables: Sequence[Variable], data: Columns) -> None:
        self.place = {variable.name: place for place, variable in enumerate(variables)}
        self.is_nominal = np.array([variable.stattype is StatType.NOMINAL for variable in variables])
        self.levels = np.array(
            [levels_of(data[name], self.is_nominal[at]) for name, at in self.place.items()]
        )
        self.ceilings = np.log([len(variable.labels) or np.inf for variable in variables])
        # By its name, and not by its position, so that the order of the columns changes nothing.
        self._ranks = np.argsort(np.argsort([zlib.crc32(ascii(name).encode()) for name in self.place]))
        self._learned: _Prior | None = None
        self._lock = threading.Lock()

    def ordered(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return pairs of positions the way round in which they are fitted."""
        swaps = self._ranks[first] > self._ranks[second]
        return np.where(swaps, second, first), np.where(swaps, first, second)

    def posteriors(
        self, first: Array, second: Array, rows: Array | None = None
    ) -> tuple[PairPosteriors, Array]:
        """Fit pairs of positions. Also return their scores in `rows`, were they related."""
        accounts, scores, _ = fitted_pairs(self.levels, self.is_nominal, *self.ordered(first, second), rows)
        ceilings = np.minimum(self.ceilings[first], self.ceilings[second])
        return PairPosteriors(accounts, self.priors(first, second), ceilings), scores

    def priors(self, first: Array, second: Array) -> Array:
        """Return the probability that each pair is related: the share of the table's other pairs that are."""
        with self._lock:
            self._learned = learned = self._learned or self._learn()
        earlier, later = (self._ranks[side] for side in self.ordered(first, second))
        numbers = later * (later - 1) // 2 + earlier
        at = np.searchsorted(learned.numbers, numbers).clip(max=learned.numbers.size - 1)
        return np.where(learned.numbers[at] == numbers, learned.own[at], learned.common)

    def _learn(self) -> _Prior:
        (count, rows), rng = self.levels.shape, np.random.default_rng(0)
        total, levels = count * (count - 1) // 2, self.levels[:, rng.permutation(rows)[:_MAX_ROWS]]
        numbers = rng.choice(total, min(total, _MAX_CELLS // max(levels.shape[1], 100)), replace=False)
        later = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
        pairs = np.argsort(self._ranks)[[numbers - later * (later - 1) // 2, later]]
        log_factors = np.empty(0)
        while log_factors.size < numbers.size and np.sum(log_factors > _CLEAR) < _ENOUGH:
            first, second = pairs[:, log_factors.size : log_factors.size + _BATCH]
            accounts = fitted_pairs(levels, self.is_nominal, first, second)[0]
            log_factors = np.append(log_factors, logsumexp(accounts[:, 0], axis=1))
        log_related, log_unrelated = -np.logaddexp(0, -_LOG_ODDS), -np.logaddexp(0, _LOG_ODDS)
        each = np.logaddexp(log_related + log_factors[:, None], log_unrelated)
        log_weights = each.sum(axis=0) + _IMAGINED_RELATED * log_related + _IMAGINED_UNRELATED * log_unrelated
        order, shares = np.argsort(numbers[: log_factors.size]), np.exp(log_related)
        return _Prior(
            softmax(log_weights) @ shares, numbers[order], softmax(log_weights - each[order], 1) @ shares
        )
