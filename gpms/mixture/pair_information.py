"""Estimates the mutual information of pairs of columns in one view, from rows that all the pairs share.

With weights w, let q_k(x) = √w_k · p_k(x) / p(x). Then p(x, y) / (p(x) p(y)) = q(x) · q(y). A warp changes
no q, so rows are drawn and scored on the warped scale, and never turned into the data's units.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import for_one_call, helper, kernel
from gpms.mixture.predictive import MIN_SERIES_DOF
from gpms.mixture.sampled_view import ViewParameters
from gpms.numerics import fill_normals, simd
from gpms.numerics.simd import SINGLES_WIDTH, load_singles, store
from ppl.plugin import Array

_ROWS = 4 * SINGLES_WIDTH  # that are tabulated at once, so that the tables stay in the cache
_TINY = (
    1e-18  # single precision is slow near its smallest numbers, so a product of two ratios stays above them
)
_VALUES, _NORMALS, _FIRST_RATIOS = range(0, 3 * _ROWS, _ROWS)  # places in the work space


class _Question(NamedTuple):
    parts: Array  # (columns, 2): each column's real and categorical part in the view, or -1
    first: Array  # (pairs,): positions among the columns
    second: Array
    counts: Array  # (clusters,): how many rows to draw from each


def sample_information(
    view: ViewParameters, parts: Array, first: Array, second: Array, n: int, rng: Generator
) -> tuple[Array, Array]:
    """Return the mean and the variance of each pair's log ratio over n rows. No column may hold counts."""
    question = _Question(
        parts, np.array(first, np.int64), np.array(second, np.int64), rng.multinomial(n, view.weights)
    )
    work = np.empty(_FIRST_RATIOS + len(parts) * view.weights.size * _ROWS + SINGLES_WIDTH, np.float32)
    moments = np.zeros((2, len(first)))
    _average_log_ratios(view, question, work, np.empty((2, _ROWS), np.uint32), for_one_call(rng), moments)
    return moments[0], moments[1]


@kernel
def _average_log_ratios(
    view: ViewParameters, question: _Question, room: Array, indices: Array, rng: Generator, moments: Array
) -> None:
    """Set `moments`, which comes as zeros, (2, pairs), to the means and the variances of the log ratios.

    `room` holds a batch's warped values, its normals, and the ratios q as (columns, clusters, _ROWS).
    `indices` holds its clusters, and the categories of one column.
    """
    work = room[-np.int64(room.ctypes.data // 4) % SINGLES_WIDTH :]  # from the start of a cache line
    count, n = view.weights.size, 0
    for k in range(count):
        n += question.counts[k]
    k = used = 0
    for start in range(0, n, _ROWS):
        for i in range(_ROWS):
            while used == question.counts[k] and start + i < n:
                k, used = k + 1, 0
            indices[0, i], used = k, used + 1
        for column in range(len(question.parts)):
            real, code = question.parts[column, 0], question.parts[column, 1]
            _draw_cells(view, real, code, work, indices, rng)
            _tabulate(view, real, code, work, indices, _FIRST_RATIOS + column * count * _ROWS)
        for pair in range(question.first.size):
            one = _FIRST_RATIOS + question.first[pair] * count * _ROWS
            shift = (question.second[pair] - question.first[pair]) * count * _ROWS
            a = b = c = d = totals = squares = simd.repeat_single(0.0)
            for at in range(one, one + count * _ROWS, _ROWS):  # four sums, since each step waits for the last
                a += load_singles(work, at) * load_singles(work, at + shift)
                b += load_singles(work, at + SINGLES_WIDTH) * load_singles(work, at + shift + SINGLES_WIDTH)
                c += load_singles(work, at + 2 * SINGLES_WIDTH) * load_singles(
                    work, at + shift + 2 * SINGLES_WIDTH
                )
                d += load_singles(work, at + 3 * SINGLES_WIDTH) * load_singles(
                    work, at + shift + 3 * SINGLES_WIDTH
                )
            for vector, ratios in ((0, a), (1, b), (2, c), (3, d)):
                logs = simd.keep_first(simd.log(ratios), n - start - vector * SINGLES_WIDTH, 0.0)
                totals, squares = totals + logs, squares + logs * logs
            moments[0, pair] += simd.total(totals)
            moments[1, pair] += simd.total(squares)
    for pair in range(question.first.size):
        moments[0, pair] /= n
        moments[1, pair] = max(moments[1, pair] / n - moments[0, pair] ** 2, 0.0)


@helper
def _draw_cells(
    view: ViewParameters, real: int, code: int, work: Array, indices: Array, rng: Generator
) -> None:
    """Draw one column's category and warped value in each row, from the row's cluster."""
    start, last = (view.starts[code], view.starts[code + 1] - 1) if code >= 0 else (0, 0)
    for i in range(_ROWS if code >= 0 else 0):
        running, category, size = view.running[indices[0, i]], start, last + 1 - start
        threshold = rng.random() * running[last]
        while size > 1:
            category += size // 2 * (running[np.uint64(category + size // 2 - 1)] <= threshold)
            size -= size // 2
        indices[1, i] = category
    if real < 0:
        return
    students = view.students[real]
    fill_normals(work[_NORMALS : _NORMALS + _ROWS], rng)
    cluster, location, scale, dof = -1, 0.0, 0.0, 0.0
    for i in range(_ROWS):
        if indices[0, i] != cluster:
            cluster = int(np.int64(indices[0, i]))
            location, dof = students[0, cluster], students[2, cluster]
            scale = 1 / np.sqrt(students[1, cluster] * dof)
        t = np.float64(work[_NORMALS + i])
        if dof > MIN_SERIES_DOF:
            t += t * (t * t + 1) / (4 * dof)
        else:
            t *= np.sqrt(dof / (2 * rng.standard_gamma(dof / 2)))
        # The last category stands for any value but the point masses.
        work[_VALUES + i] = location + t * scale if code < 0 or indices[1, i] == last else np.nan


@helper
def _tabulate(view: ViewParameters, real: int, code: int, work: Array, indices: Array, first: int) -> None:
    """Write one column's ratios q, at the cells that were just drawn, to `work` from `first` on."""
    count = view.weights.size
    for k in range(count if code >= 0 else 0):
        for i in range(_ROWS):
            work[np.uint64(first + k * _ROWS + i)] = view.log_probabilities[k, indices[1, i]]
    for i in range(0, _ROWS, SINGLES_WIDTH):
        x, top = load_singles(work, _VALUES + i), simd.repeat_single(-np.inf)
        for k in range(count):
            at = first + k * _ROWS + i
            score = load_singles(work, at) if code >= 0 else simd.repeat_single(0.0)
            if real >= 0:
                students = view.students[real]
                distance = x - students[0, k]
                falloff = simd.log(students[1, k] * distance * distance + 1.0) * ((students[2, k] + 1) / 2)
                score += simd.if_present(x, students[3, k] - falloff, 0.0)
                store(work, at, score)
            top = simd.maximum(top, score)
        density = simd.repeat_single(_TINY * _TINY)
        for k in range(count):
            likelihood = simd.exp(load_singles(work, first + k * _ROWS + i) - top)
            store(work, first + k * _ROWS + i, likelihood)
            density += likelihood * view.weights[k]
        scale = 1.0 / density
        for k in range(count):
            at = first + k * _ROWS + i
            store(work, at, load_singles(work, at) * (scale * view.roots[k]) + _TINY)
