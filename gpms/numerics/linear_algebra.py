"""Cholesky factorization and triangular solves, for small matrices inside kernels."""

import math

from gpms.compiled import helper, inlined, kernel
from ppl.plugin import Array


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
