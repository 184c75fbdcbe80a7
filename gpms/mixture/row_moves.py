"""Moves on the partition of the rows in one view, with the clusters' parameters integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.mixture.chain import ChainArrays
from gpms.mixture.clusters import (
    PRIOR,
    SLOTS,
    ClusterPosteriors,
    ViewLayout,
    copy_cluster,
    has_uncopied_reals,
    read_row,
    score_blocks,
    score_slots,
    select_view,
    update_cluster,
)
from gpms.mixture.priors import MAX_CLUSTERS, UNASSIGNED
from gpms.mixture.table import MixtureData
from gpms.numerics import aligned, simd
from gpms.numerics.simd import WIDTH, load, store
from ppl.plugin import Array

_FIRST, _SECOND, _MERGED = range(PRIOR - 3, PRIOR)  # slots in which a split or a merge is tried


class RowWorkspace(NamedTuple):
    """Scratch arrays for choosing among the clusters of one view."""

    slots: Array  # (SLOTS,): the slots of the clusters in use, then that of an empty one, then free ones
    labels: Array  # (SLOTS,): a map between slots and the numbers of clusters
    scores: Array  # (SLOTS,): in the order of `slots`
    slot_scores: Array  # (SLOTS,): by slot
    weights: Array  # (SLOTS,)
    members: Array  # (rows,): the rows in a split or a merge
    sides: Array  # (rows,): whether each of them is on the second side


def allocate_row_workspace(rows: int) -> RowWorkspace:
    """Return scratch arrays for a table of so many rows."""
    slots, labels = np.empty((2, SLOTS), np.int64)
    return RowWorkspace(
        slots,
        labels,
        aligned(SLOTS),
        aligned(SLOTS),
        aligned(SLOTS),
        np.empty(rows, np.int32),
        np.empty(rows, bool),
    )


@kernel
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
    layout: ViewLayout, count: int, alpha: float, clusters: ClusterPosteriors, row_work: RowWorkspace
) -> tuple[float, float]:
    """Score the current row, and weigh each cluster by size × exp(score - top). Return top and the sum."""
    slots, scores, highest = row_work.slots, row_work.scores, 0
    for k in range(count + 1):
        highest = max(highest, slots[k])
    for first in range(0, highest + 1, WIDTH):
        score_slots(layout, clusters, first, row_work.slot_scores)
    for k in range(count + 1 if has_uncopied_reals(layout) else 0):
        row_work.slot_scores[np.uint64(slots[k])] += score_blocks(layout, clusters, slots[k])
    tops, options = simd.repeat(-np.inf), count + (count < MAX_CLUSTERS)
    for start in range(0, count + 1, WIDTH):
        own = simd.keep_first(simd.gather(row_work.slot_scores, 0, slots, start), options - start, -np.inf)
        store(scores, start, own)
        tops = simd.maximum(tops, own)
    top, totals = simd.largest(tops), simd.repeat(0.0)
    for start in range(0, count + 1, WIDTH):
        sizes = simd.keep_first(simd.gather(clusters.sizes, 0, slots, start), count - start, alpha)
        weights = simd.exp(load(scores, start) - top) * sizes
        store(row_work.weights, start, weights)
        totals += weights
    return top, simd.total(totals)


@inlined
def _choose_cluster(weights: Array, count: int, threshold: float) -> int:
    """Do as `choose` among `count` clusters and the empty one, but pass over whole vectors at first."""
    last, start = min(count, MAX_CLUSTERS - 1), 0
    while start + WIDTH <= last:
        passed = simd.total(load(weights, start))
        if passed > threshold:
            break
        threshold -= passed
        start += WIDTH
    return start + choose(weights[start:], min(last - start, WIDTH - 1), threshold)


@inlined
def choose(weights: Array, last: int, threshold: float) -> int:
    """Return the first index at which the running sum of `weights` passes `threshold`, at most `last`."""
    chosen = 0
    for k in range(last):
        threshold -= weights[k]
        chosen += threshold >= 0
    return chosen


@inlined
def _add_to_cluster(
    layout: ViewLayout, k: int, count: int, clusters: ClusterPosteriors, row_work: RowWorkspace
) -> int:
    """Add the current row to the k-th cluster, which may be the empty one. Return the new count."""
    update_cluster(layout, clusters, row_work.slots[k], 1.0)
    if k < count:
        return count
    copy_cluster(layout, clusters, PRIOR, row_work.slots[count + 1])
    return count + 1


@inlined
def _clear(layout: ViewLayout, count: int, clusters: ClusterPosteriors, row_work: RowWorkspace) -> None:
    for slot in range(SLOTS):
        row_work.slots[slot] = slot
    for slot in range(count + 1):
        copy_cluster(layout, clusters, PRIOR, slot)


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

    Rows that are UNASSIGNED join as they are reached.
    """
    slots = row_work.slots
    _clear(layout, count, clusters, row_work)
    for row in range(partition.size):
        if partition[row] != UNASSIGNED:
            read_row(table, layout, clusters, row)
            update_cluster(layout, clusters, np.int64(partition[row]), 1.0)
    for row in range(partition.size):
        read_row(table, layout, clusters, row)
        slot = np.int64(partition[row])
        if slot != UNASSIGNED:
            update_cluster(layout, clusters, slot, -1.0)
            if clusters.sizes[slot] == 0:
                count -= 1
                for k in range(count):
                    if slots[k] == slot:
                        slots[k], slots[count] = slots[count], slot
        total = _weigh_clusters(layout, count, alpha, clusters, row_work)[1]
        k = _choose_cluster(row_work.weights, count, rng.random() * total)
        partition[row] = slots[k]
        count = _add_to_cluster(layout, k, count, clusters, row_work)
    for k in range(count):
        row_work.labels[slots[k]] = k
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
    _clear(layout, count, clusters, row_work)
    for label in range(SLOTS):
        row_work.labels[label] = SLOTS
    log_ratio, totals = math.lgamma(alpha) - math.lgamma(alpha + n), 1.0
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        read_row(table, layout, clusters, row)
        top, total = _weigh_clusters(layout, count, alpha, clusters, row_work)
        if replay:
            k = row_work.labels[partition[row]] = min(row_work.labels[partition[row]], count)
        else:
            k = partition[row] = _choose_cluster(row_work.weights, count, rng.random() * total)
        log_ratio += top - row_work.scores[k]
        totals *= total
        if not 1e-100 < totals < 1e100:
            log_ratio, totals = log_ratio + math.log(totals), 1.0
        count = _add_to_cluster(layout, k, count, clusters, row_work)
    return count, log_ratio + math.log(totals)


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
    members[0], members[1], size = i, j, 2
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        if (partition[row] == kept or partition[row] == other) and row != i and row != j:
            members[size] = row
            size += 1

    for slot in range(_FIRST, PRIOR):
        copy_cluster(layout, clusters, PRIOR, slot)
    # log of p(split) / (p(merged) q(split)), which is a product over the rows.
    log_odds = math.log(alpha) - math.lgamma(float(size))
    for m in range(size):
        read_row(table, layout, clusters, np.int64(members[m]))
        score_slots(layout, clusters, np.int64(SLOTS - WIDTH), row_work.slot_scores)
        for side in range(3):
            row_work.scores[side] = row_work.slot_scores[_FIRST + side]
            if has_uncopied_reals(layout):
                row_work.scores[side] += score_blocks(layout, clusters, _FIRST + side)
        log_odds -= row_work.scores[2]
        if m < 2:
            sides[m] = m == 1
            log_odds += row_work.scores[m]
        else:
            top = max(row_work.scores[0], row_work.scores[1])
            second = clusters.sizes[_SECOND] * math.exp(row_work.scores[1] - top)
            total = clusters.sizes[_FIRST] * math.exp(row_work.scores[0] - top) + second
            sides[m] = rng.random() * total < second if splitting else partition[members[m]] == other
            log_odds += top + math.log(total)
        update_cluster(layout, clusters, _FIRST + sides[m], 1.0)
        update_cluster(layout, clusters, np.int64(_MERGED), 1.0)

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
