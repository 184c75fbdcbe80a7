"""A table's columns as the kernels take them, and the one prior that all its pairs share."""

import threading
import zlib
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gpms.log_linear.pair import ACCOUNTS, Account, fit_pairs
from gpms.log_linear.posterior import PairPosteriors
from ppl.plugin import Array, Columns, StatType, Variable

_MAX_LEVELS = 4096  # of a number; far more than the finest table has bins
# The share of the pairs that are related has a prior on this grid of log odds. It is even, so that a wide
# table can show the share to be tiny, but for this many pairs that are imagined related, and unrelated.
_LOG_ODDS, _IMAGINED_RELATED, _IMAGINED_UNRELATED = np.linspace(-8, 4, 49), 1.5, 0.75
# Limits on time: the pairs that the share is learned from, and their rows.
_SAMPLED_PAIRS, _SAMPLED_ROWS = 1500, 1000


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
        self._prior: float | None = None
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
        return PairPosteriors(accounts, self.prior, ceilings), scores

    @property
    def prior(self) -> float:
        """The probability that a pair is related: the posterior mean of the share of the pairs that are."""
        with self._lock:
            if self._prior is None:
                self._prior = self._related_share()
            return self._prior

    def _related_share(self) -> float:
        count, rng = len(self.place), np.random.default_rng(0)
        total = count * (count - 1) // 2
        numbers = rng.choice(total, min(total, _SAMPLED_PAIRS), replace=False)
        later = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
        first, second = np.argsort(self._ranks)[[numbers - later * (later - 1) // 2, later]]
        levels = self.levels[:, rng.permutation(self.levels.shape[1])[:_SAMPLED_ROWS]]
        log_factors = logsumexp(fitted_pairs(levels, self.is_nominal, first, second)[0][:, 0], axis=1)
        log_related, log_unrelated = -np.logaddexp(0, -_LOG_ODDS), -np.logaddexp(0, _LOG_ODDS)
        log_weights = np.logaddexp(log_related + log_factors[:, None], log_unrelated).sum(axis=0)
        log_weights += _IMAGINED_RELATED * log_related + _IMAGINED_UNRELATED * log_unrelated
        return float(np.exp(logsumexp(log_weights + log_related) - logsumexp(log_weights)))
