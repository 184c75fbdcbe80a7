"""Gibbs moves on one factor at a time: its values in the rows, its slab variance, its shift and scale."""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import kernel
from gpms.numerics import fill_normals
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import subtract, sums
from gpms.sparse_factors.prior import SLAB_SCALE, SLAB_SHAPE
from ppl.plugin import Array


@kernel
def draw_factors_singly(
    chain: FactorChain, used: Array, observed: Array, work: Array, rng: Generator
) -> None:
    """Draw the factors in the slots `used` in turn, in all rows at once. `work` is (3, rows).

    This needs no matrix for each row, but mixes more slowly where little noise ties factors to each other.
    """
    precisions, steps, normals = work[0], work[1], work[2]
    for k in used:
        factor = chain.factors[k]
        for i in range(factor.size):
            precisions[i], steps[i] = 1.0, -factor[i]
        for j in range(len(observed)):
            if chain.loadings[j, k] != 0:
                weight = chain.loadings[j, k] / chain.noise[j]
                pull, gain = np.float32(weight), np.float32(weight * chain.loadings[j, k])
                seen, residuals = observed[j], chain.residuals[j]
                for i in range(factor.size):
                    precisions[i] += gain * seen[i]
                    steps[i] += pull * residuals[i]
        fill_normals(normals, rng)
        for i in range(factor.size):
            steps[i] = (steps[i] + np.sqrt(precisions[i]) * normals[i]) / precisions[i]
            factor[i] += steps[i]
        for j in range(len(observed)):
            if chain.loadings[j, k] != 0:
                subtract(chain.residuals[j], observed[j], steps, chain.loadings[j, k])


@kernel
def move_factor_scales(chain: FactorChain, used: Array, rng: Generator) -> None:
    """Draw each factor's slab variance v, and then shift and scale it with no change in μ + Λ f.

    Given the factors the loadings barely move, and the reverse, so these group moves (Liu and Sabatti 2000)
    speed up mixing. The scale c of (c f, λ / c, v / c²) has
    c² ~ Gamma(rows / 2 + shape, Σ f² / 2 + scale / v).
    """
    for k in used:
        factor, loadings = chain.factors[k], chain.loadings[:, k]
        squared_loadings = pull = 0.0
        for j in range(loadings.size):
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
        for j in range(loadings.size):
            chain.means[j] -= shift * loadings[j]
            loadings[j] /= scale
        chain.slabs[k] = slab / scale**2
