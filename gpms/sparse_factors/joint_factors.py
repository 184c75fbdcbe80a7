"""The Gibbs move that draws all the factors of a row at once, for a SIMD vector of rows side by side.

    f ~ N(A⁻¹ Λ' Ψ⁻¹ (z - μ), A⁻¹),  where A = I + Λ' Ψ⁻¹ Λ over the row's observed latent normals

Rows are sorted by their pattern of empty cells, so most vectors can keep the last one's Cholesky factors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.numerics import fill_normals, simd
from gpms.numerics.simd import WIDTH, load, store
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.sparse import SparseRows, sparse_rows
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array


class _FactorWorkspace(NamedTuple):
    """Work space for K factors. The last axis of each array holds the rows of one vector."""

    roots: Array  # (K, K, WIDTH): the Cholesky factors of A, with the reciprocals of their diagonals
    steps: Array  # (K, WIDTH)
    normals: Array  # (K × WIDTH,), in single precision
    padded: Array  # (WIDTH,): for the last rows, which do not fill a vector


def move_factors_jointly(chain: FactorChain, table: LatentTable, rng: Generator) -> None:
    """Draw the factors of each row from their joint conditional, and keep the residuals up to date."""
    used = np.flatnonzero(chain.sizes)
    work = _FactorWorkspace(
        np.empty((used.size, used.size, WIDTH)),
        np.empty((used.size, WIDTH)),
        np.empty(used.size * WIDTH, np.float32),
        np.zeros(WIDTH),
    )
    _draw(chain, used, sparse_rows(chain.loadings[:, used]), table.observed, table.new_pattern, work, rng)


@kernel
def _draw(
    chain: FactorChain,
    used: Array,
    loadings: SparseRows,
    observed: Array,
    new_pattern: Array,
    work: _FactorWorkspace,
    rng: Generator,
) -> None:
    """`used` holds the slots of the K factors, and `loadings` their columns of Λ."""
    starts, places, values = loadings
    steps, padded, n = work.steps, work.padded, new_pattern.size
    for first in range(0, n, WIDTH):
        is_new = False
        for i in range(max(first - WIDTH + 1, 0), min(first + WIDTH, n)):
            is_new |= new_pattern[i]
        if is_new:
            _factorize(loadings, chain.noise, observed, first, work)
        # The step from the present factors has the mean A⁻¹ (Λ' Ψ⁻¹ residuals - f).
        for k in range(used.size):
            store(steps, k * WIDTH, 0.0 - _read(chain.factors, used[k], first, padded))
        for j in range(len(observed)):
            pull = _read(chain.residuals, j, first, padded) * (1 / chain.noise[j])
            for a in range(starts[j], starts[j + 1]):
                at = places[np.uint64(a)] * WIDTH
                store(steps, at, load(steps, at) + pull * values[np.uint64(a)])
        fill_normals(work.normals, rng)
        _solve_with_noise(work)
        for k in range(used.size):
            _add(chain.factors, used[k], first, load(steps, k * WIDTH), padded)
        for j in range(len(observed)):
            change = simd.repeat(0.0)
            for a in range(starts[j], starts[j + 1]):
                change -= load(steps, places[np.uint64(a)] * WIDTH) * values[np.uint64(a)]
            _add(chain.residuals, j, first, change * _read(observed, j, first, padded), padded)


@inlined
def _read(table: Array, line: int, first: int, padded: Array) -> Any:
    """Return the vector `table[line, first : first + WIDTH]`, with 0 past the last row."""
    n = table.shape[1]
    if first + WIDTH <= n:
        return load(table, line * n + first)
    for lane in range(WIDTH):
        padded[lane] = table[line, first + lane] if first + lane < n else 0.0
    return load(padded, 0)


@inlined
def _add(table: Array, line: int, first: int, x: Any, padded: Array) -> None:
    """Add a vector to `table[line, first : first + WIDTH]`, as far as the rows go."""
    n = table.shape[1]
    if first + WIDTH <= n:
        store(table, line * n + first, load(table, line * n + first) + x)
        return
    store(padded, 0, x)
    for lane in range(n - first):
        table[line, first + lane] += padded[lane]


@helper
def _factorize(
    loadings: SparseRows, noise: Array, observed: Array, first: int, work: _FactorWorkspace
) -> None:
    (starts, places, values), roots, count = loadings, work.roots, len(work.steps)
    for k in range(count):
        for other in range(k + 1):
            store(roots, (k * count + other) * WIDTH, simd.repeat(1.0 if other == k else 0.0))
    for j in range(len(observed)):
        precision = _read(observed, j, first, work.padded) * (1 / noise[j])
        for a in range(starts[j], starts[j + 1] if simd.total(precision) else starts[j]):
            row, weight = places[a] * count, precision * values[a]
            for b in range(starts[j], a + 1):
                at = (row + places[np.uint64(b)]) * WIDTH
                store(roots, at, load(roots, at) + weight * values[np.uint64(b)])
    for k in range(count):
        for other in range(k + 1):
            rest = load(roots, (k * count + other) * WIDTH)
            for m in range(other):
                rest -= load(roots, (k * count + m) * WIDTH) * load(roots, (other * count + m) * WIDTH)
            if other < k:
                rest *= load(roots, (other * count + other) * WIDTH)
            else:  # A is at least I, whatever rounding leaves of the pivot
                rest = 1.0 / simd.sqrt(simd.maximum(rest, simd.repeat(1.0)))
            store(roots, (k * count + other) * WIDTH, rest)


@helper
def _solve_with_noise(work: _FactorWorkspace) -> None:
    """Replace `steps` by L'⁻¹ (L⁻¹ steps + normals), where A = L L'."""
    roots, steps, count = work.roots, work.steps, len(work.steps)
    for k in range(count):
        rest = load(steps, k * WIDTH)
        for m in range(k):
            rest -= load(roots, (k * count + m) * WIDTH) * load(steps, m * WIDTH)
        store(steps, k * WIDTH, rest * load(roots, (k * count + k) * WIDTH))
    for k in range(count - 1, -1, -1):
        rest = load(steps, k * WIDTH) + load(work.normals, k * WIDTH)
        for m in range(count - 1, k, -1):
            rest -= load(roots, (m * count + k) * WIDTH) * load(steps, m * WIDTH)
        store(steps, k * WIDTH, rest * load(roots, (k * count + k) * WIDTH))
