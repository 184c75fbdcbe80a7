"""Cholesky factorization and triangular solves, for small matrices inside kernels."""

import math

import numpy as np

from gpms.compiled import helper, inlined, kernel
from gpms.numerics import simd
from gpms.numerics.simd import WIDTH, load
from ppl.plugin import Array


@inlined
def dot_between(first: Array, start: int, second: Array, other_start: int, count: int) -> float:
    """Return the dot product of `count` elements from `first.flat[start]` and `second.flat[other_start]` on.

    The arrays must be contiguous. On short stretches this beats the compiler's own SIMD loop.
    """
    totals, whole = simd.repeat(0.0), count // WIDTH * WIDTH
    for at in range(0, whole, WIDTH):
        totals += load(first, start + at) * load(second, other_start + at)
    total = simd.total(totals) if whole else 0.0
    for at in range(whole, count):
        total += first.flat[np.uint64(start + at)] * second.flat[np.uint64(other_start + at)]
    return total


@helper
def factorize(matrix: Array, size: int) -> float:
    """Overwrite the lower triangle of `matrix[:size, :size]` with its Cholesky factor L; return log |L|.

    The matrix must be contiguous.
    """
    log_determinant, stride = 0.0, matrix.shape[1]
    # Within a column no entry waits for another, which lets the processor work on several.
    for column in range(size):
        for row in range(column, size):
            rest = matrix[row, column] - dot_between(matrix, row * stride, matrix, column * stride, column)
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                # Rounding can leave nothing of the pivot of a collinear column.
                matrix[row, row] = math.sqrt(max(rest, 1e-15 * matrix[row, row]))
        log_determinant += math.log(matrix[column, column])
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
