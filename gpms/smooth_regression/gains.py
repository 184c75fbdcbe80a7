"""Scores the terms that wait to join a regression, by how much each would raise its evidence at the mode."""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, kernel, vectorized
from gpms.numerics import dot_between
from gpms.smooth_regression import newton
from gpms.smooth_regression.tiles import BLOCK, TILE_COLUMNS, TILE_ROWS, add_tile, evenly, invert_root, tiled
from ppl.plugin import Array

# A term is tried with priors under which its features would together explain this many nats. A judgment.
TRIED_SIGNALS = 4.0 ** np.arange(0, 7)


class _Terms(NamedTuple):
    """The terms to score. Those of the mean come first."""

    features: Array  # (features, rows), which may hold those of other terms too
    chosen: Array  # the places there of each term's features in turn
    sizes: Array  # (terms,)
    in_mean: int  # how many of the chosen features belong to the mean


class _Work(NamedTuple):
    overlaps: Array  # (features of the mean, β): with the active ones, weighted by the curvature
    whitened: Array  # (TILE_ROWS, β): those of one tile, in units of the active coefficients' posterior
    curvatures: Array  # (3, rows): that of the mean, and two for the spread
    scores: Array  # (chosen,)
    information: Array  # (chosen,): beyond what the active terms explain
    whole_information: Array  # (chosen,)


class Promise(NamedTuple):
    """What some waiting terms could do."""

    gains: Array  # (terms,): how much each could raise the log evidence
    variances: Array  # (terms,): the prior variance with which it would
    scores: Array  # (features,)
    information: Array  # (features,): with the active terms held as they are


def promised_gains(
    problem: newton.Problem, work: newton.Work, features: Array, chosen: Array, sizes: Array, in_mean: int
) -> Promise:
    """Score some terms. `work` is as `find_mode` left it. For the other arguments, see `_Terms`."""
    size, found = len(problem.means), np.empty((2, sizes.size))
    room = tiled(1, in_mean + TILE_ROWS, size)[0]
    own = _Work(
        room[TILE_ROWS:], room[:TILE_ROWS], np.empty((3, problem.low.size)), *np.empty((3, chosen.size))
    )
    _score_terms(problem, work, _Terms(features, chosen, sizes, in_mean), own, found)
    return Promise(found[0], found[1], own.scores, own.whole_information)


@kernel
def _score_terms(problem: newton.Problem, work: newton.Work, terms: _Terms, own: _Work, found: Array) -> None:
    rows, curvatures = work.rows, own.curvatures
    for i in range(problem.low.size):
        curvatures[0, i] = rows[newton.SHIFT_MEAN, i] ** 2
        # Squared scores stand for the spread's information, so that heavy tails do not pass for a pattern.
        curvatures[1, i] = rows[newton.SPREAD_SCORE, i] ** 2 / problem.weights[i]
        curvatures[2, i] = rows[newton.SHIFT_SPREAD, i] ** 2 + rows[newton.WIDEN_SPREAD, i] ** 2
    for j in range(terms.chosen.size):
        x, is_spread = terms.features[terms.chosen[j]], j >= terms.in_mean
        scores = rows[newton.SPREAD_SCORE if is_spread else newton.MEAN_SCORE]
        own.scores[j], own.information[j] = _sums(
            x, scores, curvatures[int(is_spread)], curvatures[2 * is_spread]
        )
        own.whole_information[j] = own.information[j]
    if terms.in_mean:
        _discount_overlaps(problem, work, terms, own)

    start = 0
    for term in range(terms.sizes.size):
        stop, total, found[0, term] = start + terms.sizes[term], 0.0, -np.inf
        for j in range(start, stop):
            total += own.information[j]
        for signal in TRIED_SIGNALS:
            variance, gain, widening = 2 * signal / max(total, 1e-9), 0.0, 1.0
            for j in range(start, stop):
                gain += own.scores[j] ** 2 * variance / (1 + variance * own.information[j])
                widening *= 1 + variance * own.information[j]
                if widening > 1e200:
                    gain, widening = gain - math.log(widening), 1.0
            gain = (gain - math.log(widening)) / 2
            if gain > found[0, term]:
                found[0, term], found[1, term] = gain, variance
        start = stop


@vectorized
def _sums(x: Array, scores: Array, curvatures: Array, other_curvatures: Array) -> tuple[float, float]:
    """Return a feature's score, and the larger of its informations under two curvatures."""
    score = one = other = 0.0
    for i in range(x.size):
        score += x[i] * scores[i]
        one, other = one + x[i] * x[i] * curvatures[i], other + x[i] * x[i] * other_curvatures[i]
    return score, max(one, other)


@helper
def _discount_overlaps(problem: newton.Problem, work: newton.Work, terms: _Terms, own: _Work) -> None:
    """Take from each feature's information what the active mean already explains."""
    (size, n), first, last = problem.means.shape, len(problem.low_hinges), terms.in_mean - 1
    block, chosen, stride = work.block, terms.chosen, own.overlaps.shape[1]
    for start in range(0, n, BLOCK):
        depth = min(BLOCK, n - start)
        for j in range(size):
            for k in range(depth):
                row = np.uint64(start + k)
                block[np.uint64(k), np.uint64(j)] = problem.means[np.uint64(j), row] * own.curvatures[0, row]
        for i in range(0, terms.in_mean, TILE_ROWS):
            starts = (
                chosen[i] * n + start,
                chosen[min(i + 1, last)] * n + start,
                chosen[min(i + 2, last)] * n + start,
                chosen[min(i + 3, last)] * n + start,
            )
            for j in range(0, size, TILE_COLUMNS):
                add_tile(
                    own.overlaps, i * stride + j, terms.features, starts, np.int64(1), block, j, depth, 1.0
                )

    root, inverse = work.factor, work.spare
    invert_root(work.hessian, first, work.vectors[newton.PRECISIONS, first : first + size], root, inverse)
    for i in range(size):
        for j in range(size):
            root[i, j] = inverse[j, i] if i <= j else 0.0
    for i in range(0, terms.in_mean, TILE_ROWS):
        for at in range(own.whitened.size):
            own.whitened.flat[at] = 0.0
        for j in range(0, size, TILE_COLUMNS):
            depth = min(j + TILE_COLUMNS, size)
            add_tile(
                own.whitened, j, own.overlaps, evenly(i * stride, stride), np.int64(1), root, j, depth, 1.0
            )
        for k in range(min(TILE_ROWS, terms.in_mean - i)):
            explained = dot_between(own.whitened, k * stride, own.whitened, k * stride, size)
            own.information[i + k] = max(own.information[i + k] - explained, 0.0)
