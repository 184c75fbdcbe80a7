"""Compiled Cholesky factorization, categorical draws and truncated normals, for this package's kernels."""

import math

import numpy as np

from gpms.compiled import helper, inlined, kernel
from ppl.plugin import Array

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@helper
def factorize(matrix: Array, size: int) -> float:
    """Overwrite the lower triangle of `matrix[:size, :size]` with its Cholesky factor L; return log |L|."""
    log_determinant = 0.0
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                # Rounding can leave nothing of the pivot of a collinear column.
                matrix[row, row] = math.sqrt(max(rest, 1e-15 * matrix[row, row]))
        log_determinant += math.log(matrix[row, row])
    return log_determinant


@kernel
def _factorize_each(matrices: Array) -> None:
    """Overwrite each of the matrices, (count, size, size), with its lower Cholesky factor."""
    for index in range(len(matrices)):
        factorize(matrices[index], matrices.shape[1])
        for row in range(matrices.shape[1]):
            for column in range(row):
                matrices[index, column, row] = 0.0


def cholesky(matrices: Array) -> Array:
    """Return the Cholesky factors of matrices, (count, size, size), reading only their lower triangles.

    Unlike LAPACK's routine, this survives collinear columns.
    """
    factors = matrices.copy()
    _factorize_each(factors)
    return factors


@inlined
def solve(factor: Array, vector: Array, size: int) -> float:
    """Overwrite `vector[:size]` with L⁻¹ vector; return its squared length."""
    squares = 0.0
    for row in range(size):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row, column] * vector[column]
        vector[row] = rest / factor[row, row]
        squares += vector[row] * vector[row]
    return squares


@inlined
def search(cumulative: Array, size: int, uniform: float) -> int:
    """Draw an index by the weights whose running sums are `cumulative[:size]`."""
    chosen = 0
    while chosen < size - 1 and cumulative[chosen] <= uniform * cumulative[size - 1]:
        chosen += 1
    return chosen


@helper
def accumulate(log_weights: Array, size: int) -> float:
    """Overwrite `log_weights[:size]` with the weights' scaled running sums; return the log of their sum."""
    largest = -np.inf
    for index in range(size):
        largest = max(largest, log_weights[index])
    total = 0.0
    for index in range(size):
        total += math.exp(log_weights[index] - largest)
        log_weights[index] = total
    return largest + math.log(total)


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
