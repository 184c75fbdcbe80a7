"""The posterior of each cluster of one view, kept up to date as rows come and go.

A cluster is one stretch of `Clusters.posteriors`. First come its real parts, in blocks of WIDTH parts with
the fields below; then, for each categorical part, the Dirichlet's total and its weight for each category.

After n values a real part predicts the Student t

    p(x) = Γ((ν + 1) / 2) / Γ(ν / 2) × √(w / π) × (1 + w (x - m)²)^(-(ν + 1) / 2),  w = κ / ((κ + 1) s),

where κ and ν have grown by n, m is the posterior mean and s the scatter. Scores here leave out the π.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined
from gpms.mixture import lanes
from gpms.mixture.lanes import WIDTH, if_present, load, store
from gpms.mixture.priors import DOF, FLAT, KAPPA, SCATTER
from gpms.mixture.table import Table
from ppl.plugin import Array

# m, w, (ν + 1) / 2, the log of the factors without x, κ, s, and the squared ratio of the gammas.
_MEAN, _WEIGHT, _POWER, _CONSTANT, _KAPPA, _SCATTER, _RATIO = range(0, 7 * WIDTH, WIDTH)
_BLOCK = 7 * WIDTH

SLOTS = 256
PRIOR = SLOTS - 1  # the slot of a cluster with no rows

# The rows of `Clusters.categorical`.
_PART, _START, _CATEGORY = range(3)


class Clusters(NamedTuple):
    """Work space for one view at a time."""

    posteriors: Array  # (SLOTS × the stride of a view of everything,)
    sizes: Array  # (SLOTS,): rows in each cluster
    real_starts: Array  # where in `Table.reals.flat` each real part of the view begins
    values: Array  # the real parts of the row at hand
    categorical: Array  # (3, parts): the part, its place in a cluster, and the row at hand's category


class Shape(NamedTuple):
    """The size of the view at hand."""

    blocks: int
    categorical_parts: int
    stride: int  # the length of one cluster


def allocate_clusters(table: Table) -> Clusters:
    blocks = -(-int(table.first_real[-1]) // WIDTH)
    stride = blocks * _BLOCK + len(table.codes) + table.frequencies.size + WIDTH
    return Clusters(
        aligned(SLOTS * stride),
        np.empty(SLOTS),
        np.empty(blocks * WIDTH, np.int64),
        aligned(blocks * WIDTH),
        np.empty((3, len(table.codes)), np.int64),
    )


def aligned(size: int) -> Array:
    """An empty array that starts a cache line, so that no vector straddles two."""
    room = np.empty(size + WIDTH)
    start = -room.__array_interface__["data"][0] // room.itemsize % WIDTH
    return room[start : start + size]


@helper
def select(table: Table, units: Array, real_priors: Array, code_priors: Array, clusters: Clusters) -> Shape:
    """Make the view of `units` the one at hand, less its FLAT parts, and fill in its PRIOR."""
    reals = codes = categories = 0
    for unit in units:
        for part in range(table.first_real[unit], table.first_real[unit + 1]):
            reals += real_priors[part] != FLAT
        for part in range(table.first_code[unit], table.first_code[unit + 1]):
            if code_priors[part] != FLAT:
                clusters.categorical[_PART, codes] = part
                categories += table.first_category[part + 1] - table.first_category[part]
                codes += 1
    blocks = (reals + WIDTH - 1) // WIDTH
    stride = blocks * _BLOCK + (codes + categories + WIDTH - 1) // WIDTH * WIDTH

    lane = 0
    for unit in units:
        for part in range(table.first_real[unit], table.first_real[unit + 1]):
            if real_priors[part] != FLAT:
                _select_real(table, part, np.int64(real_priors[part]), lane, stride, clusters)
                lane += 1
    for unused in range(lane, blocks * WIDTH):
        _select_real(table, len(table.reals) - 1, np.int64(0), unused, stride, clusters)

    start = blocks * _BLOCK
    for j in range(codes):
        part = clusters.categorical[_PART, j]
        clusters.categorical[_START, j] = start
        concentration = table.concentrations[part, code_priors[part]]
        clusters.posteriors[PRIOR * stride + start] = concentration
        for category in range(table.first_category[part], table.first_category[part + 1]):
            start += 1
            clusters.posteriors[PRIOR * stride + start] = concentration * table.frequencies[category]
        start += 1
    return Shape(blocks, codes, stride)


@inlined
def _select_real(table: Table, part: int, prior: int, lane: int, stride: int, clusters: Clusters) -> None:
    clusters.real_starts[lane] = part * table.reals.shape[1]
    at = PRIOR * stride + lane // WIDTH * _BLOCK + lane % WIDTH
    dof, kappa, scatter = table.grid[DOF, prior], table.grid[KAPPA, prior], table.grid[SCATTER, prior]
    weight = kappa / ((kappa + 1) * scatter)
    log_ratio = table.half_log_gamma[int(dof) + 1] - table.half_log_gamma[int(dof)]
    fields = clusters.posteriors
    fields[at + _MEAN] = 0.0
    fields[at + _WEIGHT] = weight
    fields[at + _POWER] = (dof + 1) / 2
    fields[at + _CONSTANT] = log_ratio + math.log(weight) / 2
    fields[at + _KAPPA] = kappa
    fields[at + _SCATTER] = scatter
    fields[at + _RATIO] = math.exp(2 * log_ratio)


@inlined
def copy(shape: Shape, clusters: Clusters, source: int, target: int) -> None:
    for i in range(0, shape.stride, WIDTH):
        fields = load(clusters.posteriors, source * shape.stride + i)
        store(clusters.posteriors, target * shape.stride + i, fields)
    clusters.sizes[target] = 0.0 if source == PRIOR else clusters.sizes[source]


@inlined
def read_row(table: Table, shape: Shape, clusters: Clusters, row: int) -> None:
    """Make `row` the one at hand."""
    for start in range(0, shape.blocks * WIDTH, WIDTH):
        store(clusters.values, start, lanes.gather(table.reals, row, clusters.real_starts, start))
    for j in range(shape.categorical_parts):
        clusters.categorical[_CATEGORY, j] = table.codes[clusters.categorical[_PART, j], row]


@inlined
def update(shape: Shape, clusters: Clusters, slot: int, sign: float) -> None:
    """Add the row at hand to a cluster (sign 1) or take it out (sign -1)."""
    fields = clusters.posteriors
    clusters.sizes[slot] += sign
    for block in range(shape.blocks):
        at = slot * shape.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        step = if_present(x, sign, 0.0)
        mean, kappa, power = load(fields, at + _MEAN), load(fields, at + _KAPPA), load(fields, at + _POWER)
        distance = if_present(x, x - mean, 0.0)
        shift = step * distance / (kappa + step)
        scatter = load(fields, at + _SCATTER) + shift * distance * kappa
        kappa += step
        weight = kappa / ((kappa + 1.0) * scatter)
        # The ratios of gammas at ν and at ν + 1 multiply to ν / 2.
        half_dof, ratio = power + (0.25 * sign - 0.75), load(fields, at + _RATIO)
        ratio = if_present(x, half_dof * half_dof / ratio, ratio)
        store(fields, at + _MEAN, mean + shift)
        store(fields, at + _WEIGHT, weight)
        store(fields, at + _POWER, power + step * 0.5)
        store(fields, at + _CONSTANT, lanes.log(ratio * weight) * 0.5)
        store(fields, at + _KAPPA, kappa)
        store(fields, at + _SCATTER, scatter)
        store(fields, at + _RATIO, ratio)
    for j in range(shape.categorical_parts):
        category = clusters.categorical[_CATEGORY, j]
        if category >= 0:
            at = slot * shape.stride + clusters.categorical[_START, j]
            fields[np.uint64(at)] += sign
            fields[np.uint64(at + 1 + category)] += sign


@inlined
def score(shape: Shape, clusters: Clusters, slot: int) -> float:
    """The log density of the row at hand in a cluster."""
    fields = clusters.posteriors
    terms = lanes.repeat(0.0)
    for block in range(shape.blocks):
        at = slot * shape.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        distance = x - load(fields, at + _MEAN)
        falloff = lanes.log(load(fields, at + _WEIGHT) * distance * distance + 1.0)
        terms += if_present(x, load(fields, at + _CONSTANT) - load(fields, at + _POWER) * falloff, 0.0)
    log_density = lanes.total(terms)
    if shape.categorical_parts:
        probability = 1.0
        for j in range(shape.categorical_parts):
            category = clusters.categorical[_CATEGORY, j]
            if category >= 0:
                at = slot * shape.stride + clusters.categorical[_START, j]
                probability *= fields[np.uint64(at + 1 + category)] / fields[np.uint64(at)]
                if probability < 1e-200:
                    log_density += math.log(probability)
                    probability = 1.0
        log_density += math.log(probability)
    return log_density
