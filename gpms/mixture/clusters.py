"""The posterior of each cluster of one view, kept up to date as rows come and go.

A cluster is one stretch of `ClusterPosteriors.posteriors`, called a slot. First come its real parts, in
blocks of WIDTH parts with the fields below; then, for each categorical part, the Dirichlet's total and its
weight for each category.

After n values a real part predicts the Student t

    p(x) = Γ((ν + 1) / 2) / Γ(ν / 2) × √(w / π) × (1 + w (x - m)²)^(-(ν + 1) / 2),  w = κ / ((κ + 1) s),

where κ and ν have grown by n, m is the posterior mean and s the scatter. Scores here leave out the π.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined
from gpms.mixture import simd
from gpms.mixture.priors import DOF, FLAT, KAPPA, SCATTER
from gpms.mixture.simd import WIDTH, if_present, load, store
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# Offsets in a block: m, w, (ν + 1) / 2, the log of the factors without x, κ, s, the squared ratio of gammas.
_MEAN, _WEIGHT, _POWER, _CONSTANT, _KAPPA, _SCATTER, _RATIO = range(0, 7 * WIDTH, WIDTH)
_BLOCK = 7 * WIDTH

# Room for MAX_CLUSTERS clusters, an empty one, three for a split-merge move, and the prior.
SLOTS = 256
PRIOR = SLOTS - 1  # the slot of a cluster with no rows

# The rows of `ClusterPosteriors.categorical`.
_PART, _START, _CATEGORY = range(3)


class ClusterPosteriors(NamedTuple):
    """The clusters of the current view, set by `select_view`, and the current row, set by `read_row`."""

    posteriors: Array  # (SLOTS × the stride of a view of everything,)
    sizes: Array  # (SLOTS,): rows in each cluster
    real_starts: Array  # where in `MixtureData.reals.flat` each real part of the view begins
    values: Array  # the real parts of the current row
    categorical: Array  # (3, parts): the part, its place in a cluster, and the current row's category


class ViewLayout(NamedTuple):
    """The size of the current view's clusters in `ClusterPosteriors.posteriors`."""

    blocks: int  # SIMD vectors that its real parts fill
    categorical_parts: int
    stride: int  # the length of one cluster


def allocate_clusters(table: MixtureData) -> ClusterPosteriors:
    """Return room for the clusters of any view of the table."""
    blocks = -(-int(table.first_real[-1]) // WIDTH)
    stride = blocks * _BLOCK + len(table.codes) + table.frequencies.size + WIDTH
    return ClusterPosteriors(
        aligned(SLOTS * stride),
        np.empty(SLOTS),
        np.empty(blocks * WIDTH, np.int64),
        aligned(blocks * WIDTH),
        np.empty((3, len(table.codes)), np.int64),
    )


def aligned(size: int) -> Array:
    """Return an empty array that starts on a cache line, so that no SIMD vector straddles two."""
    room = np.empty(size + WIDTH)
    start = -room.__array_interface__["data"][0] // room.itemsize % WIDTH
    return room[start : start + size]


@helper
def select_view(
    table: MixtureData, groups: Array, real_priors: Array, code_priors: Array, clusters: ClusterPosteriors
) -> ViewLayout:
    """Make the view of `groups` current, without its FLAT parts; fill in its PRIOR; return its layout."""
    reals = codes = categories = 0
    for group in groups:
        for part in range(table.first_real[group], table.first_real[group + 1]):
            reals += real_priors[part] != FLAT
        for part in range(table.first_code[group], table.first_code[group + 1]):
            if code_priors[part] != FLAT:
                clusters.categorical[_PART, codes] = part
                categories += table.first_category[part + 1] - table.first_category[part]
                codes += 1
    blocks = (reals + WIDTH - 1) // WIDTH
    stride = blocks * _BLOCK + (codes + categories + WIDTH - 1) // WIDTH * WIDTH

    element = 0
    for group in groups:
        for part in range(table.first_real[group], table.first_real[group + 1]):
            if real_priors[part] != FLAT:
                _select_real(table, part, np.int64(real_priors[part]), element, stride, clusters)
                element += 1
    for unused in range(element, blocks * WIDTH):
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
    return ViewLayout(blocks, codes, stride)


@inlined
def _select_real(
    table: MixtureData, part: int, prior: int, element: int, stride: int, clusters: ClusterPosteriors
) -> None:
    clusters.real_starts[element] = part * table.reals.shape[1]
    at = PRIOR * stride + element // WIDTH * _BLOCK + element % WIDTH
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
def copy_cluster(layout: ViewLayout, clusters: ClusterPosteriors, source: int, target: int) -> None:
    """Copy the cluster in slot `source` to slot `target`. Copying PRIOR gives an empty cluster."""
    for i in range(0, layout.stride, WIDTH):
        fields = load(clusters.posteriors, source * layout.stride + i)
        store(clusters.posteriors, target * layout.stride + i, fields)
    clusters.sizes[target] = 0.0 if source == PRIOR else clusters.sizes[source]


@inlined
def read_row(table: MixtureData, layout: ViewLayout, clusters: ClusterPosteriors, row: int) -> None:
    """Make `row` the current row, by loading its cells in the current view."""
    for start in range(0, layout.blocks * WIDTH, WIDTH):
        store(clusters.values, start, simd.gather(table.reals, row, clusters.real_starts, start))
    for j in range(layout.categorical_parts):
        clusters.categorical[_CATEGORY, j] = table.codes[clusters.categorical[_PART, j], row]


@inlined
def update_cluster(layout: ViewLayout, clusters: ClusterPosteriors, slot: int, sign: float) -> None:
    """Add the current row to a cluster (sign 1) or take it out (sign -1)."""
    fields = clusters.posteriors
    clusters.sizes[slot] += sign
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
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
        store(fields, at + _CONSTANT, simd.log(ratio * weight) * 0.5)
        store(fields, at + _KAPPA, kappa)
        store(fields, at + _SCATTER, scatter)
        store(fields, at + _RATIO, ratio)
    for j in range(layout.categorical_parts):
        category = clusters.categorical[_CATEGORY, j]
        if category >= 0:
            at = slot * layout.stride + clusters.categorical[_START, j]
            fields[np.uint64(at)] += sign
            fields[np.uint64(at + 1 + category)] += sign


@inlined
def score_row(layout: ViewLayout, clusters: ClusterPosteriors, slot: int) -> float:
    """Return the log predictive density of the current row in a cluster, by the module's formula."""
    fields = clusters.posteriors
    terms = simd.repeat(0.0)
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        distance = x - load(fields, at + _MEAN)
        falloff = simd.log(load(fields, at + _WEIGHT) * distance * distance + 1.0)
        terms += if_present(x, load(fields, at + _CONSTANT) - load(fields, at + _POWER) * falloff, 0.0)
    log_density = simd.total(terms)
    if layout.categorical_parts:
        probability = 1.0
        for j in range(layout.categorical_parts):
            category = clusters.categorical[_CATEGORY, j]
            if category >= 0:
                at = slot * layout.stride + clusters.categorical[_START, j]
                probability *= fields[np.uint64(at + 1 + category)] / fields[np.uint64(at)]
                if probability < 1e-200:
                    log_density += math.log(probability)
                    probability = 1.0
        log_density += math.log(probability)
    return log_density
