"""The probability that a pair is related, which is learned from the table's other pairs.

Some share of the pairs are related. A column may instead be a loner, which has next to no relations.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from ppl.plugin import Array

# The share has a prior on this grid of log odds. It is even, so that a wide table can show the share to be
# tiny, but for this many pairs that are imagined related, and unrelated. Tuned with the constants of
# prior.py.
_LOG_ODDS, _IMAGINED_RELATED, _IMAGINED_UNRELATED = np.linspace(-10, 4, 57), 0.6, 0.3
# A column is a loner with this probability, and its pairs are then so much less often related. Judgments.
_LONER, _LONERS_SHARE = 0.05, 0.1
# Limits on time. The share is learned from batches of pairs, until so many have this log Bayes factor. A
# column is set against a few of the panel at a time, until it has half that evidence of being no loner.
_BATCH, _ENOUGH, _CLEAR = 100, 25, 6.0
_PANEL, _PANEL_AT_ONCE = 32, 4


class _Share(NamedTuple):
    """The posterior mean of the share. A pair that it was learned from has its own, without itself."""

    common: float
    numbers: Array  # of those pairs, in order
    own: Array


class TablePrior:
    """Columns are numbered from 0 in no telling order. `log_factors` fits pairs of them, the lower first."""

    def __init__(self, columns: int, max_pairs: int, log_factors: Callable[[Array, Array], Array]) -> None:
        self._columns, self._max_pairs, self._log_factors = columns, max_pairs, log_factors
        # For each column and each of the first few, the log evidence from their pair that it is no loner.
        self._company = np.zeros((columns, _PANEL + 1))
        self._is_known = np.zeros(columns, bool)
        self._lock = threading.Lock()

    def of(self, first: Array, second: Array) -> Array:
        """Return the prior of each pair, where first < second. No pair's own rows enter it."""
        with self._lock:
            share = self._share
            self._meet_the_panel(np.union1d(first, second), share.common)
        numbers = second * (second - 1) // 2 + first
        at = np.searchsorted(share.numbers, numbers).clip(max=share.numbers.size - 1)
        result, totals = (
            np.where(share.numbers[at] == numbers, share.own[at], share.common),
            self._company.sum(1),
        )
        for one, other in ((first, second), (second, first)):
            evidence = totals[one] - self._company[one, np.minimum(other, _PANEL)]
            result *= 1 - (1 - _LONERS_SHARE) * expit(logit(_LONER) - evidence)
        return result

    @cached_property
    def _share(self) -> _Share:
        total = self._columns * (self._columns - 1) // 2
        numbers = np.random.default_rng(0).choice(total, min(total, self._max_pairs), replace=False)
        second = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
        first, log_factors = numbers - second * (second - 1) // 2, np.empty(0)
        while log_factors.size < numbers.size and np.sum(log_factors > _CLEAR) < _ENOUGH:
            batch = slice(log_factors.size, log_factors.size + _BATCH)
            log_factors = np.append(log_factors, self._log_factors(first[batch], second[batch]))
        shares, order = expit(_LOG_ODDS), np.argsort(numbers[: log_factors.size])
        each = _log_evidence(log_factors[order, None], shares)
        log_weights = (
            each.sum(axis=0) + _IMAGINED_RELATED * np.log(shares) + _IMAGINED_UNRELATED * np.log1p(-shares)
        )
        return _Share(softmax(log_weights) @ shares, numbers[order], softmax(log_weights - each, 1) @ shares)

    def _meet_the_panel(self, columns: Array, share: float) -> None:
        columns = waiting = columns[~self._is_known[columns]]
        # Where no column could be expected to meet a relation in the panel, it tells nothing.
        size = min(_PANEL, self._columns) if share * _PANEL > 1 else 0
        for start in range(0, size, _PANEL_AT_ONCE):
            one, other = np.meshgrid(waiting, np.arange(start, min(start + _PANEL_AT_ONCE, size)))
            one, other = one[one != other], other[one != other]
            found = self._log_factors(np.minimum(one, other), np.maximum(one, other))
            self._company[one, other] = _log_evidence(found, share) - _log_evidence(
                found, share * _LONERS_SHARE
            )
            if not (waiting := waiting[self._company[waiting].sum(axis=1) < _CLEAR / 2]).size:
                break
        self._is_known[columns] = True


def _log_evidence(log_factors: Array, prior: Array | float) -> Array:
    return np.logaddexp(log_factors + np.log(prior), np.log1p(-prior))
