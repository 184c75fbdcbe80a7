"""Moves on the partition of the rows in one view, with the clusters' parameters integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, pasted
from gpms.mixture.chain import ChainArrays
from gpms.mixture.clusters import (
    PRIOR,
    SLOTS,
    ClusterPosteriors,
    ViewLayout,
    copy_cluster,
    fill_clusters,
    has_scores,
    read_row,
    score_own_cluster,
    score_slots,
    select_view,
    update_cluster,
)
from gpms.mixture.priors import MAX_CLUSTERS, UNASSIGNED
from gpms.mixture.table import MixtureData
from gpms.numerics import aligned, simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

_FIRST, _SECOND, _MERGED = range(3)  # slots in which a split or a merge is tried, once a sweep is over


class RowWorkspace(NamedTuple):
    """Scratch arrays for choosing among the clusters of one view."""

    labels: Array  # (SLOTS,): a map between slots and the numbers of clusters
    weights: Array  # (SLOTS,)
    running: Array  # (SLOTS / WIDTH,): the sum of the weights before each vector of them
    members: Array  # (rows,): the rows in a split or a merge
    sides: Array  # (rows,): whether each of them is on the second side


def allocate_row_workspace(rows: int) -> RowWorkspace:
    """Return scratch arrays for a table of so many rows."""
    return RowWorkspace(
        np.empty(SLOTS, np.int64),
        aligned(SLOTS),
        np.empty(SLOTS // WIDTH),
        np.empty(rows, np.int32),
        np.empty(rows, bool),
    )


@pasted
def move_rows(
    table: MixtureData,
    chain: ChainArrays,
    groups: Array,
    attempts: int,
    clusters: ClusterPosteriors,
    row_work: RowWorkspace,
    rng: Generator,
) -> None:
    """In each view, reassign every row by Gibbs sampling, and then try `attempts` splits or merges.

    `groups`, (groups,), lists all the groups sorted by view. The chain changes in place.
    """
    start = 0
    while start < groups.size:
        view = chain.view_of[groups[start]]
        stop = start + chain.view_sizes[view]
        layout = select_view(table, groups[start:stop], chain.real_priors, chain.code_priors, clusters)
        partition, alpha = chain.partitions[view], chain.row_alphas[view]
        count = _gibbs(table, layout, partition, chain.cluster_counts[view], alpha, clusters, row_work, rng)
        for _ in range(attempts if partition.size > 1 else 0):
            count = _split_or_merge(table, layout, partition, count, alpha, clusters, row_work, rng)
        chain.cluster_counts[view] = count
        start = stop


@inlined
def _weigh_clusters(
    layout: ViewLayout, options: int, clusters: ClusterPosteriors, row_work: RowWorkspace
) -> tuple[float, float]:
    """Weigh the first `options` slots by size × factor × exp(score - top). Return top and the sum."""
    top = total = 0.0
    if has_scores(layout):
        tops = simd.repeat(-np.inf)
        for start in range(0, options, WIDTH):
            tops = simd.maximum(tops, simd.keep_first(load(clusters.scores, start), options - start, -np.inf))
        top = simd.largest(tops)
    for start in range(0, options, WIDTH):
        weights = load(clusters.factors, start) * load(clusters.sizes, start)
        if has_scores(layout):
            weights *= simd.exp(load(clusters.scores, start) - top)
        weights = simd.keep_first(weights, options - start, 0.0)
        store(row_work.weights, start, weights)
        row_work.running[np.uint64(start // WIDTH)] = total
        total += simd.total(weights)
    return top, total


@inlined
def _choose_cluster(row_work: RowWorkspace, options: int, threshold: float) -> int:
    """Do as `choose` among the first `options` slots: first the vector, then the slot in it."""
    vector = 0
    for later in range(1, (options + WIDTH - 1) // WIDTH):
        vector += row_work.running[np.uint64(later)] <= threshold
    running = simd.running_sums(load(row_work.weights, vector * WIDTH))
    within = simd.count_at_most(running, threshold - row_work.running[np.uint64(vector)])
    return min(vector * WIDTH + within, options - 1)


@inlined
def choose(weights: Array, last: int, threshold: float) -> int:
    """Return the first index at which the running sum of `weights` passes `threshold`, at most `last`."""
    chosen = 0
    for k in range(last):
        threshold -= weights[k]
        chosen += threshold >= 0
    return chosen


@inlined
def _multiply(log_part: float, rest: float, factor: float) -> tuple[float, float]:
    """Multiply exp(log_part) × rest by `factor`. A logarithm is taken only when `rest` grows extreme."""
    rest *= factor
    return (log_part, rest) if 1e-30 < rest < 1e30 else (log_part + math.log(rest), 1.0)


@inlined
def _offer_new_cluster(layout: ViewLayout, clusters: ClusterPosteriors, slot: int, alpha: float) -> None:
    """Empty a slot, and give it the weight of a new cluster in place of a size."""
    copy_cluster(layout, clusters, PRIOR, slot)
    clusters.sizes[slot] = alpha


@helper
def _gibbs(
    table: MixtureData,
    layout: ViewLayout,
    partition: Array,
    count: int,
    alpha: float,
    clusters: ClusterPosteriors,
    row_work: RowWorkspace,
    rng: Generator,
) -> int:
    """Draw each row's cluster given all the others (Neal 2000, algorithm 3). Return the number of clusters.

    Rows that are UNASSIGNED join as they are reached. A cluster that dies leaves a slot of size 0 among the
    first `end`. The first slot without rows is `new`, and stands for a new cluster.
    """
    sizes, new, end = clusters.sizes, count, count + 1
    fill_clusters(table, layout, clusters, partition, count)
    _offer_new_cluster(layout, clusters, new, alpha)
    for row in range(partition.size):
        read_row(table, layout, clusters, row)
        own = int(np.int64(partition[row]))
        if own != UNASSIGNED and sizes[own] == 1:
            _offer_new_cluster(layout, clusters, own, alpha)
            sizes[max(own, new)] = 0.0
            own, new = UNASSIGNED, min(own, new)
            while sizes[end - 1] == 0:
                end -= 1
        options = min(end, MAX_CLUSTERS)
        score_slots(layout, clusters, options)
        # Most rows stay, so a row is taken out of its cluster only once it has chosen another.
        if own != UNASSIGNED:
            score_own_cluster(layout, clusters, own)
            sizes[own] -= 1
        total = _weigh_clusters(layout, options, clusters, row_work)[1]
        chosen = _choose_cluster(row_work, options, rng.random() * total)
        if own != UNASSIGNED:
            sizes[own] += 1
            if chosen == own:
                continue
            update_cluster(layout, clusters, own, -1.0)
        if chosen == new or sizes[chosen] == 0:  # only rounding can choose a slot of size 0
            chosen, sizes[new] = new, 0.0
            new += 1
            while new < end and sizes[new]:
                new += 1
            end = max(end, new + 1)
            _offer_new_cluster(layout, clusters, new, alpha)
        update_cluster(layout, clusters, chosen, 1.0)
        partition[row] = chosen
    count, sizes[new] = 0, 0.0
    for slot in range(end):
        row_work.labels[slot] = count
        count += sizes[slot] > 0
    for row in range(partition.size):
        partition[row] = row_work.labels[partition[row]]
    return count


@helper
def propose_partition(
    table: MixtureData,
    layout: ViewLayout,
    partition: Array,
    replay: bool,
    alpha: float,
    clusters: ClusterPosteriors,
    row_work: RowWorkspace,
    rng: Generator,
) -> tuple[int, float]:
    """Fill `partition`, (rows,), by sequential allocation, or `replay` the choices that would give it.

    Return the number of clusters and log CRP(partition | alpha) - log q(partition), q being this procedure.
    """
    n = partition.size
    count = int(np.int64(0))  # a literal would compile the helpers twice
    _offer_new_cluster(layout, clusters, count, alpha)
    for label in range(SLOTS):
        row_work.labels[label] = SLOTS
    log_ratio, ratio = math.lgamma(alpha) - math.lgamma(alpha + n), 1.0
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        read_row(table, layout, clusters, row)
        options = min(count + 1, MAX_CLUSTERS)
        score_slots(layout, clusters, options)
        top, total = _weigh_clusters(layout, options, clusters, row_work)
        if replay:
            k = row_work.labels[partition[row]] = min(row_work.labels[partition[row]], count)
        else:
            k = partition[row] = _choose_cluster(row_work, options, rng.random() * total)
        log_ratio, ratio = _multiply(log_ratio + top - clusters.scores[k], ratio, total / clusters.factors[k])
        if k == count:
            count, clusters.sizes[k] = count + 1, 0.0
            _offer_new_cluster(layout, clusters, count, alpha)
        update_cluster(layout, clusters, k, 1.0)
    return count, log_ratio + math.log(ratio)


@helper
def _split_or_merge(
    table: MixtureData,
    layout: ViewLayout,
    partition: Array,
    count: int,
    alpha: float,
    clusters: ClusterPosteriors,
    row_work: RowWorkspace,
    rng: Generator,
) -> int:
    """Pick two rows; propose to split their cluster between them, or to merge their two clusters.

    A split allocates the other rows one by one (Dahl 2003). Return the number of clusters.
    """
    n = partition.size
    i = int(rng.random() * n)
    j = (i + 1 + int(rng.random() * (n - 1))) % n
    kept, other = partition[i], partition[j]
    splitting = kept == other
    if splitting and count == MAX_CLUSTERS:
        return count
    members, sides = row_work.members, row_work.sides
    sizes, scores, factors = clusters.sizes, clusters.scores, clusters.factors
    members[0], members[1], size = i, j, 2
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        if (partition[row] == kept or partition[row] == other) and row != i and row != j:
            members[size] = row
            size += 1

    for slot in range(_MERGED + 1):
        copy_cluster(layout, clusters, PRIOR, slot)
    # log of p(split) / (p(merged) q(split)), which is a product over the rows.
    log_odds, odds = math.log(alpha) - math.lgamma(float(size)), 1.0
    for m in range(size):
        read_row(table, layout, clusters, np.int64(members[m]))
        score_slots(layout, clusters, np.int64(_MERGED + 1))
        top = max(scores[_FIRST], scores[_SECOND]) if m >= 2 else scores[_FIRST + m]
        if m < 2:
            sides[m], total = m == 1, factors[_FIRST + m]
        else:
            weights = load(sizes, 0) * load(factors, 0)
            store(
                row_work.weights,
                0,
                weights * simd.exp(load(scores, 0) - top) if has_scores(layout) else weights,
            )
            second = row_work.weights[_SECOND]
            total = row_work.weights[_FIRST] + second
            sides[m] = rng.random() * total < second if splitting else partition[members[m]] == other
        log_odds, odds = _multiply(log_odds + top - scores[_MERGED], odds, total / factors[_MERGED])
        update_cluster(layout, clusters, _FIRST + sides[m], 1.0)
        update_cluster(layout, clusters, np.int64(_MERGED), 1.0)

    log_odds += math.log(odds)
    if math.log(rng.random()) >= (log_odds if splitting else -log_odds):
        return count
    for m in range(size):
        partition[members[m]] = count if splitting and sides[m] else kept
    if splitting:
        return count + 1
    for row in range(n):
        if partition[row] == count - 1:
            partition[row] = other
    return count - 1
