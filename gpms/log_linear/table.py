"""A table's columns as the kernels take them, and the fits of its pairs."""

import zlib
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import logsumexp

from gpms.log_linear.pair import ACCOUNTS, Account, fit_pairs
from gpms.log_linear.posterior import PairPosteriors
from gpms.log_linear.table_prior import TablePrior
from ppl.plugin import Array, Columns, StatType, Variable

_MAX_LEVELS = 4096  # of a number; far more than the finest table has bins
# Limits on time: the rows that the prior is learned from, and those times its pairs.
_MAX_ROWS, _MAX_CELLS = 1000, 2_000_000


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
        rows = np.random.default_rng(0).permutation(self.levels.shape[1])[:_MAX_ROWS]
        order = np.argsort(self._ranks)
        sample = partial(_log_factors, self.levels[np.ix_(order, rows)], self.is_nominal[order])
        self._prior = TablePrior(order.size, _MAX_CELLS // max(rows.size, 100), sample)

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
        """Return the probability that each pair is related, before its own rows are seen."""
        lower, higher = self.ordered(first, second)
        return self._prior.of(self._ranks[lower], self._ranks[higher])


def _log_factors(levels: Array, is_nominal: Array, first: Array, second: Array) -> Array:
    return logsumexp(fitted_pairs(levels, is_nominal, first, second)[0][:, 0], axis=1)
