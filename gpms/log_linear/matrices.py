"""The few operations on small dense matrices that the kernels need. Each is compiled once."""

import math

import numpy as np

from gpms.compiled import allocating, vectorized
from ppl.plugin import Array


@vectorized
def total(values: Array) -> float:
    """Return the sum of a vector."""
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@allocating
def product(first: Array, second: Array) -> Array:
    """Return first @ second.T."""
    return np.dot(first, second.T)


@allocating
def transposed(matrix: Array) -> Array:
    """Return a copy of matrix.T."""
    result = np.empty((matrix.shape[1], len(matrix)))
    for i in range(len(matrix)):
        for j in range(len(result)):
            result[j, i] = matrix[i, j]
    return result


@allocating
def factor(matrix: Array) -> float:
    """Replace M's lower triangle by its Cholesky factor, with the diagonal inverted. Return log |M| / 2."""
    log_root = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            # Rounding can leave nothing of a pivot.
            matrix[i, j] = rest * matrix[j, j] if j < i else 1 / math.sqrt(max(rest, 1e-12 * matrix[i, i]))
        log_root -= math.log(matrix[i, i])
    return log_root


@allocating
def invert_root(matrix: Array) -> float:
    """Replace M by the lower triangular W for which WᵀW is its inverse. Return log |M| / 2."""
    size, log_root = len(matrix), factor(matrix)
    row = np.empty(size)
    for i in range(size):
        for j in range(size):
            row[j] = 0.0
        for k in range(i):
            scale = matrix[i, k] * matrix[i, i]
            for j in range(k + 1):
                row[j] -= scale * matrix[k, j]
        row[i] = matrix[i, i]
        for j in range(size):
            matrix[i, j] = row[j]
    return log_root
