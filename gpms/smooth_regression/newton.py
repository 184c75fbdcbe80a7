"""The kernel that fits one regression: Newton's method on the coefficients, and their priors by the evidence.

The model is that (h(t) − x·β) / σ is standard normal, where h(t) = t + hinges(t)·α increases, and σ is
exp(z·γ) but for a floor. A target t is a point or an interval. The coefficients θ = (α, β, γ) fall into
groups, each with a normal prior whose variance follows MacKay's (1992) update.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, kernel, pasted, vectorized
from gpms.numerics import LOG_SQRT_2PI, log_normal_mass
from gpms.smooth_regression.tiles import BLOCK, invert_root, set_gram, tiled
from ppl.plugin import Array

MAX_LOG_SCALE = 8.0  # keeps exp(z·γ) finite far from the data
# The least σ². Without it, rows that the inputs fix exactly would have no best spread. A judgment.
NOISE_FLOOR = 1e-4
_MAX_STEPS, _MAX_HALVINGS, _VARIANCE_UPDATES = 40, 12, 2
# A step's length is changed only by a factor between these. Judgments.
_MIN_STRETCH, _MAX_STRETCH = 1.25, 4.0
# The fit ends when a step would gain under half this many nats, far less than any choice turns on.
_SETTLED = 0.1
# Each straight piece of h counts as holding this many more rows, which keeps its slope above 0.
_BARRIER = 0.5


class Problem(NamedTuple):
    """The data of a regression."""

    low: Array  # (rows,): the ends of each target, which are equal for a point and may be infinite
    high: Array
    low_hinges: Array  # (α, rows): the hinges at `low`, or 0 if it is infinite
    high_hinges: Array  # (α, rows): the same at `high`, but for a point the hinges' slopes
    slopes: Array  # (pieces of h, α): the hinges' slopes in each piece
    means: Array  # (β, rows): x
    spreads: Array  # (γ, rows): z
    weights: Array  # (rows,): how many rows each stands for


class Prior(NamedTuple):
    """The variance of each group of coefficients, and the bounds within which it is chosen."""

    starts: Array  # (groups + 1,): where each group begins in θ
    variances: Array  # (groups,), updated in place
    floors: Array
    ceilings: Array


class Work(NamedTuple):
    """What the kernel works in, and leaves its results in."""

    theta: Array  # (θ,): the start, and then the mode
    rows: Array  # (_ROW_VALUES, rows): see the names below
    vectors: Array  # (_VECTORS, θ): likewise
    jacobian: Array  # (θ, rows)
    # The rest are padded by `tiled`.
    block: Array  # (BLOCK, θ)
    hessian: Array  # (θ, θ): the upper triangle of that of minus the log likelihood, by Gauss and Newton
    inverse: Array  # (θ, θ): the posterior covariance is inverse.T @ inverse
    factor: Array  # (θ, θ)
    spare: Array  # (θ, θ)


# For each row: the log likelihood; its derivatives in x·β, z·γ and h at the two ends; and the square roots of
# its curvature as the target shifts and as it widens, each split likewise.
LOG_LIKELIHOOD, MEAN_SCORE, SPREAD_SCORE, _LOW_SCORE, _HIGH_SCORE = range(5)
SHIFT_MEAN, SHIFT_SPREAD, _SHIFT_LOW, _SHIFT_HIGH, WIDEN_SPREAD, _WIDEN_LOW, _WIDEN_HIGH = range(5, 12)
_LOW, _HIGH, _MEAN, _LOG_SCALE = range(12, 16)
_ROW_VALUES = 16
# For each coefficient: its prior's precision, its posterior's variance, and what Newton's method needs.
PRECISIONS, VARIANCES, _GRADIENT, _STEP, _TRIAL, _VECTORS = range(6)


def allocate_work(theta: Array, rows: int) -> Work:
    """Return room for a fit to so many rows, which starts from `theta`."""
    size = theta.size
    arrays = np.empty((_ROW_VALUES, rows)), np.empty((_VECTORS, size)), np.empty((size, rows))
    return Work(theta, *arrays, *tiled(1, BLOCK, size), *tiled(4, size, size))


@kernel
def find_mode(problem: Problem, prior: Prior, work: Work) -> None:
    """Move `work.theta` to the posterior mode, with the prior variances that maximize Laplace's evidence."""
    log_likelihood = _evaluate(problem, work.theta, work.rows)
    for _ in range(_MAX_STEPS):
        _derivatives(problem, work)
        for _ in range(_VARIANCE_UPDATES):
            _newton_step(prior, work)
            _update_variances(prior, work)
        decrement = _newton_step(prior, work)
        log_likelihood, length = _move_along_step(problem, prior, work, log_likelihood, decrement)
        if decrement < _SETTLED or not length:
            return


@pasted
def _move_along_step(
    problem: Problem, prior: Prior, work: Work, log_likelihood: float, slope: float
) -> tuple[float, float]:
    """Move θ by a multiple of the step, and return the new log likelihood and that multiple.

    The Hessian is only approximate, so whole steps can swing to and fro, or crawl. A parabola through the
    first one that gains then gives a better length. `slope` is that of the log posterior along the step.
    """
    theta, step, trial = work.theta, work.vectors[_STEP], work.vectors[_TRIAL]
    before = log_likelihood + _log_prior(prior, theta)
    length, best_length, best_gain, is_last = 1.0, 0.0, 0.0, False
    for attempt in range(_MAX_HALVINGS + 2):
        for j in range(theta.size):
            trial[j] = theta[j] + length * step[j]
        log_likelihood = _evaluate(problem, trial, work.rows)
        gain = log_likelihood + _log_prior(prior, trial) - before
        if is_last or (best_length and gain >= best_gain):
            break
        if best_length or (attempt >= _MAX_HALVINGS and not gain >= 0):
            length, is_last = best_length, True
        elif gain >= 0:
            stretch = 0.5 / max(1 - gain / (slope * length + 1e-300), 0.5 / _MAX_STRETCH)
            if slope < _SETTLED or 1 / _MIN_STRETCH < stretch < _MIN_STRETCH or attempt >= _MAX_HALVINGS:
                break
            best_length, best_gain, length = length, gain, length * stretch
        else:
            length /= 2
    for j in range(theta.size):
        theta[j] = trial[j]
    return log_likelihood, length


@vectorized
def _combine(features: Array, theta: Array, offset: int, result: Array) -> None:
    for i in range(result.size):
        result[i] = 0.0
    for j in range(len(features)):
        coefficient = theta[offset + j]
        for i in range(result.size):
            result[i] += coefficient * features[j, i]


@vectorized
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@vectorized
def _blend(first: Array, first_weights: Array, second: Array, second_weights: Array, result: Array) -> None:
    for i in range(result.size):
        result[i] = first[i] * first_weights[i] + second[i] * second_weights[i]


@vectorized
def _multiply(first: Array, second: Array, result: Array) -> None:
    for i in range(result.size):
        result[i] = first[i] * second[i]


@helper
def _evaluate(problem: Problem, theta: Array, rows: Array) -> float:
    """Fill `rows` at θ, and return the log likelihood with the barrier, or -inf if h does not increase."""
    total, hinges = 0.0, len(problem.low_hinges)
    for piece in range(len(problem.slopes)):
        slope = 1 + _dot(problem.slopes[piece], theta)
        if not slope > 0:
            return -math.inf
        total += _BARRIER * math.log(slope)
    _combine(problem.low_hinges, theta, 0, rows[_LOW])
    _combine(problem.high_hinges, theta, 0, rows[_HIGH])
    _combine(problem.means, theta, hinges, rows[_MEAN])
    _combine(problem.spreads, theta, hinges + len(problem.means), rows[_LOG_SCALE])
    for i in range(problem.low.size):
        log_scale, sharpness, above_floor = rows[_LOG_SCALE, i], 1.0, 1.0
        if log_scale:
            variance = NOISE_FLOOR + (1 - NOISE_FLOOR) * math.exp(2 * min(log_scale, MAX_LOG_SCALE))
            sharpness = 1 / math.sqrt(variance)
            above_floor = (1 - NOISE_FLOOR / variance) * (log_scale < MAX_LOG_SCALE)  # d log σ / d z·γ
        low = (problem.low[i] + rows[_LOW, i] - rows[_MEAN, i]) * sharpness
        if problem.low[i] == problem.high[i]:
            _point(rows, i, low, 1 + rows[_HIGH, i], sharpness)
        else:
            _interval(
                rows, i, low, (problem.high[i] + rows[_HIGH, i] - rows[_MEAN, i]) * sharpness, sharpness
            )
        if log_scale:
            rows[SPREAD_SCORE, i] *= above_floor
            rows[SHIFT_SPREAD, i] *= above_floor
            rows[WIDEN_SPREAD, i] *= math.sqrt(above_floor * (2 - above_floor))  # with the floor's own bend
        weight = problem.weights[i]
        if weight != 1:
            for value in range(_LOW):
                rows[value, i] *= weight if value < SHIFT_MEAN else math.sqrt(weight)
        total += rows[LOG_LIKELIHOOD, i]
    return total


@helper
def _point(rows: Array, i: int, residual: float, slope: float, sharpness: float) -> None:
    rows[LOG_LIKELIHOOD, i] = math.log(slope * sharpness) - residual * residual / 2 - LOG_SQRT_2PI
    rows[MEAN_SCORE, i], rows[SPREAD_SCORE, i] = residual * sharpness, residual * residual - 1
    rows[_LOW_SCORE, i], rows[_HIGH_SCORE, i] = -residual * sharpness, 1 / slope
    rows[SHIFT_MEAN, i], rows[SHIFT_SPREAD, i] = -sharpness, -residual
    rows[_SHIFT_LOW, i], rows[_SHIFT_HIGH, i] = sharpness, 0.0
    rows[WIDEN_SPREAD, i], rows[_WIDEN_LOW, i], rows[_WIDEN_HIGH, i] = -1.0, 0.0, 1 / slope


@helper
def _interval(rows: Array, i: int, low: float, high: float, sharpness: float) -> None:
    log_mass = log_normal_mass(low, high)
    below = -math.exp(-low * low / 2 - LOG_SQRT_2PI - log_mass)  # the derivatives of log_mass in the ends
    above = math.exp(-high * high / 2 - LOG_SQRT_2PI - log_mass)
    low, high = (0.0 if math.isinf(low) else low), (0.0 if math.isinf(high) else high)
    both, moment = below + above, below * low + above * high
    # The 2 x 2 curvature in the ends is that of a shift about `share` of the way up, plus that of a widening.
    curvature = min(max(both * both + moment, 1e-12), 1.0)
    share = min(max(above * (both + high) / curvature, 0.0), 1.0)
    shift = math.sqrt(curvature)
    widen = math.sqrt(max(below * above * (below * high + above * low + low * high) / curvature, 0.0))
    rows[LOG_LIKELIHOOD, i] = log_mass
    rows[MEAN_SCORE, i], rows[SPREAD_SCORE, i] = -both * sharpness, -moment
    rows[_LOW_SCORE, i], rows[_HIGH_SCORE, i] = below * sharpness, above * sharpness
    rows[SHIFT_MEAN, i], rows[SHIFT_SPREAD, i] = -shift * sharpness, -shift * (low + share * (high - low))
    rows[_SHIFT_LOW, i], rows[_SHIFT_HIGH, i] = shift * sharpness * (1 - share), shift * sharpness * share
    rows[WIDEN_SPREAD, i] = -widen * (high - low)
    rows[_WIDEN_LOW, i], rows[_WIDEN_HIGH, i] = -widen * sharpness, widen * sharpness


@helper
def _derivatives(problem: Problem, work: Work) -> None:
    """Set the Hessian and the gradient from `work.rows`."""
    rows, jacobian, hessian, gradient = work.rows, work.jacobian, work.hessian, work.vectors[_GRADIENT]
    lows, highs, size = problem.low_hinges, problem.high_hinges, work.theta.size
    hinges, first_spread = len(lows), size - len(problem.spreads)
    for j in range(size):
        if j < hinges:
            gradient[j] = _dot(lows[j], rows[_LOW_SCORE]) + _dot(highs[j], rows[_HIGH_SCORE])
            _blend(lows[j], rows[_SHIFT_LOW], highs[j], rows[_SHIFT_HIGH], jacobian[j])
        elif j < first_spread:
            gradient[j] = _dot(problem.means[j - hinges], rows[MEAN_SCORE])
            _multiply(problem.means[j - hinges], rows[SHIFT_MEAN], jacobian[j])
        else:
            gradient[j] = _dot(problem.spreads[j - first_spread], rows[SPREAD_SCORE])
            _multiply(problem.spreads[j - first_spread], rows[SHIFT_SPREAD], jacobian[j])
    set_gram(jacobian, work.block, hessian)
    for j in range(size):
        if j < hinges:
            _blend(lows[j], rows[_WIDEN_LOW], highs[j], rows[_WIDEN_HIGH], jacobian[j])
        elif j >= first_spread:
            _multiply(problem.spreads[j - first_spread], rows[WIDEN_SPREAD], jacobian[j])
        else:
            continue
        for k in range(j + 1):
            if not hinges <= k < first_spread:
                hessian[k, j] += _dot(jacobian[j], jacobian[k])
    for piece in range(len(problem.slopes)):
        slopes = problem.slopes[piece]
        slope = 1 + _dot(slopes, work.theta)
        for j in range(hinges):
            gradient[j] += _BARRIER * slopes[j] / slope
            for k in range(j + 1):
                hessian[k, j] += _BARRIER * slopes[j] * slopes[k] / slope**2


@helper
def _newton_step(prior: Prior, work: Work) -> float:
    """Set the step and the posterior covariance. Return the step's squared Mahalanobis length."""
    vectors, size = work.vectors, work.theta.size
    precisions, variances, step, gradient = (
        vectors[PRECISIONS],
        vectors[VARIANCES],
        vectors[_STEP],
        vectors[_TRIAL],
    )
    for group in range(prior.variances.size):
        for j in range(prior.starts[group], prior.starts[group + 1]):
            precisions[j] = 1 / prior.variances[group]
            gradient[j] = vectors[_GRADIENT, j] - work.theta[j] * precisions[j]
            step[j] = variances[j] = 0.0
    invert_root(work.hessian, np.int64(0), precisions, work.factor, work.inverse)
    length = 0.0
    for k in range(size):
        row = work.inverse[k, : k + 1]
        whitened = _dot(row, gradient)
        for j in range(row.size):
            step[j] += whitened * row[j]
            variances[j] += row[j] * row[j]
        length += whitened * whitened
    return length


@helper
def _update_variances(prior: Prior, work: Work) -> None:
    """Set each variance to the group's sum of squares over the number of coefficients that the data fix."""
    for group in range(prior.variances.size):
        squares = determined = 0.0
        for j in range(prior.starts[group], prior.starts[group + 1]):
            squares += (work.theta[j] + work.vectors[_STEP, j]) ** 2
            determined += 1 - work.vectors[VARIANCES, j] / prior.variances[group]
        variance = squares / max(determined, 1e-9)
        prior.variances[group] = min(max(variance, prior.floors[group]), prior.ceilings[group])


@helper
def _log_prior(prior: Prior, theta: Array) -> float:
    total = 0.0
    for group in range(prior.variances.size):
        for j in range(prior.starts[group], prior.starts[group + 1]):
            total -= theta[j] ** 2 / prior.variances[group] / 2
    return total
