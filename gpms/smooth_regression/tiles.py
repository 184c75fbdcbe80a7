"""Matrix products and Cholesky factors for the regressions' kernels, a tile of 4 × 16 entries at a time.

A tile stays in registers while its sums run, which makes this several times as fast as dot products.
"""

import math

import numpy as np
from llvmlite.binding import get_host_cpu_features

from gpms.compiled import helper, inlined
from gpms.numerics import aligned, simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

TILE_ROWS, TILE_COLUMNS = 4, 2 * WIDTH
BLOCK = 64  # rows of the table that are multiplied at once, so that they stay in the cache
_JITTER = 1e-10  # keeps a matrix positive definite through rounding
# Without AVX-512 a whole tile would spill to memory, so its halves are summed in turn, to the same result.
_FITS_IN_REGISTERS = bool(get_host_cpu_features().get("avx512f"))


def tiled(count: int, rows: int, columns: int) -> Array:
    """Return `count` matrices of zeros, with room for whole tiles over so many rows and columns."""
    # The extra vector keeps a row's length from a power of two, which would crowd a few places in the cache.
    return aligned((count, rows + -rows % TILE_ROWS, columns + -columns % TILE_COLUMNS + WIDTH), fill=0)


@helper
def add_tile(
    result: Array,
    at: int,
    left: Array,
    starts: tuple[int, int, int, int],
    step: int,
    right: Array,
    right_at: int,
    depth: int,
    sign: float,
) -> None:
    """Add sign × L R to the tile that begins at `result.flat[at]`.

    Row i of L is `depth` entries of `left.flat`, `step` apart, from `starts[i]` on. R is as many rows of
    `right`, from `right.flat[right_at]` on.
    """
    for half in range(0, TILE_COLUMNS, TILE_COLUMNS if _FITS_IN_REGISTERS else WIDTH):
        a = a2 = b = b2 = c = c2 = d = d2 = simd.repeat(0.0)
        for k in range(depth):
            place = right_at + half + k * right.shape[1]
            near, far = load(right, place), load(right, place + WIDTH * _FITS_IN_REGISTERS)
            x, y = left.flat[np.uint64(starts[0] + k * step)], left.flat[np.uint64(starts[1] + k * step)]
            a, a2, b, b2 = a + near * x, a2 + far * x, b + near * y, b2 + far * y
            x, y = left.flat[np.uint64(starts[2] + k * step)], left.flat[np.uint64(starts[3] + k * step)]
            c, c2, d, d2 = c + near * x, c2 + far * x, d + near * y, d2 + far * y
        place = at + half
        for near, far in ((a, a2), (b, b2), (c, c2), (d, d2)):
            store(result, place, load(result, place) + near * sign)
            if _FITS_IN_REGISTERS:  # otherwise the compiler drops all work on `far`
                store(result, place + WIDTH, load(result, place + WIDTH) + far * sign)
            place += result.shape[1]


@inlined
def evenly(first: int, step: int) -> tuple[int, int, int, int]:
    """Return the `starts` of `add_tile` for rows that are `step` apart."""
    return first, first + step, first + 2 * step, first + 3 * step


@helper
def set_gram(vectors: Array, block: Array, result: Array) -> None:
    """Set the upper triangle of `result` to the dot products of `vectors`, (size, rows).

    `block` is scratch space for BLOCK rows. It and `result` come from `tiled`.
    """
    size, stride = len(vectors), result.shape[1]
    for at in range(0, result.size, WIDTH):
        store(result, at, simd.repeat(0.0))
    for first in range(0, vectors.shape[1], BLOCK):
        depth = min(BLOCK, vectors.shape[1] - first)
        for j in range(size):
            for k in range(depth):
                block[np.uint64(k), np.uint64(j)] = vectors[np.uint64(j), np.uint64(first + k)]
        for j in range(0, size, TILE_COLUMNS):
            for i in range(0, min(j + TILE_COLUMNS, size), TILE_ROWS):
                add_tile(result, i * stride + j, block, evenly(i, 1), stride, block, j, depth, 1.0)


@helper
def invert_root(matrix: Array, first: int, diagonal: Array, factor: Array, inverse: Array) -> None:
    """Set `inverse` to the lower triangular W for which WᵀW = (M + diag(`diagonal`))⁻¹.

    M is the block of `matrix` that begins at (first, first), of which only the upper triangle is read.
    `factor` is left holding the upper Cholesky factor. It and `inverse` come from `tiled`, with one shape.
    """
    size, stride = diagonal.size, factor.shape[1]
    for i in range(0, size, TILE_ROWS):
        end, own = min(i + TILE_ROWS, size), i // TILE_COLUMNS * TILE_COLUMNS
        for row in range(i, end):
            for j in range(own, size):
                factor[row, np.uint64(j)] = matrix[first + row, np.uint64(first + j)]
            factor[row, row] += diagonal[row] + _JITTER * factor[row, row]
            for j in range(0, own + TILE_COLUMNS, WIDTH):
                store(inverse, row * stride + j, simd.repeat(0.0))
            inverse[row, row] = 1.0
        for j in range(own, size, TILE_COLUMNS):
            add_tile(factor, i * stride + j, factor, evenly(i, 1), stride, factor, j, i, -1.0)
        for j in range(0, i, TILE_COLUMNS):
            starts = evenly(j * stride + i, 1)
            add_tile(inverse, i * stride + j, factor, starts, stride, inverse, j * stride + j, i - j, -1.0)
        for row in range(i, end):
            pivot = factor[row, row]
            for earlier in range(i, row):
                pivot -= factor[earlier, row] ** 2
            # Rounding can leave nothing of the pivot of a collinear column.
            scale = 1 / math.sqrt(max(pivot, 1e-15 * (matrix[first + row, first + row] + diagonal[row])))
            _finish_row(factor, i, row, scale, inverse, 0, row + 1)
            _finish_row(factor, i, row, scale, factor, row // WIDTH * WIDTH, size)


@inlined
def _finish_row(
    factor: Array, first: int, row: int, scale: float, matrix: Array, start: int, end: int
) -> None:
    """Subtract from a row of `matrix` its share of the tile's earlier rows, and scale it."""
    for j in range(start, end, WIDTH):
        rest = load(matrix, row * matrix.shape[1] + j)
        for earlier in range(first, row):
            rest -= load(matrix, earlier * matrix.shape[1] + j) * factor[earlier, row]
        store(matrix, row * matrix.shape[1] + j, rest * scale)
