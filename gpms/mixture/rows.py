"""Moves on the partition of the rows in one view, with the clusters' parameters integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.mixture import lanes
from gpms.mixture.chain import Chain
from gpms.mixture.clusters import (
    PRIOR,
    SLOTS,
    Clusters,
    Shape,
    aligned,
    copy,
    read_row,
    score,
    select,
    update,
)
from gpms.mixture.lanes import WIDTH, load, store
from gpms.mixture.priors import MOST_CLUSTERS, UNASSIGNED
from gpms.mixture.table import Table
from ppl.plugin import Array

_FIRST, _SECOND, _MERGED = range(PRIOR - 3, PRIOR)  # slots in which a split or a merge is tried


class Seating(NamedTuple):
    """Work space for choosing among the clusters of one view."""

    slots: Array  # (SLOTS,): the slots of the clusters in use, then that of an empty one, then free ones
    labels: Array  # (SLOTS,): a map between slots and the numbers of clusters
    scores: Array  # (SLOTS,): in the order of `slots`
    weights: Array  # (SLOTS,)
    members: Array  # (rows,): the rows in a split or a merge
    sides: Array  # (rows,): whether each of them is on the second side


def allocate_seating(rows: int) -> Seating:
    slots, labels = np.empty((2, SLOTS), np.int64)
    return Seating(
        slots, labels, aligned(SLOTS), aligned(SLOTS), np.empty(rows, np.int32), np.empty(rows, bool)
    )


@kernel
def move_rows(
    table: Table,
    chain: Chain,
    units: Array,
    attempts: int,
    clusters: Clusters,
    seating: Seating,
    rng: Generator,
) -> None:
    """In each view, reassign every row and then try splits and merges. `units` is sorted by view."""
    start = 0
    while start < units.size:
        view = chain.view_of[units[start]]
        stop = start + chain.view_sizes[view]
        shape = select(table, units[start:stop], chain.real_priors, chain.code_priors, clusters)
        partition, alpha = chain.partitions[view], chain.row_alphas[view]
        count = _gibbs(table, shape, partition, chain.cluster_counts[view], alpha, clusters, seating, rng)
        for _ in range(attempts if partition.size > 1 else 0):
            count = _split_or_merge(table, shape, partition, count, alpha, clusters, seating, rng)
        chain.cluster_counts[view] = count
        start = stop


@inlined
def _weigh(
    shape: Shape, count: int, alpha: float, clusters: Clusters, seating: Seating
) -> tuple[float, float]:
    """Score the row at hand, and weigh each cluster by size × exp(score - top). Return top and the sum."""
    last = count // WIDTH * WIDTH
    store(seating.scores, last, lanes.repeat(-np.inf))
    top = -np.inf
    for k in range(count + (count < MOST_CLUSTERS)):
        seating.scores[k] = score(shape, clusters, seating.slots[k])
        top = max(top, seating.scores[k])
    for start in range(0, last + 1, WIDTH):
        store(seating.weights, start, lanes.exp(load(seating.scores, start) - top))
    total = 0.0
    for k in range(count + 1):
        seating.weights[k] *= clusters.sizes[np.uint64(seating.slots[k])] if k < count else alpha
        total += seating.weights[k]
    return top, total


@inlined
def choose(weights: Array, last: int, threshold: float) -> int:
    """The first place at which the running sum of the weights passes the threshold, at most `last`."""
    chosen = 0
    for k in range(last):
        threshold -= weights[k]
        chosen += threshold >= 0
    return chosen


@inlined
def _seat(shape: Shape, k: int, count: int, clusters: Clusters, seating: Seating) -> int:
    """Add the row at hand to the k-th cluster, which may be the empty one. Return the new count."""
    update(shape, clusters, seating.slots[k], 1.0)
    if k < count:
        return count
    copy(shape, clusters, PRIOR, seating.slots[count + 1])
    return count + 1


@inlined
def _clear(shape: Shape, count: int, clusters: Clusters, seating: Seating) -> None:
    for slot in range(SLOTS):
        seating.slots[slot] = slot
    for slot in range(count + 1):
        copy(shape, clusters, PRIOR, slot)


@helper
def _gibbs(
    table: Table,
    shape: Shape,
    partition: Array,
    count: int,
    alpha: float,
    clusters: Clusters,
    seating: Seating,
    rng: Generator,
) -> int:
    """Draw each row's cluster given all the others (Neal 2000, algorithm 3). Return the number of clusters.

    Rows that are UNASSIGNED join as they are reached.
    """
    slots = seating.slots
    _clear(shape, count, clusters, seating)
    for row in range(partition.size):
        if partition[row] != UNASSIGNED:
            read_row(table, shape, clusters, row)
            update(shape, clusters, np.int64(partition[row]), 1.0)
    for row in range(partition.size):
        read_row(table, shape, clusters, row)
        slot = np.int64(partition[row])
        if slot != UNASSIGNED:
            update(shape, clusters, slot, -1.0)
            if clusters.sizes[slot] == 0:
                count -= 1
                for k in range(count):
                    if slots[k] == slot:
                        slots[k], slots[count] = slots[count], slot
        total = _weigh(shape, count, alpha, clusters, seating)[1]
        k = choose(seating.weights, min(count, MOST_CLUSTERS - 1), rng.random() * total)
        partition[row] = slots[k]
        count = _seat(shape, k, count, clusters, seating)
    for k in range(count):
        seating.labels[slots[k]] = k
    for row in range(partition.size):
        partition[row] = seating.labels[partition[row]]
    return count


@helper
def propose_partition(
    table: Table,
    shape: Shape,
    partition: Array,
    replay: bool,
    alpha: float,
    clusters: Clusters,
    seating: Seating,
    rng: Generator,
) -> tuple[int, float]:
    """Seat the rows one by one, each given those before it, or `replay` the choices that give `partition`.

    Return the number of clusters and log CRP(partition | alpha) - log q(partition), q being this procedure.
    """
    n = partition.size
    count = int(np.int64(0))  # a literal would compile the helpers twice
    _clear(shape, count, clusters, seating)
    for label in range(SLOTS):
        seating.labels[label] = SLOTS
    log_ratio, totals = math.lgamma(alpha) - math.lgamma(alpha + n), 1.0
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        read_row(table, shape, clusters, row)
        top, total = _weigh(shape, count, alpha, clusters, seating)
        if replay:
            k = seating.labels[partition[row]] = min(seating.labels[partition[row]], count)
        else:
            k = partition[row] = choose(seating.weights, min(count, MOST_CLUSTERS - 1), rng.random() * total)
        log_ratio += top - seating.scores[k]
        totals *= total
        if not 1e-100 < totals < 1e100:
            log_ratio, totals = log_ratio + math.log(totals), 1.0
        count = _seat(shape, k, count, clusters, seating)
    return count, log_ratio + math.log(totals)


@helper
def _split_or_merge(
    table: Table,
    shape: Shape,
    partition: Array,
    count: int,
    alpha: float,
    clusters: Clusters,
    seating: Seating,
    rng: Generator,
) -> int:
    """Pick two rows; propose to split their cluster between them, or to merge their two clusters.

    A split seats the other rows one by one (Dahl 2003). Return the number of clusters.
    """
    n = partition.size
    i = int(rng.random() * n)
    j = (i + 1 + int(rng.random() * (n - 1))) % n
    kept, other = partition[i], partition[j]
    splitting = kept == other
    if splitting and count == MOST_CLUSTERS:
        return count
    members, sides = seating.members, seating.sides
    members[0], members[1], size = i, j, 2
    first = int(rng.random() * n)
    for step in range(first, first + n):
        row = step if step < n else step - n
        if (partition[row] == kept or partition[row] == other) and row != i and row != j:
            members[size] = row
            size += 1

    for slot in range(_FIRST, PRIOR):
        copy(shape, clusters, PRIOR, slot)
    # log of p(split) / (p(merged) q(split)), which is a product over the rows.
    log_odds = math.log(alpha) - math.lgamma(float(size))
    for m in range(size):
        read_row(table, shape, clusters, np.int64(members[m]))
        for side in range(3):
            seating.scores[side] = score(shape, clusters, _FIRST + side)
        log_odds -= seating.scores[2]
        if m < 2:
            sides[m] = m == 1
            log_odds += seating.scores[m]
        else:
            top = max(seating.scores[0], seating.scores[1])
            second = clusters.sizes[_SECOND] * math.exp(seating.scores[1] - top)
            total = clusters.sizes[_FIRST] * math.exp(seating.scores[0] - top) + second
            sides[m] = rng.random() * total < second if splitting else partition[members[m]] == other
            log_odds += top + math.log(total)
        update(shape, clusters, _FIRST + sides[m], 1.0)
        update(shape, clusters, np.int64(_MERGED), 1.0)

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
