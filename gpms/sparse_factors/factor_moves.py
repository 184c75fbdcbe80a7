"""Gibbs moves on one factor at a time: its values in the rows, its slab variance, its shift and scale."""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, vectorized
from gpms.numerics import fill_normals
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import subtract, sums
from gpms.sparse_factors.prior import SLAB_SCALE, SLAB_SHAPE
from gpms.sparse_factors.workspace import SweepWorkspace, list_supports, shuffle_slots
from ppl.plugin import Array

# Rows are taken in batches of about this many cells, whose residuals then stay in the processor's cache.
_CELLS_PER_BATCH, _MIN_BATCH_ROWS = 50_000, 256


@helper
def draw_factors_singly(chain: FactorChain, observed: Array, work: SweepWorkspace, rng: Generator) -> None:
    """Draw the factors in turn, each in many rows at once.

    This needs no matrix for each row, but mixes more slowly where little noise ties factors to each other.
    """
    used, (width, rows) = work.used[: shuffle_slots(chain, work, rng)], observed.shape
    list_supports(chain, work)
    batch = _MIN_BATCH_ROWS * max(_CELLS_PER_BATCH // width // _MIN_BATCH_ROWS, 1)
    for first in range(0, rows, batch):
        last = min(first + batch, rows)
        precisions, steps, normals = (
            work.cells[0],
            work.cells[1, : last - first],
            work.cells[2, : last - first],
        )
        for k in used:
            factor = chain.factors[k, first:last]
            latents = work.places[work.starts[k] : work.starts[k + 1]]
            for i in range(factor.size):
                precisions[i], steps[i] = 1.0, -factor[i]
            for j in latents:
                residuals, seen = chain.residuals[j, first:last], observed[j, first:last]
                _add_evidence(residuals, seen, chain.loadings[j, k], chain.noise[j], precisions, steps)
            fill_normals(normals, rng)
            for i in range(factor.size):
                steps[i] = (steps[i] + np.sqrt(precisions[i]) * normals[i]) / precisions[i]
                factor[i] += steps[i]
            for j in latents:
                subtract(chain.residuals[j, first:last], observed[j, first:last], steps, chain.loadings[j, k])


@vectorized
def _add_evidence(
    residuals: Array, observed: Array, loading: float, noise: float, precisions: Array, gradients: Array
) -> None:
    pull, gain = np.float32(loading / noise), np.float32(loading * loading / noise)
    for i in range(residuals.size):
        precisions[i] += gain * observed[i]
        gradients[i] += pull * residuals[i]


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
