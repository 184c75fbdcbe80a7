"""The marginal likelihood of a group's cells under a partition of the rows.

Both the clusters' parameters and each part's choice of prior are integrated out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, pasted
from gpms.mixture.chain import ChainArrays
from gpms.mixture.clusters import SLOTS
from gpms.mixture.priors import DOFS, FLAT, GRID_SIZE, KAPPA, LEVELS, SCATTER
from gpms.mixture.row_moves import choose
from gpms.mixture.table import MixtureData
from gpms.numerics import aligned, simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

assert LEVELS == WIDTH, "one vector holds all the levels of a prior"
_FACTORS_PER_LOG = 16  # so many can be multiplied without overflow or underflow
_PRODUCTS_PER_LOG = 3  # of so many factors each
_ROWS_PER_CELL = 2  # of a cluster and a category, from which it is quicker to count the rows first
_HALF_LOG_PI = math.log(math.pi) / 2


class LikelihoodWorkspace(NamedTuple):
    """Scratch arrays for the marginal likelihood of one part at a time."""

    moments: Array  # (SLOTS, 3): each cluster's count, sum and sum of squares
    counts: Array  # (SLOTS × (the most categories + 1),): all zero between calls
    rising: Array  # (_FACTORS_PER_LOG + 1, WIDTH): the first rising factorials of a vector
    grid: Array  # the likelihood under each prior of the grid


def allocate_likelihood_workspace(table: MixtureData) -> LikelihoodWorkspace:
    """Return scratch arrays that are large enough for any part of the table."""
    categories = int(np.diff(table.first_category).max(initial=0))
    return LikelihoodWorkspace(
        np.empty((SLOTS, 3)),
        np.zeros(SLOTS * (categories + 1), np.int32),
        aligned((_FACTORS_PER_LOG + 1, WIDTH)),
        aligned(GRID_SIZE),
    )


@helper
def log_marginal_likelihood(
    table: MixtureData, group: int, partition: Array, count: int, work: LikelihoodWorkspace
) -> float:
    """Return log p(the group's cells | partition), where `partition`, (rows,), has `count` clusters."""
    total = 0.0
    for part in range(table.first_real[group], table.first_real[group + 1]):
        total += _real_log_marginal(table, part, partition, count, work)
    for part in range(table.first_code[group], table.first_code[group + 1]):
        total += _categorical_log_marginal(table, part, partition, count, work)
    return total


@pasted
def draw_priors(table: MixtureData, chain: ChainArrays, work: LikelihoodWorkspace, rng: Generator) -> float:
    """Draw every part's prior given its partition. Return log p(data, partitions | views, alphas)."""
    total = 0.0
    for group in range(chain.view_of.size):
        view = chain.view_of[group]
        partition, count = chain.partitions[view], chain.cluster_counts[view]
        for part in range(table.first_real[group], table.first_real[group + 1]):
            total += _real_log_marginal(table, part, partition, count, work)
            chain.real_priors[part] = _draw_prior(work.grid, np.int64(GRID_SIZE), rng)
        for part in range(table.first_code[group], table.first_code[group + 1]):
            total += _categorical_log_marginal(table, part, partition, count, work)
            chain.code_priors[part] = _draw_prior(work.grid, np.int64(LEVELS), rng)
    sizes = work.moments[:, 0]
    for view in range(chain.view_of.size):
        if chain.view_sizes[view]:
            alpha, partition = chain.row_alphas[view], chain.partitions[view]
            for k in range(chain.cluster_counts[view]):
                sizes[k] = 0.0
            for k in partition:
                sizes[k] += 1
            for k in range(chain.cluster_counts[view]):
                total += math.log(alpha) + math.lgamma(sizes[k])
            total += math.lgamma(alpha) - math.lgamma(alpha + partition.size)
    return total


@helper
def _real_log_marginal(
    table: MixtureData, part: int, partition: Array, count: int, work: LikelihoodWorkspace
) -> float:
    """Return a real part's log marginal likelihood, leaving its priors' probabilities in `work.grid`.

    A cluster of n values with sum S and sum of squares Q has, under a prior with scatter s, the density

        Γ((ν + n) / 2) / Γ(ν / 2) × √(κ / (κ + n)) × s^(ν / 2) / π^(n / 2)
            / (s + Q - S² / (κ + n))^((ν + n) / 2).
    """
    x, moments = table.reals[part], work.moments
    for k in range(count):
        moments[k, 0] = moments[k, 1] = moments[k, 2] = 0.0
    for row in range(partition.size):
        k, present = partition[row], x[row] == x[row]
        value = x[row] if present else 0.0
        moments[k, 0] += present
        moments[k, 1] += value
        moments[k, 2] += value * value

    for d in range(DOFS.size):
        kappa = load(table.grid, KAPPA * GRID_SIZE + d * LEVELS)
        scatter = load(table.grid, SCATTER * GRID_SIZE + d * LEVELS)
        constant = (simd.log(scatter) * float(DOFS[d]) + simd.log(kappa)) * 0.5 - table.half_log_gamma[
            DOFS[d]
        ]
        terms, kappas = simd.repeat(0.0), simd.repeat(1.0)
        for k in range(count):
            n = moments[k, 0]
            dof, spread = DOFS[d] + int(n), scatter + moments[k, 2] - moments[k, 1] ** 2 / (kappa + n)
            terms += constant + (table.half_log_gamma[dof] - n * _HALF_LOG_PI) - simd.log(spread) * (dof / 2)
            kappas *= kappa + n
            if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1:
                terms, kappas = terms - simd.log(kappas) * 0.5, simd.repeat(1.0)
        store(work.grid, d * LEVELS, terms - simd.log(kappas) * 0.5)
    return _average_over_priors(work.grid, np.int64(GRID_SIZE), table.flat_reals[part])


@helper
def _categorical_log_marginal(
    table: MixtureData, part: int, partition: Array, count: int, work: LikelihoodWorkspace
) -> float:
    """Return a categorical part's log marginal likelihood, leaving its priors' probabilities in `work.grid`.

    Given the rows before it, a row has the probability (β × frequency + count) / (β + size), where the size
    of its cluster and the count of its category there are over those rows.
    """
    codes, first = table.codes[part], table.first_category[part]
    categories = table.first_category[part + 1] - first
    sizes = work.moments[:, 0]
    for k in range(count):
        sizes[k] = 0.0
    concentration = load(table.concentrations, part * LEVELS)
    log_likelihood = simd.repeat(0.0)
    if partition.size > _ROWS_PER_CELL * max(count, _FACTORS_PER_LOG) * categories:
        for row in range(partition.size):  # empty cells are counted first
            work.counts[np.uint64((codes[row] + 1) * count + partition[row])] += 1
        for k in range(count):
            work.counts[k] = 0
        for category in range(categories):
            counts = work.counts[(category + 1) * count : (category + 2) * count]
            for k in range(count):
                work.counts[k] += counts[k]
            weight = concentration * table.frequencies[first + category]
            log_likelihood += _take_log_rising(weight, counts, work.rising)
        log_likelihood -= _take_log_rising(concentration, work.counts[:count], work.rising)
        store(work.grid, 0, log_likelihood)
        return _average_over_priors(work.grid, np.int64(LEVELS), table.flat_codes[part])
    for start in range(0, partition.size, _FACTORS_PER_LOG):
        above = below = simd.repeat(1.0)
        for row in range(start, min(start + _FACTORS_PER_LOG, partition.size)):
            if codes[row] >= 0:
                k = partition[row]
                cell = k * categories + codes[row]
                above *= concentration * table.frequencies[first + codes[row]] + float(work.counts[cell])
                below *= concentration + sizes[k]
                work.counts[cell] += 1
                sizes[k] += 1
        log_likelihood += simd.log(above / below)
    for row in range(partition.size):
        work.counts[partition[row] * categories + max(codes[row], 0)] = 0
    store(work.grid, 0, log_likelihood)
    return _average_over_priors(work.grid, np.int64(LEVELS), table.flat_codes[part])


@inlined
def _take_log_rising(a: Any, counts: Array, products: Array) -> Any:
    """Return the sum of log a (a + 1) ... (a + n - 1) over the n in `counts`, and set those to 0.

    `a` is a vector. The first factors are looked up, and the rest come from Stirling's series.
    """
    product = simd.repeat(1.0)
    for n in range(_FACTORS_PER_LOG + 1):
        store(products, n * WIDTH, product)
        product *= a + float(n)
    total, large = simd.repeat(0.0), 0
    for start in range(0, counts.size, _PRODUCTS_PER_LOG):
        product = simd.repeat(1.0)
        for k in range(start, min(start + _PRODUCTS_PER_LOG, counts.size)):
            n, counts[np.uint64(k)] = counts[np.uint64(k)], 0
            product *= load(products, min(n, _FACTORS_PER_LOG) * WIDTH)
            counts[np.uint64(large)] = n * (n > _FACTORS_PER_LOG)  # listed for later, to avoid a branch
            large += n > _FACTORS_PER_LOG
        total += simd.log(product)
    for k in range(large):
        total += _stirling(a + float(counts[k]))
        counts[k] = 0
    return total - _stirling(a + float(_FACTORS_PER_LOG)) * float(large) if large else total


@inlined
def _stirling(z: Any) -> Any:
    """Return log Γ(z) less a constant, to 1e-11 for a vector z of 16 or more."""
    inverse = 1.0 / z
    square = inverse * inverse
    return (z - 0.5) * simd.log(z) - z + inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@inlined
def _average_over_priors(grid: Array, size: int, flat: float) -> float:
    """Turn the grid's log likelihoods into posterior probabilities; return the log marginal likelihood.

    It lacks the constant factor 1 - p(FLAT).
    """
    tops = simd.repeat(flat)
    for start in range(0, size, WIDTH):
        tops = simd.maximum(tops, load(grid, start))
    top = simd.largest(tops)
    total = math.exp(flat - top)
    for start in range(0, size, WIDTH):
        store(grid, start, simd.exp(load(grid, start) - top) * (1 / size))
        total += simd.total(load(grid, start))
    for start in range(0, size, WIDTH):
        store(grid, start, load(grid, start) * (1 / total))
    return top + math.log(total)


@inlined
def _draw_prior(grid: Array, size: int, rng: Generator) -> int:
    """Draw a position in the grid, or FLAT with the probability that the grid leaves over."""
    chosen = choose(grid, size, rng.random())
    return chosen if chosen < size else FLAT
