"""Estimates the mutual information of pairs of columns in one view, from rows that all the pairs share.

With weights w, let q_k(x) = √w_k · p_k(x) / p(x). Then p(x, y) / (p(x) p(y)) = q(x) · q(y). A warp changes
no q, so rows are drawn and scored on the warped scale, and never turned into the data's units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, kernel
from gpms.mixture.predictive import MIN_SERIES_DOF, ColumnPredictive
from gpms.numerics import fill_normals, simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

_ROWS = 8 * WIDTH  # that are tabulated at once, so that the tables stay in the cache
_TINY = 1e-30


class _Parts(NamedTuple):
    """The predictives of the columns in each of K clusters."""

    students: Array  # (columns, 4, K), as in `RealPart`; NaN for a column with no real part
    starts: Array  # (columns + 1,): where each column's categories begin
    log_probabilities: Array  # (K, categories of all columns)
    running: Array  # the same shape: the running sums of each column's probabilities


class _Work(NamedTuple):
    """Work space for one batch of rows."""

    ratios: Array  # (columns, K, _ROWS): q, in single precision
    scores: Array  # (K, _ROWS)
    values: Array  # (_ROWS,): warped, and NaN where the category says all
    normals: Array  # (_ROWS,), in single precision
    indices: Array  # (2, _ROWS): the clusters, and the categories of one column


def sample_information(
    weights: Array, columns: Sequence[ColumnPredictive], first: Array, second: Array, n: int, rng: Generator
) -> tuple[Array, Array]:
    """Return the mean and the variance of each pair's log ratio over n rows. No column may hold counts."""
    count = weights.size
    absent, nothing = np.full((4, count), np.nan), np.empty((count, 0))
    logs = [one.categorical.log_probabilities if one.categorical else nothing for one in columns]
    parts = _Parts(
        np.array([one.real.students if one.real else absent for one in columns]),
        np.cumsum([0] + [table.shape[1] for table in logs]),
        np.concatenate(logs, axis=1),
        np.concatenate([one.categorical.running if one.categorical else nothing for one in columns], axis=1),
    )
    work = _Work(
        np.empty((len(columns), count, _ROWS), np.float32),
        np.empty((count, _ROWS)),
        np.empty(_ROWS),
        np.empty(_ROWS, np.float32),
        np.empty((2, _ROWS), np.int64),
    )
    sums, pairs = np.zeros((2, len(first))), np.array([first, second], np.int64)
    _add_log_ratios(weights / weights.sum(), parts, pairs, n, work, rng, sums)
    means = sums[0] / n
    return means, np.maximum(sums[1] / n - means**2, 0)


@kernel
def _add_log_ratios(
    weights: Array, parts: _Parts, pairs: Array, n: int, work: _Work, rng: Generator, sums: Array
) -> None:
    """Add the log ratios of `pairs`, (2, pairs), and their squares to `sums`, which has the same shape."""
    ratios, count = work.ratios, weights.size
    for start in range(0, n, _ROWS):
        for i in range(_ROWS):
            k, rest = 0, rng.random() - weights[0]
            while rest >= 0 and k < count - 1:
                k += 1
                rest -= weights[k]
            work.indices[0, i] = k
        for column in range(len(ratios)):
            _draw_cells(parts, column, work, rng)
            _tabulate(weights, parts, column, work)
        for pair in range(pairs.shape[1]):
            one, other = pairs[0, pair] * count * _ROWS, pairs[1, pair] * count * _ROWS
            totals = squares = simd.repeat(0.0)
            for i in range(0, _ROWS, 2 * WIDTH):
                low = high = simd.repeat(_TINY)  # two sums at once, since each step waits for the last
                for at in range(i, count * _ROWS, _ROWS):
                    low += load(ratios, one + at) * load(ratios, other + at)
                    high += load(ratios, one + at + WIDTH) * load(ratios, other + at + WIDTH)
                low = simd.keep_first(simd.log(low), n - start - i, 0.0)
                high = simd.keep_first(simd.log(high), n - start - i - WIDTH, 0.0)
                totals, squares = totals + low + high, squares + low * low + high * high
            sums[0, pair] += simd.total(totals)
            sums[1, pair] += simd.total(squares)


@helper
def _draw_cells(parts: _Parts, column: int, work: _Work, rng: Generator) -> None:
    """Draw one column's category and warped value in each row, from the row's cluster."""
    students, start, last = parts.students[column], parts.starts[column], parts.starts[column + 1] - 1
    has_real = not np.isnan(students[0, 0])
    if has_real:
        fill_normals(work.normals, rng)
    for i in range(_ROWS):
        k, code, high = work.indices[0, i], start, last
        threshold = rng.random() * parts.running[k, last] if start < last else 0.0
        while code < high:
            middle = (code + high) // 2
            code, high = (code, middle) if parts.running[k, middle] > threshold else (middle + 1, high)
        work.indices[1, i], work.values[i] = code, np.nan
        if has_real and code >= last:  # the last category stands for any value but the point masses
            t, dof = np.float64(work.normals[i]), students[2, k]
            if dof > MIN_SERIES_DOF:
                t += t * (t * t + 1) / (4 * dof)
            else:
                t *= np.sqrt(dof / (2 * rng.standard_gamma(dof / 2)))
            work.values[i] = students[0, k] + t / np.sqrt(students[1, k] * dof)


@helper
def _tabulate(weights: Array, parts: _Parts, column: int, work: _Work) -> None:
    """Fill one column's ratios q at the cells that were just drawn."""
    students, scores, count = parts.students[column], work.scores, weights.size
    has_categories = parts.starts[column] < parts.starts[column + 1]
    for i in range(0, _ROWS, WIDTH):
        x, top = load(work.values, i), simd.repeat(-np.inf)
        for k in range(count):
            score = simd.repeat(0.0)
            if not np.isnan(students[0, 0]):
                distance = x - students[0, k]
                falloff = simd.log(students[1, k] * distance * distance + 1.0) * ((students[2, k] + 1) / 2)
                score = simd.if_present(x, students[3, k] - falloff, 0.0)
            if has_categories:
                score += simd.gather(parts.log_probabilities, k * parts.starts[-1], work.indices, _ROWS + i)
            store(scores, k * _ROWS + i, score)
            top = simd.maximum(top, score)
        density = simd.repeat(0.0)
        for k in range(count):
            likelihood = simd.exp(load(scores, k * _ROWS + i) - top)
            store(scores, k * _ROWS + i, likelihood)
            density += likelihood * weights[k]
        scale = 1.0 / density
        for k in range(count):
            # Single precision is slow near its smallest numbers, so the ratios are kept above them.
            ratio = load(scores, k * _ROWS + i) * scale * np.sqrt(weights[k]) + _TINY
            store(work.ratios, (column * count + k) * _ROWS + i, ratio)
