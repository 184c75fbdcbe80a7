"""Draws latent normals given points and intervals of others."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, kernel
from gpms.numerics import factorize, truncated_normal
from gpms.sparse_factors.conditioning import (
    MAX_PASSES,
    Belief,
    LinearGaussian,
    absorb,
    combine,
    new_belief,
    observe_intervals,
    observe_points,
    project,
    same_box,
)
from ppl.plugin import Array

# A draw starts from the approximation, which has nearly the right mean and covariance, so few sweeps are
# needed to give it the right shape too. With one interval, the first is exact.
_GIBBS_SWEEPS = 4
# A normal is also moved together with the others if they leave it less than this share of its variance.
# A judgment that trades time against mixing; it was checked against quadrature, but not tuned.
_TIED_SHARE = 0.25


class _Marginals(NamedTuple):
    """The normal of each interval given only the points of a box."""

    means: Array  # (m,)
    variances: Array  # (m,)
    gains: Array  # (m, r): its covariance with the state
    slopes: Array  # (m,): work space


def simulate_normals(model: LinearGaussian, low: Array, high: Array, targets: Array, rng: Generator) -> Array:
    """Draw the observations numbered in `targets` given each row of boxes, (rows, m), as (targets, rows)."""
    size, observations = len(model.covariance), len(model.noise)
    result = np.empty((targets.size, len(low)))
    roots, states = np.empty((2, size, size)), np.empty((3, size))
    gains, normals = np.empty((observations, size)), np.empty(observations)
    low, high = np.ascontiguousarray(low), np.ascontiguousarray(high)
    belief = new_belief(size, observations)
    marginals = _Marginals(*(np.empty_like(like) for like in (normals, normals, gains, normals)))
    _simulate(model, low, high, targets, belief, marginals, roots, states, gains, normals, rng, result)
    return result


@kernel
def _simulate(
    model: LinearGaussian,
    low: Array,
    high: Array,
    targets: Array,
    belief: Belief,
    marginals: _Marginals,
    roots: Array,
    states: Array,
    gains: Array,
    normals: Array,
    rng: Generator,
    result: Array,
) -> None:
    """For each row: start the intervals' normals z, run Gibbs on them with s integrated out, and draw s.

    Given z, s has a fixed covariance and the mean `belief.mean + Σ gains_j z_j`.
    """
    loadings, approximate_mean, state, center = model.loadings, states[0], states[1], states[2]
    for i in range(len(low)):
        if not (i and same_box(low, high, i)):
            observe_points(model, low[i], high[i], belief)
            _set_marginals(model, low[i], high[i], belief, marginals)
            observe_intervals(model, low[i], high[i], MAX_PASSES, belief)
            _cholesky(belief.covariance, roots[0])
            for k in range(state.size):
                approximate_mean[k] = belief.mean[k]
            _sites_to_points(model, low[i], high[i], belief, gains)
            _cholesky(belief.covariance, roots[1])
        _draw_normal(approximate_mean, roots[0], rng, state)
        for sweep in range(_GIBBS_SWEEPS + 1):
            if not sweep or _move_tied_normals(model, low[i], high[i], marginals, gains, normals, rng):
                for k in range(state.size):
                    center[k] = belief.mean[k]
                for j in range(normals.size if sweep else 0):
                    if low[i, j] < high[i, j]:
                        for k in range(state.size):
                            center[k] += gains[j, k] * normals[j]
            for j in range(normals.size):
                if not low[i, j] < high[i, j]:
                    continue
                mean, sd, old = combine(loadings, j, state), math.sqrt(model.noise[j]), 0.0
                if sweep:
                    old, rest = normals[j], max(1 - combine(loadings, j, gains[j]), 1e-12)
                    mean, sd = old + (combine(loadings, j, center) - old) / rest, sd / math.sqrt(rest)
                normals[j] = mean + sd * truncated_normal(
                    (low[i, j] - mean) / sd, (high[i, j] - mean) / sd, rng
                )
                for k in range(state.size):
                    center[k] += gains[j, k] * (normals[j] - old)
        _draw_normal(center, roots[1], rng, state)
        for place, j in enumerate(targets):
            result[place, i] = combine(loadings, j, state) + math.sqrt(model.noise[j]) * rng.standard_normal()


@helper
def _set_marginals(
    model: LinearGaussian, low: Array, high: Array, belief: Belief, marginals: _Marginals
) -> None:
    for j in range(low.size):
        if low[j] < high[j]:
            marginals.means[j], variance = project(model.loadings, j, belief)
            marginals.variances[j] = variance + model.noise[j]
            for k in range(belief.gain.size):
                marginals.gains[j, k] = belief.gain[k]


@helper
def _move_tied_normals(
    model: LinearGaussian,
    low: Array,
    high: Array,
    marginals: _Marginals,
    gains: Array,
    normals: Array,
    rng: Generator,
) -> bool:
    """Draw each normal that others tie down, keeping their residuals on it. Return whether there was one.

    Near duplicates barely move one at a time. Each z_k - slope_k · z_j is independent of z_j, so given those,
    z_j has its marginal distribution, truncated so that every normal stays in its interval.
    """
    moved, slopes = False, marginals.slopes
    for j in range(low.size):
        if not low[j] < high[j]:
            continue
        variance = marginals.variances[j]
        if model.noise[j] > _TIED_SHARE * variance * (1 - combine(model.loadings, j, gains[j])):
            continue
        back, forth = -np.inf, np.inf
        for k in range(low.size):
            slopes[k] = 0.0
            if low[k] < high[k]:
                slopes[k] = 1.0 if k == j else combine(model.loadings, k, marginals.gains[j]) / variance
            if slopes[k] != 0:
                one, other = (low[k] - normals[k]) / slopes[k], (high[k] - normals[k]) / slopes[k]
                back, forth = max(back, min(one, other)), min(forth, max(one, other))
        if back < forth:
            offset, sd = normals[j] - marginals.means[j], math.sqrt(variance)
            step = sd * truncated_normal((offset + back) / sd, (offset + forth) / sd, rng) - offset
            for k in range(low.size):
                normals[k] += slopes[k] * step
            moved = True
    return moved


@helper
def _sites_to_points(model: LinearGaussian, low: Array, high: Array, belief: Belief, gains: Array) -> None:
    """Replace each interval's site by a point at 0, and set `gains[j]` to how the mean moves with it."""
    for j in range(low.size):
        if low[j] < high[j]:
            mean, variance = project(model.loadings, j, belief)
            absorb(
                belief,
                belief.mean.size,
                mean,
                variance,
                1 / model.noise[j] - belief.precisions[j],
                -belief.shifts[j],
            )
    for j in range(low.size):
        if low[j] < high[j]:
            project(model.loadings, j, belief)
            for k in range(belief.gain.size):
                gains[j, k] = belief.gain[k] / model.noise[j]


@helper
def _cholesky(matrix: Array, root: Array) -> None:
    for k in range(len(matrix)):
        for other in range(k + 1):
            root[k, other] = matrix[k, other]
    factorize(root, len(root))


@helper
def _draw_normal(mean: Array, root: Array, rng: Generator, result: Array) -> None:
    for k in range(mean.size):
        result[k] = rng.standard_normal()
    for k in range(mean.size - 1, -1, -1):
        total = mean[k]
        for other in range(k + 1):
            total += root[k, other] * result[other]
        result[k] = total
