"""Gibbs moves on one factor at a time: its values in the rows, its slab variance, its shift and scale."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.numerics import fill_normals, simd
from gpms.numerics.simd import SINGLES_WIDTH, load_singles, store
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import sums
from gpms.sparse_factors.prior import SLAB_SCALE, SLAB_SHAPE
from gpms.sparse_factors.workspace import TILE_ROWS, SweepWorkspace, list_supports, shuffle_slots
from ppl.plugin import Array

# What a tile holds for each latent normal: 1 / ψ in the observed rows, and that times the residual.
_PRECISION, _PULL = range(2)


@helper
def draw_factors_singly(chain: FactorChain, observed: Array, work: SweepWorkspace, rng: Generator) -> None:
    """Draw the factors in turn, each in a tile of rows at once, which stays in the processor's cache.

    This needs no matrix for each row, but mixes more slowly where little noise ties factors to each other.
    """
    used, (width, rows) = work.used[: shuffle_slots(chain, work, rng)], observed.shape
    list_supports(chain, work)
    for k in used:
        for a in range(work.starts[k], work.starts[k + 1]):
            work.values[a] = chain.loadings[work.places[a], k]
    tile, own, normals = work.tile, work.cells[0], work.cells[1, : used.size * TILE_ROWS]
    for first in range(0, rows, TILE_ROWS):
        size = min(TILE_ROWS, rows - first)
        for j in range(width):
            precision = np.float32(1 / chain.noise[j])
            for i in range(0, size, SINGLES_WIDTH):
                store(tile[j, _PRECISION], i, _read(observed[j], first + i, own) * precision)
                store(tile[j, _PULL], i, _read(chain.residuals[j], first + i, own) * precision)
        fill_normals(normals, rng)
        for place, k in enumerate(used):
            low, high = (
                _read(chain.factors[k], first, own),
                _read(chain.factors[k], first + SINGLES_WIDTH, own),
            )
            steps = _draw_in_tile(low, high, work, k, normals[place * TILE_ROWS :])
            _write(chain.factors[k], first, low + steps[0], own)
            _write(chain.factors[k], first + SINGLES_WIDTH, high + steps[1], own)
        for j in range(width):
            for i in range(0, size, SINGLES_WIDTH):
                _write(chain.residuals[j], first + i, load_singles(tile[j, _PULL], i) * chain.noise[j], own)


@inlined
def _draw_in_tile(low: Any, high: Any, work: SweepWorkspace, k: int, normals: Array) -> tuple[Any, Any]:
    """Draw the change of factor k from its values in the tile's two vectors, and take it from the pulls."""
    tile, half = work.tile, SINGLES_WIDTH
    low, high = 0.0 - low, 0.0 - high  # the gradients of the log density, from here on
    low_precision = high_precision = simd.repeat_single(1.0)
    for a in range(work.starts[k], work.starts[k + 1]):
        at, loading = work.places[np.uint64(a)] * 2 * TILE_ROWS, np.float32(work.values[np.uint64(a)])
        low_precision += load_singles(tile, at) * (loading * loading)
        high_precision += load_singles(tile, at + half) * (loading * loading)
        low += load_singles(tile, at + TILE_ROWS) * loading
        high += load_singles(tile, at + TILE_ROWS + half) * loading
    low = (low + simd.sqrt(low_precision) * load_singles(normals, 0)) / low_precision
    high = (high + simd.sqrt(high_precision) * load_singles(normals, half)) / high_precision
    for a in range(work.starts[k], work.starts[k + 1]):
        at, loading = work.places[np.uint64(a)] * 2 * TILE_ROWS, np.float32(work.values[np.uint64(a)])
        for start, step in ((at, low), (at + half, high)):
            change = load_singles(tile, start) * step * loading
            store(tile, start + TILE_ROWS, load_singles(tile, start + TILE_ROWS) - change)
    return low, high


@inlined
def _read(values: Array, first: int, padded: Array) -> Any:
    """Return the vector of `values` from `first` on, with 0 past their end."""
    if first + SINGLES_WIDTH <= values.size:
        return load_singles(values, first)
    for lane in range(SINGLES_WIDTH):
        padded[lane] = values[first + lane] if first + lane < values.size else 0.0
    return load_singles(padded, 0)


@inlined
def _write(values: Array, first: int, x: Any, padded: Array) -> None:
    """Write a vector to `values` from `first` on, as far as they go."""
    if first + SINGLES_WIDTH <= values.size:
        store(values, first, x)
        return
    store(padded, 0, x)
    for lane in range(values.size - first):
        values[first + lane] = padded[lane]


@helper
def move_factor_scales(chain: FactorChain, work: SweepWorkspace, rng: Generator) -> None:
    """Draw each factor's slab variance v, and then shift and scale it with no change in μ + Λ f.

    Given the factors the loadings barely move, and the reverse, so these group moves (Liu and Sabatti 2000)
    speed up mixing. The scale c of (c f, λ / c, v / c²) has
    c² ~ Gamma(rows / 2 + shape, Σ f² / 2 + scale / v).
    """
    list_supports(chain, work)
    for k in work.used[: shuffle_slots(chain, work, rng)]:
        factor, loadings = chain.factors[k], chain.loadings[:, k]
        latents = work.places[work.starts[k] : work.starts[k + 1]]
        squared_loadings = pull = 0.0
        for j in latents:
            squared_loadings += loadings[j] ** 2
            pull += loadings[j] * chain.means[j]
        slab = (SLAB_SCALE + squared_loadings / 2) / rng.standard_gamma(SLAB_SHAPE + chain.sizes[k] / 2)
        _, squares, total = sums(factor, factor)
        precision = factor.size + squared_loadings
        shift = (pull - total) / precision + rng.standard_normal() / math.sqrt(precision)
        squares = max(squares + shift * (2 * total + factor.size * shift), 0.0)
        scale = math.sqrt(
            rng.standard_gamma(factor.size / 2 + SLAB_SHAPE) / (squares / 2 + SLAB_SCALE / slab)
        )
        for i in range(factor.size):
            factor[i] = np.float32(scale * (factor[i] + shift))
        for j in latents:
            chain.means[j] -= shift * loadings[j]
            loadings[j] /= scale
        chain.slabs[k] = slab / scale**2
