"""The Gibbs move that draws all the factors of a row at once, for a SIMD vector of rows side by side.

    f ~ N(A⁻¹ Λ' Ψ⁻¹ (z - μ), A⁻¹),  where A = I + Λ' Ψ⁻¹ Λ over the row's observed latent normals

Rows are sorted by their pattern of empty cells, so most vectors can keep the last one's Cholesky factors.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.numerics import fill_normals, simd
from gpms.numerics.simd import WIDTH, load, store
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.workspace import SweepWorkspace
from ppl.plugin import Array


@helper
def move_factors_jointly(
    chain: FactorChain, observed: Array, new_pattern: Array, work: SweepWorkspace, rng: Generator
) -> None:
    """Draw the factors of each row from their joint conditional, and keep the residuals up to date.

    For K factors, `work.roots` holds the Cholesky factors of A as (K, K, WIDTH), with the reciprocals of
    their diagonals, and `work.steps` is (K, WIDTH). The last axis has the rows of one vector.
    """
    count, n = _list_loadings(chain, work), new_pattern.size
    starts, places, values, used, steps = work.starts, work.places, work.values, work.used, work.steps
    padded, normals = steps[-WIDTH:], work.cells[0, : count * WIDTH]
    for first in range(0, n, WIDTH):
        is_new = False
        for i in range(max(first - WIDTH + 1, 0), min(first + WIDTH, n)):
            is_new |= new_pattern[i]
        if is_new:
            _factorize(chain.noise, observed, first, count, work)
        # The step from the present factors has the mean A⁻¹ (Λ' Ψ⁻¹ residuals - f).
        for k in range(count):
            store(steps, k * WIDTH, 0.0 - _read(chain.factors, used[k], first, padded))
        for j in range(len(observed)):
            pull = _read(chain.residuals, j, first, padded) * (1 / chain.noise[j])
            for a in range(starts[j], starts[j + 1]):
                at = places[np.uint64(a)] * WIDTH
                store(steps, at, load(steps, at) + pull * values[np.uint64(a)])
        fill_normals(normals, rng)
        _solve_with_noise(work.roots, steps, normals, count)
        for k in range(count):
            _add(chain.factors, used[k], first, load(steps, k * WIDTH), padded)
        for j in range(len(observed)):
            change = simd.repeat(0.0)
            for a in range(starts[j], starts[j + 1]):
                change -= load(steps, places[np.uint64(a)] * WIDTH) * values[np.uint64(a)]
            _add(chain.residuals, j, first, change * _read(observed, j, first, padded), padded)


@inlined
def _list_loadings(chain: FactorChain, work: SweepWorkspace) -> int:
    """List and count the slots in use. List the loadings on them as `SparseRows` does."""
    count = listed = work.starts[0] = 0
    for k in range(chain.sizes.size):
        if chain.sizes[k]:
            work.used[count] = k
            count += 1
    for j in range(chain.noise.size):
        for k in range(count):
            if chain.loadings[j, work.used[k]] != 0:
                work.places[listed], work.values[listed] = k, chain.loadings[j, work.used[k]]
                listed += 1
        work.starts[j + 1] = listed
    return count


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
def _factorize(noise: Array, observed: Array, first: int, count: int, work: SweepWorkspace) -> None:
    starts, places, values, roots = work.starts, work.places, work.values, work.roots
    for k in range(count):
        for other in range(k + 1):
            store(roots, (k * count + other) * WIDTH, simd.repeat(1.0 if other == k else 0.0))
    for j in range(len(observed)):
        precision = _read(observed, j, first, work.steps[-WIDTH:]) * (1 / noise[j])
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
def _solve_with_noise(roots: Array, steps: Array, normals: Array, count: int) -> None:
    """Replace `steps` by L'⁻¹ (L⁻¹ steps + normals), where A = L L'."""
    for k in range(count):
        rest = load(steps, k * WIDTH)
        for m in range(k):
            rest -= load(roots, (k * count + m) * WIDTH) * load(steps, m * WIDTH)
        store(steps, k * WIDTH, rest * load(roots, (k * count + k) * WIDTH))
    for k in range(count):
        store(steps, k * WIDTH, load(steps, k * WIDTH) + load(normals, k * WIDTH))
    for k in range(count - 1, -1, -1):
        solved = load(steps, k * WIDTH) * load(roots, (k * count + k) * WIDTH)
        store(steps, k * WIDTH, solved)
        for m in range(k):
            store(steps, m * WIDTH, load(steps, m * WIDTH) - load(roots, (k * count + m) * WIDTH) * solved)
