"""Conditions a Gaussian on noisy linear observations, each a point or an interval.

    s ~ N(0, covariance),    z_j = loadings_j · s + N(0, noise_j),    low_j ≤ z_j ≤ high_j

Points are exact Kalman updates, and so is the probability of one or two intervals. More intervals are
handled by expectation propagation (Minka 2001), in which a Gaussian site exp(-τ u² / 2 + ν u) on
u = loadings_j · s stands in for each of them.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, kernel
from gpms.numerics import LOG_SQRT_2PI, log_normal_mass, rectangle_probability
from gpms.sparse_factors.sparse import SparseRows, sparse_rows
from ppl.plugin import Array

MAX_PASSES = 12
_TOLERANCE = 1e-3  # a pass that changes the log probability by less is the last
_MIN_EXACT_PROBABILITY = 1e-7  # below this, a difference of bivariate cdfs has too few correct digits


class LinearGaussian(NamedTuple):
    """The model above, for m observations of a state of size r."""

    covariance: Array  # (r, r)
    loadings: SparseRows  # (m, r)
    noise: Array  # (m,)


class Belief(NamedTuple):
    """The Gaussian posterior of the state in one row, and the sites that it holds."""

    covariance: Array  # (r, r)
    mean: Array  # (r,)
    gain: Array  # (r,): the covariance of the state with the observation last projected
    precisions: Array  # (m,): τ
    shifts: Array  # (m,): ν


def linear_gaussian(loadings: Array, noise: Array) -> LinearGaussian:
    """Return the smallest model of latent normals with these dense loadings on standard normal factors."""
    loadings = loadings[:, loadings.any(axis=0)]
    if loadings.shape[1] < len(loadings):
        return LinearGaussian(np.eye(loadings.shape[1]), sparse_rows(loadings), noise.copy())
    # The state is the latent normals themselves with half of their noise, which keeps it of full rank.
    return LinearGaussian(
        loadings @ loadings.T + np.diag(noise / 2), sparse_rows(np.eye(len(noise))), noise / 2
    )


def new_belief(size: int, observations: int) -> Belief:
    """Return work space for a state of this size."""
    return Belief(
        np.empty((size, size)), np.empty(size), np.empty(size), np.empty(observations), np.empty(observations)
    )


def log_probabilities(model: LinearGaussian, low: Array, high: Array, passes: int = MAX_PASSES) -> Array:
    """Return the log density of each row of boxes, (rows, m). NaN leaves an observation out."""
    result = np.empty(len(low))
    belief = new_belief(len(model.covariance), len(model.noise))
    _log_probabilities(model, np.ascontiguousarray(low), np.ascontiguousarray(high), passes, belief, result)
    return result


@kernel
def _log_probabilities(
    model: LinearGaussian, low: Array, high: Array, passes: int, belief: Belief, result: Array
) -> None:
    for i in range(len(low)):
        if i and same_box(low, high, i):
            result[i] = result[i - 1]
            continue
        log_density = observe_points(model, low[i], high[i], belief)
        exact = _two_intervals(model, low[i], high[i], belief)
        if exact > _MIN_EXACT_PROBABILITY:
            result[i] = log_density + math.log(exact)
        else:
            result[i] = log_density + observe_intervals(model, low[i], high[i], passes, belief)


@helper
def same_box(low: Array, high: Array, i: int) -> bool:
    """Return whether row i of the boxes, (rows, m), equals the row before it."""
    for j in range(low.shape[1]):
        both_empty = math.isnan(low[i, j]) and math.isnan(low[i - 1, j])
        if not both_empty and (low[i, j] != low[i - 1, j] or high[i, j] != high[i - 1, j]):
            return False
    return True


@helper
def combine(loadings: SparseRows, j: int, vector: Array) -> float:
    """Return loadings_j · vector."""
    total = 0.0
    for a in range(loadings.starts[j], loadings.starts[j + 1]):
        total += loadings.values[a] * vector[loadings.places[a]]
    return total


@helper
def project(loadings: SparseRows, j: int, belief: Belief) -> tuple[float, float]:
    """Return the mean and variance of loadings_j · s, and leave its covariance with s in `belief.gain`."""
    gain = belief.gain
    for k in range(gain.size):
        gain[k] = 0.0
    for a in range(loadings.starts[j], loadings.starts[j + 1]):
        row, weight = belief.covariance[loadings.places[a]], loadings.values[a]
        for k in range(gain.size):
            gain[k] += weight * row[k]
    return combine(loadings, j, belief.mean), max(combine(loadings, j, gain), 0.0)


@helper
def absorb(belief: Belief, size: int, mean: float, variance: float, precision: float, shift: float) -> None:
    """Multiply the first `size` coordinates of the belief by a site on what was last projected."""
    gain, scale = belief.gain, 1 / (1 + precision * variance)
    for k in range(size):
        belief.mean[k] += gain[k] * (shift - precision * mean) * scale
        if gain[k] != 0:
            row, weight = belief.covariance[k], gain[k] * precision * scale
            for other in range(size):
                row[other] -= weight * gain[other]


@helper
def _log_site_mean(mean: float, variance: float, precision: float, shift: float) -> float:
    """Return log E exp(-precision · u² / 2 + shift · u), for u ~ N(mean, variance)."""
    scale = 1 + precision * variance
    return 0.5 * ((shift * (shift * variance + 2 * mean) - precision * mean * mean) / scale - math.log(scale))


@helper
def truncate(
    mean: float, variance: float, noise: float, low: float, high: float
) -> tuple[float, float, float]:
    """Return log P(low < u + noise < high) for u ~ N(mean, variance), and the matching site's τ and ν."""
    total = variance + noise
    sd = math.sqrt(total)
    a, b = (low - mean) / sd, (high - mean) / sd
    log_mass = log_normal_mass(a, b)
    if b - a < 1e-4:
        moved, narrowed = (a + b) / 2, 1.0
    else:
        at_a, at_b = (
            math.exp(-0.5 * a * a - LOG_SQRT_2PI - log_mass),
            math.exp(-0.5 * b * b - LOG_SQRT_2PI - log_mass),
        )
        moved = at_a - at_b
        narrowed = moved * moved - (a * at_a if at_a else 0.0) + (b * at_b if at_b else 0.0)
        if not (a <= moved <= b and narrowed <= 1):  # so far out that the digits are lost
            moved, narrowed = min(max(0.0, a), b), 1.0
        narrowed = max(narrowed, 0.0)
    rest = total - narrowed * variance
    return log_mass, narrowed / rest, (mean * narrowed + moved * sd) / rest


@helper
def observe_points(model: LinearGaussian, low: Array, high: Array, belief: Belief) -> float:
    """Set the belief to the posterior given the points of one box, (m,), and return their log density."""
    size = belief.mean.size
    for k in range(size):
        belief.mean[k] = 0.0
        for other in range(size):
            belief.covariance[k, other] = model.covariance[k, other]
    log_density = 0.0
    for j in range(low.size):
        belief.precisions[j] = belief.shifts[j] = 0.0
        if low[j] == high[j]:
            mean, variance = project(model.loadings, j, belief)
            total = variance + model.noise[j]
            log_density -= 0.5 * ((low[j] - mean) ** 2 / total + math.log(total)) + LOG_SQRT_2PI
            belief.precisions[j], belief.shifts[j] = 1 / model.noise[j], low[j] / model.noise[j]
            absorb(belief, size, mean, variance, belief.precisions[j], belief.shifts[j])
    return log_density


@helper
def observe_intervals(model: LinearGaussian, low: Array, high: Array, passes: int, belief: Belief) -> float:
    """Condition the belief on the intervals of one box, (m,), and return their log probability."""
    absorbed, log_probability = 0.0, np.inf
    for _ in range(passes):
        corrections, intervals = 0.0, 0
        for j in range(low.size):
            if not low[j] < high[j]:
                continue
            mean, variance = project(model.loadings, j, belief)
            without = 1 / max(1 - belief.precisions[j] * variance, 1e-12)
            cavity_mean, cavity_variance = (mean - belief.shifts[j] * variance) * without, variance * without
            log_mass, precision, shift = truncate(
                cavity_mean, cavity_variance, model.noise[j], low[j], high[j]
            )
            corrections += log_mass - _log_site_mean(cavity_mean, cavity_variance, precision, shift)
            more_precision, more_shift = precision - belief.precisions[j], shift - belief.shifts[j]
            absorbed += _log_site_mean(mean, variance, more_precision, more_shift)
            absorb(belief, belief.mean.size, mean, variance, more_precision, more_shift)
            belief.precisions[j], belief.shifts[j] = precision, shift
            intervals += 1
        change, log_probability = abs(absorbed + corrections - log_probability), absorbed + corrections
        if intervals < 2 or change < _TOLERANCE:
            break
    return log_probability


@helper
def _two_intervals(model: LinearGaussian, low: Array, high: Array, belief: Belief) -> float:
    """Return the probability of the box's intervals under the belief if there are just two, and else 0."""
    count = first = second = 0
    for j in range(low.size):
        if low[j] < high[j]:
            count, first, second = count + 1, second, j
    if count != 2:
        return 0.0
    x, x_variance = project(model.loadings, first, belief)
    y, y_variance = project(model.loadings, second, belief)
    x_sd, y_sd = math.sqrt(x_variance + model.noise[first]), math.sqrt(y_variance + model.noise[second])
    return rectangle_probability(
        (low[first] - x) / x_sd,
        (high[first] - x) / x_sd,
        (low[second] - y) / y_sd,
        (high[second] - y) / y_sd,
        combine(model.loadings, first, belief.gain) / (x_sd * y_sd),
    )
