"""Probabilities, quantiles and draws of truncated and bivariate standard normals, inside kernels."""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.numerics import simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@helper
def _log_cdf(x: float) -> float:
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    inverse = 1 / (x * x)  # erfc underflows from here on, and Mills's series takes over
    return -0.5 * x * x - math.log(-x) - LOG_SQRT_2PI + math.log1p(inverse * (3 * inverse - 1))


@helper
def log_normal_mass(low: float, high: float) -> float:
    """Return log P(low < Z < high) for a standard normal Z, however far out or narrow the interval."""
    if low + high > 0:
        low, high = -high, -low
    if high - low < 1e-6:
        return math.log(max(high - low, 1e-300)) - (low + high) ** 2 / 8 - LOG_SQRT_2PI
    upper = _log_cdf(high)
    return upper + math.log(max(-math.expm1(_log_cdf(low) - upper), 1e-300))


@helper
def normal_quantile_between(low: float, high: float, share: float) -> float:
    """Return the quantile at probability `share` of a standard normal truncated to (low, high)."""
    sign = 1.0
    if low + high > 0:  # Φ is precise only in its lower tail
        low, high, share, sign = -high, -low, 1 - share, -1.0
    share = min(max(share, 1e-16), 1 - 1e-16)
    upper = _log_cdf(high)
    target = upper + math.log(share + (1 - share) * math.exp(_log_cdf(low) - upper))
    side = 1.0
    if target > -math.log(2):
        target, side = math.log(-math.expm1(target)), -1.0
    # Newton's method on the concave log Φ, from the leading terms of its tail.
    x = -math.sqrt(max(-2 * target - math.log(1 - 4 * math.pi * target) + 0.88, 0.0))
    for _ in range(8 if x > -1e4 else 0):
        value = _log_cdf(x)
        step = (value - target) * math.exp(value + 0.5 * x * x + LOG_SQRT_2PI)
        x -= step
        if abs(step) < 1e-4:
            break
    return sign * min(max(side * x, low), high)


@helper
def normal_cdf(x: float) -> float:
    """Return Φ(x)."""
    return 0.5 * math.erfc(-x / math.sqrt(2))


@inlined
def truncated_normal(low: float, high: float, rng: Generator) -> float:
    """Draw a standard normal within (low, high) by rejection, with the proposals of Robert (1995)."""
    sign = 1.0
    if low + high < 0:
        low, high, sign = -high, -low, -1.0
    nearest = max(low, 0.0)
    if not (high - low) * (nearest + 1) > 2.0:  # the density changes little across the interval
        while True:
            x = low + (high - low) * rng.random()
            if not 2 * rng.standard_exponential() < (x - nearest) * (x + nearest):
                return sign * x
    if low < 0.3:
        while True:
            x = rng.standard_normal()
            x = abs(x) if low > 0 else x
            if low < x < high:
                return sign * x
    rate = (low + math.hypot(low, 2.0)) / 2
    while True:
        x = low + rng.standard_exponential() / rate
        if x <= high and 2 * rng.standard_exponential() >= (x - rate) ** 2:
            return sign * x


# Gauss-Legendre rules on (0, 1) for correlations up to each limit. The stronger ones need more nodes.
_CORRELATION_LIMITS = np.array([0.3, 0.75, 0.95])
_RULE_STARTS = np.cumsum([0, 3, 7, 16, 48])
MAX_NODES = int(np.diff(_RULE_STARTS).max())
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(n) for n in np.diff(_RULE_STARTS)])


@inlined
def _rule(correlation: float) -> tuple[int, int]:
    """Return where the nodes for this correlation start and end."""
    rule = 0
    for limit in _CORRELATION_LIMITS:
        rule += abs(correlation) > limit
    return _RULE_STARTS[rule], _RULE_STARTS[rule + 1]


@inlined
def _excess_density(x: float, y: float, sine: float) -> float:
    """Return the derivative of 2π Φ₂(x, y; sin θ) in θ (Drezner and Wesolowsky 1990)."""
    if math.isinf(x) or math.isinf(y):
        return 0.0
    return math.exp((x * y * sine - 0.5 * (x * x + y * y)) / (1 - sine * sine))


@inlined
def excess_rule(correlation: float, rule: Array) -> int:
    """Fill `rule`, (3, MAX_NODES), for `bivariate_excess` at this correlation. Return the number of nodes."""
    angle, (start, end) = math.asin(correlation), _rule(correlation)
    for node in range(end - start):
        sine = math.sin(angle * (_NODES[start + node] + 1) / 2)
        rule[0, node], rule[1, node] = sine / (1 - sine * sine), 0.5 / (1 - sine * sine)
        rule[2, node] = _WEIGHTS[start + node] * angle / (4 * math.pi)
    return end - start


@inlined
def bivariate_excess(x: float, ys: Array, count: int, rule: Array, nodes: int, result: Array) -> None:
    """Set `result[b]` to Φ₂(x, ys[b]) - Φ(x) Φ(ys[b]) for b < count, where Φ₂ is the bivariate normal cdf.

    Those ys must be finite. Both arrays need room for whole vectors.
    """
    for b in range(0, count, WIDTH):
        y, total = load(ys, b), simd.repeat(0.0)
        for node in range(0 if math.isinf(x) else nodes):
            total += simd.exp(y * (x * rule[0, node]) - (y * y + x * x) * rule[1, node]) * rule[2, node]
        store(result, b, total)


@helper
def rectangle_probability(
    x_low: float, x_high: float, y_low: float, y_high: float, correlation: float
) -> float:
    """Return the probability that two standard normals with this correlation fall in a rectangle."""
    angle, (start, end) = math.asin(correlation), _rule(correlation)
    total = math.exp(log_normal_mass(x_low, x_high) + log_normal_mass(y_low, y_high))
    for node in range(start, end):
        sine, weight = math.sin(angle * (_NODES[node] + 1) / 2), _WEIGHTS[node] * angle / (4 * math.pi)
        total += weight * (_excess_density(x_high, y_high, sine) - _excess_density(x_high, y_low, sine))
        total -= weight * (_excess_density(x_low, y_high, sine) - _excess_density(x_low, y_low, sine))
    return total
