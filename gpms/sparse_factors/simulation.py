"""Draws latent normals given points and intervals of others."""

import math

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


def simulate_normals(model: LinearGaussian, low: Array, high: Array, targets: Array, rng: Generator) -> Array:
    """Draw the observations numbered in `targets` given each row of boxes, (rows, m), as (targets, rows)."""
    size, observations = len(model.covariance), len(model.noise)
    result = np.empty((targets.size, len(low)))
    roots, states = np.empty((2, size, size)), np.empty((3, size))
    gains, normals = np.empty((observations, size)), np.empty(observations)
    low, high = np.ascontiguousarray(low), np.ascontiguousarray(high)
    _simulate(
        model, low, high, targets, new_belief(size, observations), roots, states, gains, normals, rng, result
    )
    return result


@kernel
def _simulate(
    model: LinearGaussian,
    low: Array,
    high: Array,
    targets: Array,
    belief: Belief,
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
            observe_intervals(model, low[i], high[i], MAX_PASSES, belief)
            _cholesky(belief.covariance, roots[0])
            for k in range(state.size):
                approximate_mean[k] = belief.mean[k]
            _sites_to_points(model, low[i], high[i], belief, gains)
            _cholesky(belief.covariance, roots[1])
        _draw_normal(approximate_mean, roots[0], rng, state)
        for k in range(state.size):
            center[k] = belief.mean[k]
        for sweep in range(_GIBBS_SWEEPS + 1):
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
