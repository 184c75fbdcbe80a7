"""The probability of a unit's cells under a partition, with parameters and priors both integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.mixture import lanes
from gpms.mixture.chain import Chain
from gpms.mixture.clusters import SLOTS, aligned
from gpms.mixture.lanes import WIDTH, load, store
from gpms.mixture.priors import DOFS, FLAT, GRID_SIZE, KAPPA, LEVELS, SCATTER
from gpms.mixture.rows import choose
from gpms.mixture.table import Table
from ppl.plugin import Array

assert LEVELS == WIDTH, "one vector holds all the levels of a prior"
_FACTORS_PER_LOG = 16  # so many can be multiplied without overflow or underflow
_HALF_LOG_PI = math.log(math.pi) / 2


class Tally(NamedTuple):
    """Work space for one part at a time."""

    moments: Array  # (SLOTS, 3): each cluster's count, sum and sum of squares
    counts: Array  # (SLOTS × the most categories,): all zero between calls
    grid: Array  # the likelihood under each prior of the grid


def allocate_tally(table: Table) -> Tally:
    categories = int(np.diff(table.first_category).max(initial=0))
    return Tally(np.empty((SLOTS, 3)), np.zeros(SLOTS * categories, np.int32), aligned(GRID_SIZE))


@helper
def evidence(table: Table, unit: int, partition: Array, count: int, tally: Tally) -> float:
    """log p(the unit's cells | partition), the partition having `count` clusters."""
    total = 0.0
    for part in range(table.first_real[unit], table.first_real[unit + 1]):
        total += _real_evidence(table, part, partition, count, tally)
    for part in range(table.first_code[unit], table.first_code[unit + 1]):
        total += _code_evidence(table, part, partition, count, tally)
    return total


@kernel
def draw_priors(table: Table, chain: Chain, tally: Tally, rng: Generator) -> float:
    """Draw every part's prior given its partition. Return log p(data, partitions | views, alphas)."""
    total = 0.0
    for unit in range(chain.view_of.size):
        view = chain.view_of[unit]
        partition, count = chain.partitions[view], chain.cluster_counts[view]
        for part in range(table.first_real[unit], table.first_real[unit + 1]):
            total += _real_evidence(table, part, partition, count, tally)
            chain.real_priors[part] = _draw_prior(tally.grid, np.int64(GRID_SIZE), rng)
        for part in range(table.first_code[unit], table.first_code[unit + 1]):
            total += _code_evidence(table, part, partition, count, tally)
            chain.code_priors[part] = _draw_prior(tally.grid, np.int64(LEVELS), rng)
    sizes = tally.moments[:, 0]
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
def _real_evidence(table: Table, part: int, partition: Array, count: int, tally: Tally) -> float:
    """A cluster of n values with sum S and sum of squares Q has the probability

    Γ((ν + n) / 2) / Γ(ν / 2) × √(κ / (κ + n)) × s^(ν / 2) / (s + Q - S² / (κ + n))^((ν + n) / 2) / π^(n / 2).
    """
    x, moments = table.reals[part], tally.moments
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
        constant = (lanes.log(scatter) * float(DOFS[d]) + lanes.log(kappa)) * 0.5 - table.half_log_gamma[
            DOFS[d]
        ]
        terms, kappas = lanes.repeat(0.0), lanes.repeat(1.0)
        for k in range(count):
            n = moments[k, 0]
            dof, spread = DOFS[d] + int(n), scatter + moments[k, 2] - moments[k, 1] ** 2 / (kappa + n)
            terms += constant + (table.half_log_gamma[dof] - n * _HALF_LOG_PI) - lanes.log(spread) * (dof / 2)
            kappas *= kappa + n
            if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1:
                terms, kappas = terms - lanes.log(kappas) * 0.5, lanes.repeat(1.0)
        store(tally.grid, d * LEVELS, terms - lanes.log(kappas) * 0.5)
    return _average(tally.grid, np.int64(GRID_SIZE), table.flat_reals[part])


@helper
def _code_evidence(table: Table, part: int, partition: Array, count: int, tally: Tally) -> float:
    """Multiply each row's probability given the rows before it."""
    codes, first = table.codes[part], table.first_category[part]
    categories = table.first_category[part + 1] - first
    sizes = tally.moments[:, 0]
    for k in range(count):
        sizes[k] = 0.0
    concentration = load(table.concentrations, part * LEVELS)
    log_likelihood = lanes.repeat(0.0)
    for start in range(0, partition.size, _FACTORS_PER_LOG):
        above = below = lanes.repeat(1.0)
        for row in range(start, min(start + _FACTORS_PER_LOG, partition.size)):
            if codes[row] >= 0:
                k = partition[row]
                cell = k * categories + codes[row]
                above *= concentration * table.frequencies[first + codes[row]] + float(tally.counts[cell])
                below *= concentration + sizes[k]
                tally.counts[cell] += 1
                sizes[k] += 1
        log_likelihood += lanes.log(above / below)
    for row in range(partition.size):
        tally.counts[partition[row] * categories + max(codes[row], 0)] = 0
    store(tally.grid, 0, log_likelihood)
    return _average(tally.grid, np.int64(LEVELS), table.flat_codes[part])


@inlined
def _average(grid: Array, size: int, flat: float) -> float:
    """Turn the grid's log likelihoods into posterior probabilities, and return the log evidence.

    It lacks the constant factor 1 - p(FLAT).
    """
    tops = lanes.repeat(flat)
    for start in range(0, size, WIDTH):
        tops = lanes.maximum(tops, load(grid, start))
    top = lanes.largest(tops)
    total = math.exp(flat - top)
    for start in range(0, size, WIDTH):
        store(grid, start, lanes.exp(load(grid, start) - top) * (1 / size))
        total += lanes.total(load(grid, start))
    for start in range(0, size, WIDTH):
        store(grid, start, load(grid, start) * (1 / total))
    return top + math.log(total)


@inlined
def _draw_prior(grid: Array, size: int, rng: Generator) -> int:
    """FLAT has the probability that the grid leaves over."""
    chosen = choose(grid, size, rng.random())
    return chosen if chosen < size else FLAT
