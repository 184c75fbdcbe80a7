"""The kernel that fits one regression: Newton's method on the coefficients, and their priors by the evidence.

The model is that (h(t) − x·β) exp(−z·γ) is standard normal, where h(t) = t + hinges(t)·α increases. A target
t is a point or an interval. The coefficients θ = (α, β, γ) fall into groups, each with a normal prior whose
variance follows MacKay's (1992) update.
"""

import math
from typing import NamedTuple

from gpms.compiled import helper, kernel, vectorized
from gpms.numerics import LOG_SQRT_2PI, dot_between, factorize, log_normal_mass
from ppl.plugin import Array

MAX_LOG_SCALE = 8.0  # keeps exp(z·γ) finite far from the data
_MAX_STEPS, _MAX_HALVINGS, _VARIANCE_UPDATES = 40, 12, 2
# The fit ends when a step would gain under half this many nats, far less than any choice turns on.
_SETTLED = 0.1
# Each straight piece of h counts as holding this many more rows, which keeps its slope above 0.
_BARRIER = 0.5
_JITTER = 1e-10  # keeps the Hessian positive definite through rounding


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
    root: Array  # (θ, θ): the posterior covariance is root @ root.T
    rows: Array  # (ROW_VALUES, rows): see the names below
    jacobian: Array  # (θ, rows)
    hessian: Array  # (θ, θ): of minus the log likelihood, by Gauss and Newton
    factor: Array  # (θ, θ)
    vectors: Array  # (4, θ)


# For each row: the log likelihood; its derivatives in x·β, z·γ and h at the two ends; and the square roots of
# its curvature as the target shifts and as it widens, each split likewise.
LOG_LIKELIHOOD, MEAN_SCORE, SPREAD_SCORE, _LOW_SCORE, _HIGH_SCORE = range(5)
SHIFT_MEAN, SHIFT_SPREAD, _SHIFT_LOW, _SHIFT_HIGH, WIDEN_SPREAD, _WIDEN_LOW, _WIDEN_HIGH = range(5, 12)
_LOW, _HIGH, _MEAN, _LOG_SCALE = range(12, 16)
ROW_VALUES = 16


@kernel
def find_mode(problem: Problem, prior: Prior, work: Work) -> None:
    """Move `work.theta` to the posterior mode, with the prior variances that maximize Laplace's evidence."""
    theta, step, trial = work.theta, work.vectors[1], work.vectors[2]
    log_likelihood = _evaluate(problem, theta, work.rows)
    for _ in range(_MAX_STEPS):
        _derivatives(problem, work)
        for _ in range(_VARIANCE_UPDATES):
            _newton_step(prior, work)
            _update_variances(prior, work)
        decrement = _newton_step(prior, work)
        before, length = log_likelihood + _log_prior(prior, theta), 1.0
        for _ in range(_MAX_HALVINGS):
            for j in range(theta.size):
                trial[j] = theta[j] + length * step[j]
            log_likelihood = _evaluate(problem, trial, work.rows)
            if log_likelihood + _log_prior(prior, trial) >= before:
                break
            length /= 2
        else:
            _evaluate(problem, theta, work.rows)
            return
        for j in range(theta.size):
            theta[j] = trial[j]
        if decrement < _SETTLED:
            return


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
def _fill_tile(vectors: Array, j: int, k: int, products: Array) -> None:
    """Set the dot products of two vectors from j with four from k. Together they read less memory."""
    last = len(vectors) - 1
    j1, k0, k1, k2, k3 = min(j + 1, last), min(k, last), min(k + 1, last), min(k + 2, last), min(k + 3, last)
    a, b, p, q, r, s = vectors[j], vectors[j1], vectors[k0], vectors[k1], vectors[k2], vectors[k3]
    ap = aq = ar = a_s = bp = bq = br = bs = 0.0
    for i in range(a.size):
        ap, aq, ar, a_s = ap + a[i] * p[i], aq + a[i] * q[i], ar + a[i] * r[i], a_s + a[i] * s[i]
        bp, bq, br, bs = bp + b[i] * p[i], bq + b[i] * q[i], br + b[i] * r[i], bs + b[i] * s[i]
    products[j, k0], products[j, k1], products[j, k2], products[j, k3] = ap, aq, ar, a_s
    products[j1, k0], products[j1, k1], products[j1, k2], products[j1, k3] = bp, bq, br, bs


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
        log_scale = min(max(rows[_LOG_SCALE, i], -MAX_LOG_SCALE), MAX_LOG_SCALE)
        sharpness = math.exp(-log_scale) if log_scale else 1.0
        low = (problem.low[i] + rows[_LOW, i] - rows[_MEAN, i]) * sharpness
        if problem.low[i] == problem.high[i]:
            _point(rows, i, low, 1 + rows[_HIGH, i], sharpness)
        else:
            _interval(
                rows, i, low, (problem.high[i] + rows[_HIGH, i] - rows[_MEAN, i]) * sharpness, sharpness
            )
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
    """Set `work.hessian`'s lower triangle, and the gradient in `work.vectors[0]`, from `work.rows`."""
    rows, jacobian, hessian, gradient = work.rows, work.jacobian, work.hessian, work.vectors[0]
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
    for j in range(0, size, 2):
        for k in range(0, j + 2, 4):
            _fill_tile(jacobian, j, k, hessian)
    for j in range(size):
        if j < hinges:
            _blend(lows[j], rows[_WIDEN_LOW], highs[j], rows[_WIDEN_HIGH], jacobian[j])
        elif j >= first_spread:
            _multiply(problem.spreads[j - first_spread], rows[WIDEN_SPREAD], jacobian[j])
        else:
            continue
        for k in range(j + 1):
            if not hinges <= k < first_spread:
                hessian[j, k] += _dot(jacobian[j], jacobian[k])
    for piece in range(len(problem.slopes)):
        slopes = problem.slopes[piece]
        slope = 1 + _dot(slopes, work.theta)
        for j in range(hinges):
            gradient[j] += _BARRIER * slopes[j] / slope
            for k in range(j + 1):
                hessian[j, k] += _BARRIER * slopes[j] * slopes[k] / slope**2


@helper
def _newton_step(prior: Prior, work: Work) -> float:
    """Set `work.root`, and the step in `work.vectors[1]`. Return the step's squared Mahalanobis length."""
    factor, root, size = work.factor, work.root, work.theta.size
    gradient, step, whitened = work.vectors[0], work.vectors[1], work.vectors[3]
    for group in range(prior.variances.size):
        for j in range(prior.starts[group], prior.starts[group + 1]):
            for k in range(j + 1):
                factor[j, k] = work.hessian[j, k]
            factor[j, j] += 1 / prior.variances[group] + _JITTER * factor[j, j]
            step[j] = gradient[j] - work.theta[j] / prior.variances[group]
    factorize(factor, size)
    for k in range(size):
        root[k, k] = scale = 1 / factor[k, k]
        for j in range(k):
            root[j, k] = -dot_between(factor, k * size + j, root, j * size + j, k - j) * scale
    _combine(root, step, 0, whitened)
    for j in range(size):
        step[j] = _dot(root[j], whitened)
    return _dot(whitened, whitened)


@helper
def _update_variances(prior: Prior, work: Work) -> None:
    """Set each variance to the group's sum of squares over the number of coefficients that the data fix."""
    for group in range(prior.variances.size):
        squares = determined = 0.0
        for j in range(prior.starts[group], prior.starts[group + 1]):
            squares += (work.theta[j] + work.vectors[1, j]) ** 2
            determined += 1 - _dot(work.root[j], work.root[j]) / prior.variances[group]
        variance = squares / max(determined, 1e-9)
        prior.variances[group] = min(max(variance, prior.floors[group]), prior.ceilings[group])


@helper
def _log_prior(prior: Prior, theta: Array) -> float:
    total = 0.0
    for group in range(prior.variances.size):
        for j in range(prior.starts[group], prior.starts[group + 1]):
            total -= theta[j] ** 2 / prior.variances[group] / 2
    return total
