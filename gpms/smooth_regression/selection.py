"""Picks, among many variables, those that tell something about others: forward selection on plain bases.

The regressions try products of their first few inputs, so the order matters as much as the choice.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.terms import MAX_INPUTS_FOR_TRIPLES, gram_schmidt
from ppl.plugin import Array

# All values here are judgments. A variable's effect would explain one of these numbers of nats.
_SIGNALS = 4.0 ** np.arange(1, 7)[:, None]
_TARGET_FUNCTIONS, _CURVES = 3, 8
# The variables that were passed over join after all, if together they explain this many standard errors.
_JOINT_ERRORS = 3.0
_MIN_ROWS_PER_FUNCTION = 2.2


def selected(candidates: Sequence[Column], targets: Sequence[Column], most: int) -> tuple[Column, ...]:
    """Return up to `most` candidates, the most telling first. The first few are kept whatever they tell.

    Each later one must gain enough to pay for its being one of so many.
    """
    if len(candidates) <= MAX_INPUTS_FOR_TRIPLES:
        return tuple(candidates)
    candidates = sorted((one for one in candidates if one.tiers), key=lambda one: one.name)
    searches = [_Search(candidates, target) for target in targets if target.tiers]
    chosen: list[int] = []
    while searches and len(chosen) < min(most, len(candidates)):
        gains = np.max([search.gains(chosen) for search in searches], axis=0)
        gains[chosen] = -np.inf
        is_worth_it = gains.max() > math.log(len(candidates))
        if not is_worth_it and len(chosen) >= MAX_INPUTS_FOR_TRIPLES:
            break
        chosen.append(int(gains.argmax()))
    rest = [place for place in range(len(candidates)) if place not in chosen]
    if rest and any(search.is_explained_by(rest, chosen) for search in searches):
        chosen += rest
    # A label of many values has no plain basis to judge it by. Its own term does that.
    chosen += [place for place, one in enumerate(candidates) if one.has_many_labels and place not in chosen]
    return tuple(candidates[place] for place in chosen[:most])


class _Search:
    """The candidates' functions and one target's, in the rows that have the target."""

    def __init__(self, candidates: Sequence[Column], target: Column) -> None:
        rows = np.flatnonzero(target.is_seen)
        self._functions = [_whitened(one, rows, _CURVES) for one in candidates]
        self._stacked = np.vstack(self._functions)
        self._owners = np.repeat(np.arange(len(candidates)), list(map(len, self._functions)))
        self._lines = np.array([one[0] if len(one) else np.zeros(rows.size) for one in self._functions])
        self._target = _whitened(target, rows, _TARGET_FUNCTIONS)

    def gains(self, chosen: Sequence[int]) -> Array:
        """Return each candidate's log Bayes factor: by its line, by its curves, or times another's line."""
        left = self._left(chosen)
        if not left.size:
            return np.zeros(len(self._lines))
        count = len(self._lines)
        # Variances come from the rows, so that a few extreme ones do not pass for a pattern.
        squares = (self._stacked @ left.T) ** 2 / (self._stacked**2 @ (left**2).T + 1e-12)
        sizes = np.bincount(self._owners, minlength=count) * len(left)
        curves = _log_factor(np.bincount(self._owners, squares.sum(axis=1), count), np.maximum(sizes, 1))
        moments = self._lines * left[0]
        lines = _log_factor(moments.sum(axis=1) ** 2 / ((moments**2).sum(axis=1) + 1e-12), 1)
        products = (moments @ self._lines.T) ** 2 / (moments**2 @ (self._lines**2).T + 1e-12)
        np.fill_diagonal(products, 0)
        return np.maximum.reduce([lines, curves, _log_factor(products.max(axis=1), 1) - math.log(count)])

    def is_explained_by(self, others: Sequence[int], chosen: Sequence[int]) -> bool:
        """Return whether the lines of `others` together explain more than chance would, by the F test."""
        known = np.vstack([self._functions[place] for place in chosen])
        both = np.vstack([known, self._lines[others]])
        if not len(self._target) or _MIN_ROWS_PER_FUNCTION * len(others) + len(known) > both.shape[1]:
            return False
        before, after = (np.sum(_beyond(self._target[:1], one) ** 2) + 1e-12 for one in (known, both))
        spare = both.shape[1] - len(both)
        ratio = (before - after) / len(others) / (after / spare)
        return ratio > math.exp(_JOINT_ERRORS * math.sqrt(2 / len(others) + 2 / spare))

    def _left(self, chosen: Sequence[int]) -> Array:
        return _beyond(self._target, np.vstack([self._target[:0], *(self._functions[at] for at in chosen)]))


def _whitened(column: Column, rows: Array, most: int) -> Array:
    """Return a column's first functions in these rows, uncorrelated and of length 1."""
    assert column.tiers is not None
    functions = column.training_basis[: max(most, column.tiers.leading.stop), rows]
    functions = functions - functions.mean(axis=1, keepdims=True)
    return gram_schmidt(functions)[0] @ functions


def _beyond(values: Array, known: Array) -> Array:
    known = gram_schmidt(known)[0] @ known
    return values - values @ known.T @ known


def _log_factor(squares: Array, count: Array | int) -> Array:
    """Return the best log Bayes factor for `count` standardized sums whose squares add up to `squares`."""
    signal = 2 * _SIGNALS / count
    return np.max(squares * signal / (1 + signal) - count * np.log1p(signal), axis=0) / 2
