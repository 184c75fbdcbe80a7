"""Finds series in time order, whose neighboring rows are alike. Any two of those tend to look related.

Neighbors are also alike in a table that is sorted by a group or a column, where the rows are independent all
the same. There, a row is as unlike its neighbor as it is unlike one a few rows on. A series wanders further.
"""

from collections.abc import Sequence

import numpy as np

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, listed, ranks
from ppl.contract import Array

_MIN_ROWS, _MAX_ROWS, _MAX_SERIES = 30, 20_000, 500
_MIN_VALUES = 10
_MIN_AUTOCORRELATION = 0.4
# With more independent rows than this, chance seldom gives a correlation of 0.2, where a relation begins.
_MAX_EFFECTIVE_ROWS = 400
_MIN_INFLATION = 2.5  # of the variance of a correlation
# Of the squared distance between rows, from neighbors to rows further on.
_MIN_GROWTH, _STANDARD_ERRORS = 1.3, 3.0
_MIN_SHARE_GROWING = 0.6  # of the rows, since a few steps between groups also raise the mean distance
_MIN_ROWS_FOR_SLOW_DRIFT, _MAX_STEPS = 200, 6
_SORTED = 0.98  # the share of the steps that go the same way
_DETERMINED = 0.995  # R² from which a column is a function of the one that the rows are sorted by
_ROWS_FOR_EACH_DEGREE, _MIN_DEGREE, _MAX_DEGREE = 20, 3, 14  # of the trend along that column
_CHANGES_ERRORS = 4.0


def find_row_order(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding if two series wander, and their changes from row to row are not clearly related."""
    numbers = {
        one.name: one.values[:_MAX_ROWS]
        for one in columns
        if one.is_measurement and one.counts.size >= _MIN_VALUES and one.counts.sum() >= _MIN_ROWS
    }
    alike = {name: x for name, x in numbers.items() if _autocorrelation(x) > _MIN_AUTOCORRELATION}
    if len(alike) < 2:
        return []
    groups = [one for one in columns if one.name not in numbers and not one.is_time]
    runs = _runs(groups, min(len(columns[0].values), _MAX_ROWS))
    keys = [x for x in alike.values() if _is_sorted(x, runs)]
    series = {name: x for name, x in alike.items() if not _is_sorted(x, runs) and _wanders(x, runs, keys[:1])}
    if series and not keys and not runs.any():  # then only time explains why the others are alike
        series = {name: x for name, x in alike.items() if _has_few_effective_rows(x)}
    names = tuple(series)[:_MAX_SERIES]
    if len(names) < 2:
        return []
    changes = np.array([ranks(np.where(np.diff(runs) == 0, np.diff(series[name]), np.nan)) for name in names])
    present, changes = (~np.isnan(changes)).astype(float), np.nan_to_num(changes)
    unrelated = np.abs(changes @ changes.T) < _CHANGES_ERRORS * np.sqrt(present @ present.T)
    pairs = frozenset(frozenset((names[a], names[b])) for a, b in np.argwhere(np.triu(unrelated, 1)))
    involved = frozenset[str]().union(*pairs)
    if not (names := tuple(name for name in names if name in involved)):
        return []
    description = (
        f"Neighboring rows are alike in {listed(names)}, as in a time series. Two such columns tend to look "
        "related when they are not, so their relations are doubtful. Their changes from row to row can be "
        "trusted."
    )
    return [Finding(Fault.ORDER, names, description, names, (), pairs)]


def _autocorrelation(x: Array) -> float:
    """Return the rank correlation of each value with the next one that is present."""
    scores = ranks(x[~np.isnan(x)])
    return float(np.mean(scores[1:] * scores[:-1])) if len(scores) > 1 else 0.0


def _runs(columns: Sequence[CheckedColumn], rows: int) -> Array:
    """Number the stretches of rows over which every column that the table is grouped by stays the same."""
    starts = np.zeros(rows, bool)
    for one in columns:
        changes = np.diff(one.codes[:_MAX_ROWS], prepend=one.codes[0]) != 0
        if (
            changes.mean() < (1 - np.sum((one.counts / one.counts.sum()) ** 2)) / 2
        ):  # half of what chance gives
            starts = starts | changes
    return np.cumsum(starts)


def _is_sorted(x: Array, runs: Array) -> bool:
    steps = np.diff(x)[np.diff(runs) == 0]
    steps = steps[~np.isnan(steps)]
    return not len(steps) or max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _SORTED


def _wanders(x: Array, runs: Array, keys: Sequence[Array]) -> bool:
    scores = ranks(x)
    for key in keys:
        scores = min(_less_trend(scores, ranks(key)), _less_trend(x, key), key=np.nanvar)
    if np.nanvar(scores) < 1 - _DETERMINED:
        return False
    present = ~np.isnan(scores)
    scores, runs = scores[present], runs[present]
    n = len(scores)
    if _share_growing(scores, runs, int(np.clip(n // 40, 3, 10))) < _MIN_SHARE_GROWING and not (
        # Under much noise, a slow drift shows only between rows that are far apart.
        n >= _MIN_ROWS_FOR_SLOW_DRIFT
        and _share_growing(scores, runs, n // 10)
        and _drifts_between_steps(scores)
    ):
        return False
    return _has_few_effective_rows(x[present])


def _has_few_effective_rows(x: Array) -> bool:
    scores = ranks(x[~np.isnan(x)])
    return _inflation(scores) > max(_MIN_INFLATION, len(scores) / _MAX_EFFECTIVE_ROWS)


def _share_growing(scores: Array, runs: Array, lag: int) -> float:
    """Return the share of the rows that are nearer to the next than to one `lag` on, or 0 if it is chance."""
    inside = runs[lag:] == runs[:-lag]
    near, far = (((scores[k:] - scores[:-k]) ** 2)[: len(inside)][inside] for k in (1, lag))
    if inside.sum() < _MIN_ROWS / 2 or far.mean() < _MIN_GROWTH * near.mean():
        return 0.0
    is_clear = (far - near).mean() > _STANDARD_ERRORS * (far - near).std() / np.sqrt(len(far))
    return float(np.mean((far > near)[far != near])) if is_clear else 0.0


def _drifts_between_steps(scores: Array) -> bool:
    """Return whether neighbors stay alike once the largest steps are out, unlike those of a few groups."""

    def best_cut(part: Array) -> tuple[float, int]:
        before = np.arange(1, len(part))
        gains = np.cumsum(part - part.mean())[:-1] ** 2 / (before * (len(part) - before)) * len(part)
        return (float(gains.max()), int(gains.argmax()) + 1) if len(gains) else (-1.0, 0)

    parts = [scores]
    for _ in range(_MAX_STEPS):
        (_, cut), at = max((best_cut(part), at) for at, part in enumerate(parts))
        parts[at : at + 1] = np.split(parts[at], [cut])
    residuals = np.concatenate([part - part.mean() for part in parts])
    return _autocorrelation(residuals) > _STANDARD_ERRORS / np.sqrt(len(scores))


def _less_trend(x: Array, key: Array) -> Array:
    """Return x, scaled to a variance of 1, less a polynomial in the key."""
    scores, both = (x - np.nanmean(x)) / np.nanstd(x), ~np.isnan(key + x)
    if both.sum() < _MIN_ROWS or np.ptp(key[both]) == 0:
        return scores
    degree = int(np.clip(both.sum() // _ROWS_FOR_EACH_DEGREE, _MIN_DEGREE, _MAX_DEGREE))
    basis = np.polynomial.legendre.legvander(
        2 * (key[both] - key[both].min()) / np.ptp(key[both]) - 1, degree
    )
    scores[both] -= basis @ np.linalg.lstsq(basis, scores[both])[0]
    return np.where(both, scores, np.nan)


def _inflation(scores: Array) -> float:
    """Return Bartlett's factor 1 + 2 Σ ρ(k)² on the variance of the correlation of two such series."""
    n = len(scores)
    correlations = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 * n)) ** 2)[1 : n // 10 + 1] / n
    return float(1 + 2 * np.sum(correlations**2))
