"""Gibbs moves on the factors of the rows, and on what belongs to one factor as a whole."""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import kernel, vectorized
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import subtract
from gpms.sparse_factors.prior import SLAB_SCALE, SLAB_SHAPE
from gpms.sparse_factors.sparse import SparseRows
from ppl.plugin import Array


@vectorized
def _dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += first[k] * second[k]
    return total


@kernel
def draw_factors_jointly(
    chain: FactorChain,
    used: Array,
    loadings: SparseRows,
    observed: Array,
    new_pattern: Array,
    root: Array,
    step: Array,
    rng: Generator,
) -> None:
    """Draw all the factors of each row at once: f ~ N(A⁻¹ Λ' Ψ⁻¹ (z - μ), A⁻¹), where A = I + Λ' Ψ⁻¹ Λ.

    Only a row's observed latent normals count, so rows of one pattern share the Cholesky factor of A.
    `used` holds the slots of the K factors, and `loadings` their columns of Λ. `root`, (K, K), and `step`,
    (K,), are work space.
    """
    starts, places, values = loadings
    count = used.size
    for i in range(new_pattern.size):
        if new_pattern[i]:
            for k in range(count):
                for other in range(k + 1):
                    root[k, other] = 1.0 if other == k else 0.0
            for j in range(len(observed)):
                if observed[j, i]:
                    for a in range(starts[j], starts[j + 1]):
                        row, weight = root[places[a]], values[a] / chain.noise[j]
                        for b in range(starts[j], a + 1):
                            row[places[b]] += weight * values[b]
            for k in range(count):
                for other in range(k):
                    root[k, other] = (root[k, other] - _dot(root[k], root[other], other)) / root[other, other]
                root[k, k] = math.sqrt(max(root[k, k] - _dot(root[k], root[k], k), 1.0))
        # The step from the present factors has the mean A⁻¹ (Λ' Ψ⁻¹ residuals - f).
        for k in range(count):
            step[k] = -chain.factors[used[k], i]
        for j in range(len(observed)):
            if observed[j, i]:
                weight = chain.residuals[j, i] / chain.noise[j]
                for a in range(starts[j], starts[j + 1]):
                    step[places[a]] += weight * values[a]
        for k in range(count):
            step[k] = (step[k] - _dot(root[k], step, k)) / root[k, k]
        for k in range(count):
            step[k] += rng.standard_normal()
        for k in range(count - 1, -1, -1):
            moved = step[k] = step[k] / root[k, k]
            for other in range(k):
                step[other] -= root[k, other] * moved
            chain.factors[used[k], i] += moved
        for j in range(len(observed)):
            if observed[j, i]:
                change = 0.0
                for a in range(starts[j], starts[j + 1]):
                    change += values[a] * step[places[a]]
                chain.residuals[j, i] -= change


@kernel
def draw_factors_singly(
    chain: FactorChain, used: Array, observed: Array, work: Array, rng: Generator
) -> None:
    """Draw the factors in the slots `used` in turn, in all rows at once. `work` is (2, rows).

    This needs no matrix for each row, but mixes more slowly where little noise ties factors to each other.
    """
    precisions, steps = work[0], work[1]
    for k in used:
        factor = chain.factors[k]
        for i in range(factor.size):
            precisions[i], steps[i] = 1.0, -factor[i]
        for j in range(len(observed)):
            if chain.loadings[j, k] != 0:
                weight = chain.loadings[j, k] / chain.noise[j]
                subtract(precisions, observed[j], observed[j], -weight * chain.loadings[j, k])
                subtract(steps, observed[j], chain.residuals[j], -weight)
        for i in range(factor.size):
            steps[i] = (steps[i] + math.sqrt(precisions[i]) * rng.standard_normal()) / precisions[i]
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
        squared_loadings = pull = total = squares = 0.0
        for j in range(loadings.size):
            squared_loadings += loadings[j] ** 2
            pull += loadings[j] * chain.means[j]
        slab = (SLAB_SCALE + squared_loadings / 2) / rng.standard_gamma(SLAB_SHAPE + chain.sizes[k] / 2)
        for i in range(factor.size):
            total += factor[i]
        precision = factor.size + squared_loadings
        shift = (pull - total) / precision + rng.standard_normal() / math.sqrt(precision)
        for i in range(factor.size):
            squares += (factor[i] + shift) ** 2
        scale = math.sqrt(
            rng.standard_gamma(factor.size / 2 + SLAB_SHAPE) / (squares / 2 + SLAB_SCALE / slab)
        )
        for i in range(factor.size):
            factor[i] = np.float32(scale * (factor[i] + shift))
        for j in range(loadings.size):
            chain.means[j] -= shift * loadings[j]
            loadings[j] /= scale
        chain.slabs[k] = slab / scale**2
