"""The posterior of each cluster of one view, kept up to date as rows come and go.

Each cluster has a slot. Its real parts are one stretch of `ClusterPosteriors.posteriors`, in blocks of WIDTH
parts with the fields below. Its categorical parts are a column of `ClusterPosteriors.by_slot`, which has a
line for each Dirichlet's total and for each category's weight, so that one vector holds WIDTH clusters. No
row's score needs the totals one by one, so further lines hold the reciprocals of their products. A view with
few real parts would leave most of a block empty, so it keeps a copy of them in lines too.

After n values a real part predicts the Student t

    p(x) = Γ((ν + 1) / 2) / Γ(ν / 2) × √(w / π) × (1 + w (x - m)²)^(-(ν + 1) / 2),  w = κ / ((κ + 1) s),

where κ and ν have grown by n, m is the posterior mean and s the scatter. Scores here leave out the π.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined
from gpms.mixture.priors import DOF, FLAT, KAPPA, SCATTER, UNASSIGNED
from gpms.mixture.table import MixtureData
from gpms.numerics import aligned, simd
from gpms.numerics.simd import WIDTH, if_present, load, store
from ppl.plugin import Array

# Offsets in a block: m, w, (ν + 1) / 2, the log of the factors without x, κ, s, the squared ratio of gammas.
_MEAN, _WEIGHT, _POWER, _CONSTANT, _KAPPA, _SCATTER, _RATIO = range(0, 7 * WIDTH, WIDTH)
_BLOCK = 7 * WIDTH

# Room for MAX_CLUSTERS clusters, an empty one and the prior, in whole vectors.
SLOTS = 256
PRIOR = SLOTS - 1  # the slot of a cluster with no rows

_LINE = SLOTS + WIDTH  # a power of two would map all the lines to the same few places in the cache
_MAX_COPIED_REALS = 12  # the copy costs more in updates than it saves from about here
_COPIED_FIELDS = 4  # the first ones of a block
_FACTORS_PER_LOG = 32  # so many weights can be multiplied without overflow or underflow

# The rows of `ClusterPosteriors.categorical`.
_PART, _TOTAL, _OWN = range(3)


class ClusterPosteriors(NamedTuple):
    """The clusters of the current view, set by `select_view`, and the current row, set by `read_row`."""

    posteriors: Array  # (SLOTS × the stride of a view of everything,)
    by_slot: Array  # (lines × _LINE,): the copied real parts, the categorical ones, the reciprocals
    sizes: Array  # (SLOTS,): rows in each cluster
    real_starts: Array  # where in `MixtureData.reals.flat` each real part of the view begins
    values: Array  # the real parts of the current row
    categorical: Array  # (3, parts): the part, the line of its total, and that of the row's category
    # (SLOTS,) each: the row's predictive density in a slot is exp(score) × factor. Labels need no logarithm.
    scores: Array
    factors: Array


class ViewLayout(NamedTuple):
    """The size of the current view's clusters in `ClusterPosteriors.posteriors`."""

    blocks: int  # SIMD vectors that its real parts fill
    categorical_parts: int
    stride: int  # the length of one cluster
    copied_reals: int  # all its real parts, or none
    first_reciprocal: int  # where those lines begin
    lines: int  # in use in `ClusterPosteriors.by_slot`


def allocate_clusters(table: MixtureData) -> ClusterPosteriors:
    """Return room for the clusters of any view of the table."""
    blocks = -(-int(table.first_real[-1]) // WIDTH)
    by_slot = aligned(
        (_MAX_COPIED_REALS * _COPIED_FIELDS + 2 * len(table.codes) + table.frequencies.size) * _LINE
    )
    by_slot[:] = 1.0  # free slots are scored along with the others, and garbage can be slow to compute with
    return ClusterPosteriors(
        aligned(SLOTS * blocks * _BLOCK),
        by_slot,
        aligned(SLOTS, fill=0),
        np.empty(blocks * WIDTH, np.int64),
        aligned(blocks * WIDTH),
        np.empty((3, len(table.codes)), np.int64),
        aligned(SLOTS),
        aligned(SLOTS),
    )


@helper
def select_view(
    table: MixtureData, groups: Array, real_priors: Array, code_priors: Array, clusters: ClusterPosteriors
) -> ViewLayout:
    """Make the view of `groups` current, without its FLAT parts; fill in its PRIOR; return its layout."""
    reals = codes = 0
    for group in groups:
        for part in range(table.first_real[group], table.first_real[group + 1]):
            reals += real_priors[part] != FLAT
        for part in range(table.first_code[group], table.first_code[group + 1]):
            if code_priors[part] != FLAT:
                clusters.categorical[_PART, codes] = part
                codes += 1
    blocks = (reals + WIDTH - 1) // WIDTH
    stride, copied = blocks * _BLOCK, reals if reals <= _MAX_COPIED_REALS else 0

    element = 0
    for group in groups:
        for part in range(table.first_real[group], table.first_real[group + 1]):
            if real_priors[part] != FLAT:
                _select_real(table, part, np.int64(real_priors[part]), element, stride, clusters)
                element += 1
    for unused in range(element, blocks * WIDTH):
        _select_real(table, len(table.reals) - 1, np.int64(0), unused, stride, clusters)

    start = copied * _COPIED_FIELDS * _LINE
    for j in range(codes):
        part = clusters.categorical[_PART, j]
        clusters.categorical[_TOTAL, j] = start
        concentration = table.concentrations[part, code_priors[part]]
        clusters.by_slot[start + PRIOR] = concentration
        for category in range(table.first_category[part], table.first_category[part + 1]):
            start += _LINE
            clusters.by_slot[start + PRIOR] = concentration * table.frequencies[category]
        start += _LINE
    lines = start // _LINE + (codes + _FACTORS_PER_LOG - 1) // _FACTORS_PER_LOG
    layout = ViewLayout(blocks, codes, stride, copied, start, lines)
    _prepare_scoring(layout, clusters, np.int64(PRIOR))
    return layout


@inlined
def _select_real(
    table: MixtureData, part: int, prior: int, element: int, stride: int, clusters: ClusterPosteriors
) -> None:
    clusters.real_starts[element] = part * table.reals.shape[1]
    at = PRIOR * stride + element // WIDTH * _BLOCK + element % WIDTH
    dof, kappa, scatter = table.grid[DOF, prior], table.grid[KAPPA, prior], table.grid[SCATTER, prior]
    log_ratio = table.half_log_gamma[int(dof) + 1] - table.half_log_gamma[int(dof)]
    fields = clusters.posteriors
    fields[at + _MEAN] = 0.0
    fields[at + _POWER] = (dof + 1) / 2
    fields[at + _KAPPA] = kappa
    fields[at + _SCATTER] = scatter
    fields[at + _RATIO] = math.exp(2 * log_ratio)


@inlined
def copy_cluster(layout: ViewLayout, clusters: ClusterPosteriors, source: int, target: int) -> None:
    """Copy the cluster in slot `source` to slot `target`. Copying PRIOR gives an empty cluster."""
    for i in range(0, layout.stride, WIDTH):
        fields = load(clusters.posteriors, source * layout.stride + i)
        store(clusters.posteriors, target * layout.stride + i, fields)
    for start in range(0, layout.lines * _LINE, _LINE):
        clusters.by_slot[np.uint64(start + target)] = clusters.by_slot[np.uint64(start + source)]
    clusters.sizes[target] = 0.0 if source == PRIOR else clusters.sizes[source]


@inlined
def read_row(table: MixtureData, layout: ViewLayout, clusters: ClusterPosteriors, row: int) -> None:
    """Make `row` the current row, by loading its cells in the current view."""
    _read_reals(table, layout, clusters, row)
    for j in range(layout.categorical_parts):
        # An empty cell, whose code is -1, gets the line of the total, and so a probability of 1.
        code = table.codes[np.uint64(clusters.categorical[_PART, j]), np.uint64(row)]
        clusters.categorical[_OWN, j] = clusters.categorical[_TOTAL, j] + (code + 1) * _LINE


@inlined
def _read_reals(table: MixtureData, layout: ViewLayout, clusters: ClusterPosteriors, row: int) -> None:
    for start in range(0, layout.blocks * WIDTH, WIDTH):
        store(clusters.values, start, simd.gather(table.reals, row, clusters.real_starts, start))


@inlined
def fill_clusters(
    table: MixtureData, layout: ViewLayout, clusters: ClusterPosteriors, partition: Array, count: int
) -> None:
    """Put the `count` clusters of `partition`, (rows,), in the first slots. Rows may be UNASSIGNED."""
    lines = clusters.by_slot
    for slot in range(count):
        copy_cluster(layout, clusters, PRIOR, slot)
    for row in range(partition.size):
        if partition[row] != UNASSIGNED:
            clusters.sizes[partition[row]] += 1.0
            _read_reals(table, layout, clusters, row)
            _update_reals(layout, clusters, np.int64(partition[row]), 1.0)
    for j in range(layout.categorical_parts):
        codes, total = table.codes[clusters.categorical[_PART, j]], clusters.categorical[_TOTAL, j]
        for row in range(partition.size):
            if partition[row] != UNASSIGNED:
                lines[np.uint64(total + (codes[row] + 1) * _LINE + partition[row])] += 1.0
        for slot in range(count):
            empty_cells = lines[total + slot] - lines[total + PRIOR]  # which were counted in this line
            lines[total + slot] = lines[total + PRIOR] + (clusters.sizes[slot] - empty_cells)
    for slot in range(count):
        _prepare_scoring(layout, clusters, slot)


@inlined
def update_cluster(layout: ViewLayout, clusters: ClusterPosteriors, slot: int, sign: float) -> None:
    """Add the current row to a cluster (sign 1) or take it out (sign -1)."""
    clusters.sizes[slot] += sign
    _update_reals(layout, clusters, slot, sign)
    for j in range(layout.categorical_parts):
        total, own = clusters.categorical[_TOTAL, j], clusters.categorical[_OWN, j]
        if own != total:
            clusters.by_slot[np.uint64(total + slot)] += sign
            clusters.by_slot[np.uint64(own + slot)] += sign
    _prepare_scoring(layout, clusters, slot)


@inlined
def _update_reals(layout: ViewLayout, clusters: ClusterPosteriors, slot: int, sign: float) -> None:
    fields = clusters.posteriors
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        step = if_present(x, sign, 0.0)
        mean, kappa, power = load(fields, at + _MEAN), load(fields, at + _KAPPA), load(fields, at + _POWER)
        distance = if_present(x, x - mean, 0.0)
        shift = step * distance / (kappa + step)
        # The ratios of gammas at ν and at ν + 1 multiply to ν / 2.
        half_dof, ratio = power + (0.25 * sign - 0.75), load(fields, at + _RATIO)
        store(fields, at + _MEAN, mean + shift)
        store(fields, at + _POWER, power + step * 0.5)
        store(fields, at + _KAPPA, kappa + step)
        store(fields, at + _SCATTER, load(fields, at + _SCATTER) + shift * distance * kappa)
        store(fields, at + _RATIO, if_present(x, half_dof * half_dof / ratio, ratio))


@inlined
def _prepare_scoring(layout: ViewLayout, clusters: ClusterPosteriors, slot: int) -> None:
    """Work out what scores need from a cluster's posterior: w, the constants, the copies, the reciprocals."""
    fields, lines = clusters.posteriors, clusters.by_slot
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
        kappa = load(fields, at + _KAPPA)
        weight = kappa / ((kappa + 1.0) * load(fields, at + _SCATTER))
        store(fields, at + _WEIGHT, weight)
        store(fields, at + _CONSTANT, simd.log(load(fields, at + _RATIO) * weight) * 0.5)
    for part in range(layout.copied_reals):
        source = slot * layout.stride + part // WIDTH * _BLOCK + part % WIDTH
        for field in range(_COPIED_FIELDS):
            target = (part * _COPIED_FIELDS + field) * _LINE + slot
            lines[np.uint64(target)] = fields[np.uint64(source + field * WIDTH)]
    for start in range(0, layout.categorical_parts, _FACTORS_PER_LOG):
        product = 1.0
        for j in range(start, min(start + _FACTORS_PER_LOG, layout.categorical_parts)):
            product *= lines[np.uint64(clusters.categorical[_TOTAL, np.uint64(j)] + slot)]
        lines[np.uint64(layout.first_reciprocal + start // _FACTORS_PER_LOG * _LINE + slot)] = 1 / product


@inlined
def score_slots(layout: ViewLayout, clusters: ClusterPosteriors, end: int) -> None:
    """Set `clusters.scores` and `clusters.factors` of the current row, in the first `end` slots at least."""
    lines, scores, factors = clusters.by_slot, clusters.scores, clusters.factors
    for slot in range(0, end, WIDTH):
        terms = simd.repeat(0.0)
        for part in range(layout.copied_reals):
            x, at = clusters.values[part], part * _COPIED_FIELDS * _LINE + slot
            if x == x:
                distance = load(lines, at + _MEAN // WIDTH * _LINE) - x
                falloff = simd.log(load(lines, at + _WEIGHT // WIDTH * _LINE) * distance * distance + 1.0)
                power = load(lines, at + _POWER // WIDTH * _LINE)
                terms += load(lines, at + _CONSTANT // WIDTH * _LINE) - power * falloff
        store(scores, slot, terms)
        store(factors, slot, simd.repeat(1.0))
    for start in range(0, layout.categorical_parts, _FACTORS_PER_LOG):
        for slot in range(0, end if start else 0, WIDTH):
            store(scores, slot, load(scores, slot) + simd.log(load(factors, slot)))
        for slot in range(0, end, 4 * WIDTH):  # four products at once, since each step waits for the last
            at = layout.first_reciprocal + start // _FACTORS_PER_LOG * _LINE + slot
            a, b = load(lines, at), load(lines, at + WIDTH)
            c, d = load(lines, at + 2 * WIDTH), load(lines, at + 3 * WIDTH)
            for j in range(start, min(start + _FACTORS_PER_LOG, layout.categorical_parts)):
                at = clusters.categorical[_OWN, np.uint64(j)] + slot
                a, b = a * load(lines, at), b * load(lines, at + WIDTH)
                c, d = c * load(lines, at + 2 * WIDTH), d * load(lines, at + 3 * WIDTH)
            store(factors, slot, a)
            store(factors, slot + WIDTH, b)
            store(factors, slot + 2 * WIDTH, c)
            store(factors, slot + 3 * WIDTH, d)
    for slot in range(end if layout.blocks and not layout.copied_reals else 0):
        scores[np.uint64(slot)] += _score_blocks(layout, clusters, slot)


@inlined
def has_scores(layout: ViewLayout) -> bool:
    """Return whether `ClusterPosteriors.scores` can differ from 0. If not, the factors say all."""
    return layout.blocks > 0 or layout.categorical_parts > _FACTORS_PER_LOG


@inlined
def _score_blocks(layout: ViewLayout, clusters: ClusterPosteriors, slot: int) -> float:
    """Return the log predictive density of the current row's real parts in one cluster."""
    fields = clusters.posteriors
    terms = simd.repeat(0.0)
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        distance = x - load(fields, at + _MEAN)
        falloff = simd.log(load(fields, at + _WEIGHT) * distance * distance + 1.0)
        terms += if_present(x, load(fields, at + _CONSTANT) - load(fields, at + _POWER) * falloff, 0.0)
    return simd.total(terms)


@inlined
def score_own_cluster(layout: ViewLayout, clusters: ClusterPosteriors, slot: int) -> None:
    """Do as `score_slots` for the cluster that holds the current row, as if the row were taken out."""
    fields, terms = clusters.posteriors, simd.repeat(0.0)
    for block in range(layout.blocks):
        at = slot * layout.stride + block * _BLOCK
        x = load(clusters.values, block * WIDTH)
        kappa, power, scatter = (
            load(fields, at + _KAPPA),
            load(fields, at + _POWER),
            load(fields, at + _SCATTER),
        )
        distance = x - load(fields, at + _MEAN)
        without = scatter - distance * distance * kappa / (kappa - 1.0)
        squared = (
            (power - 1.0) * (power - 1.0) * (kappa - 1.0) / (load(fields, at + _RATIO) * kappa * without)
        )
        terms += if_present(x, simd.log(squared) * 0.5 - (power - 0.5) * simd.log(scatter / without), 0.0)
    score, factor = simd.total(terms), 1.0
    for start in range(0, layout.categorical_parts, _FACTORS_PER_LOG):
        if start:
            score += math.log(factor)
        above = below = 1.0
        for j in range(start, min(start + _FACTORS_PER_LOG, layout.categorical_parts)):
            total, own = clusters.categorical[_TOTAL, np.uint64(j)], clusters.categorical[_OWN, np.uint64(j)]
            if own != total:
                above *= clusters.by_slot[np.uint64(own + slot)] - 1
                below *= clusters.by_slot[np.uint64(total + slot)] - 1
        factor = above / below
    clusters.scores[slot], clusters.factors[slot] = score, factor
