"""Sharp boundaries: cut both axes at the few places between which the table is nearly constant."""

import math

import numpy as np

from gpms.compiled import allocating, vectorized
from gpms.log_linear.axes import Axis, Binning, binned, counted, cut
from gpms.log_linear.matrices import total
from ppl.plugin import Array

_MAX_CUTS, _SWEEPS, _FIRST_BINS = np.array([6, 2, 4])  # Numba compiles anew for each plain number
_TIMES_LOG = np.arange(4096) * np.log(np.arange(4096).clip(1))


@allocating
def block_cuts(first: Axis, second: Axis) -> tuple[Binning, Binning, float]:
    """Cut each axis in turn given the other's cuts. Return the bins, and the log prior of their places."""
    rows, columns, log_prior = binned(first, _FIRST_BINS), binned(second, _FIRST_BINS), 0.0
    for _ in range(_SWEEPS):
        rows, log_prior = _best_cuts(first, second, columns)
        columns, more = _best_cuts(second, first, rows)
        log_prior += more
    return rows, columns, log_prior


@vectorized
def plain_log_ratio(counts: Array, rows: Binning, columns: Binning) -> float:
    """Return the log likelihood ratio of a table against independence, which no evidence can exceed."""
    result = _times_log(total(rows.counts))
    for i in range(rows.counts.size):
        result -= _times_log(rows.counts[i])
        for j in range(columns.counts.size):
            result += _times_log(counts[i, j]) - (0.0 if i else _times_log(columns.counts[j]))
    return result


@allocating
def _best_cuts(axis: Axis, other: Axis, others: Binning) -> tuple[Binning, float]:
    """Add cuts one by one, while the best gains more than it costs to say where it is and what it changes."""
    levels, width = axis.counts.size, others.counts.size
    finest = binned(axis, levels)
    if axis.is_label or levels == 2:
        return finest, 0.0
    running = counted(axis, finest, other, others)
    for level in range(1, levels):
        for j in range(width):
            running[level, j] += running[level - 1, j]
    starts_bin, cost, log_prior = np.zeros(levels, np.bool_), math.log(2 * levels), 0.0
    starts_bin[0] = True
    for _ in range(_MAX_CUTS):
        best, place, start = cost + (width - 1), 0, np.int64(0)
        while start < levels:
            stop = start + 1
            while stop < levels and not starts_bin[stop]:
                stop += 1
            whole = _log_likelihood(running, start, stop)
            for level in range(start + 1, stop):
                gain = _log_likelihood(running, start, level) + _log_likelihood(running, level, stop) - whole
                if gain > best:
                    best, place = gain, level
            start = stop
        if not place:
            break
        starts_bin[place], log_prior = True, log_prior - cost
    return cut(axis, starts_bin), log_prior


@vectorized
def _log_likelihood(running: Array, start: int, stop: int) -> float:
    result = rows = 0.0
    for j in range(running.shape[1]):
        count = running[stop - 1, j] - (running[start - 1, j] if start else 0.0)
        result, rows = result + _times_log(count), rows + count
    return result - _times_log(rows)


@vectorized
def _times_log(count: float) -> float:
    return _TIMES_LOG[int(count)] if count < _TIMES_LOG.size else count * math.log(count)
