"""New views, and what else the moves on views share.

A partition drawn from the prior would almost never suit a column, so that of a new view is proposed from
its units' data and weighted by prior / proposal. A view that would vanish is weighted by the same ratio,
found by replaying its partition. This is algorithm 8 of Neal (2000) with an informed auxiliary draw.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.mixture.chain import LARGEST_GROUP, SPARE_VIEWS, Chain
from gpms.mixture.clusters import Clusters, select
from gpms.mixture.evidence import Tally, evidence
from gpms.mixture.priors import FLAT, LEVELS
from gpms.mixture.rows import Seating, propose_partition
from gpms.mixture.table import Table
from ppl.plugin import Array

_BLIND_RATE = 0.2  # of partitions proposed from the prior, which is how those of FLAT parts look


class Guide(NamedTuple):
    """Where to look. It is fixed before the chains start, and affects only how fast they mix."""

    neighbors: Array  # (units, some): the units that seem most related to each, best first
    affinities: Array  # (units, some): how strongly, or 0 if the screen saw nothing
    first_rival: Array  # (units + 1,): unit u must not share a view with rivals[first_rival[u] : ...[u + 1]]
    rivals: Array
    reach: float  # a view with no neighbor in it is offered with probability reach × its size, up to 1
    new_view_rate: float  # the probability that a unit is offered a view of its own
    group_rates: Array  # (units,): the probability of trying a group around each


class Offers(NamedTuple):
    """Work space for choosing views."""

    chances: Array  # (views,): zero between calls
    views: Array  # (views,): those on offer
    weights: Array  # (views,)
    group: Array  # (LARGEST_GROUP,): the units on the move
    origins: Array  # (LARGEST_GROUP,): their views before it
    targets: Array  # (LARGEST_GROUP,): and after
    stays: Array  # (LARGEST_GROUP,): their log weights in their origins, but for the chance of the offer
    members: Array  # (units,): those in a split or a merge of whole views
    leanings: Array  # (units,): to which side; NaN between calls


class Work(NamedTuple):
    clusters: Clusters
    seating: Seating
    tally: Tally
    offers: Offers


def allocate_offers(units: int) -> Offers:
    room = units + SPARE_VIEWS
    group, origins, targets = np.empty((3, LARGEST_GROUP), np.int64)
    views = np.empty(room, np.int64)
    stays, members, leanings = np.empty(LARGEST_GROUP), np.empty(units, np.int64), np.full(units, np.nan)
    return Offers(np.zeros(room), views, np.empty(room), group, origins, targets, stays, members, leanings)


@inlined
def pick_priors(rng: Generator) -> tuple[int, int]:
    """The real and the categorical prior under which to propose a partition. Any would be valid."""
    if rng.random() < _BLIND_RATE:
        return FLAT, FLAT
    return LEVELS * (1 + int(2 * rng.random())) + 1 + int(5 * rng.random()), int(LEVELS * rng.random())


@helper
def founding(
    table: Table,
    chain: Chain,
    alpha: float,
    group: Array,
    view: int,
    priors: tuple[int, int],
    work: Work,
    rng: Generator,
) -> float:
    """The log weight of a group's having a view to itself, which is drawn afresh if it is a spare."""
    fresh = view >= chain.view_of.size
    if fresh:
        # Gamma(2, 1), since views that find something have more clusters than the prior expects.
        chain.row_alphas[view] = max(-math.log((1 - rng.random()) * (1 - rng.random())), 1e-12)
    # The parts' priors are free to overwrite until they are drawn anew.
    real_prior, code_prior = priors
    for unit in group:
        for part in range(table.first_real[unit], table.first_real[unit + 1]):
            chain.real_priors[part] = real_prior
        for part in range(table.first_code[unit], table.first_code[unit + 1]):
            chain.code_priors[part] = code_prior
    shape = select(table, group, chain.real_priors, chain.code_priors, work.clusters)
    partition = chain.partitions[view]
    count, weight = propose_partition(
        table, shape, partition, not fresh, chain.row_alphas[view], work.clusters, work.seating, rng
    )
    chain.cluster_counts[view] = count
    for unit in group:
        weight += evidence(table, unit, partition, count, work.tally)
    return weight + math.log(alpha / chain.row_alphas[view]) + math.lgamma(float(group.size))


@inlined
def has_rivals(guide: Guide, group: Array) -> bool:
    for unit in group:
        for i in range(guide.first_rival[unit], guide.first_rival[unit + 1]):
            for other in group:
                if other == guide.rivals[i]:
                    return True
    return False


@inlined
def free_view(chain: Chain) -> int:
    view = 0
    while chain.view_sizes[view]:
        view += 1
    return view


@inlined
def adopt(chain: Chain, spare: int, view: int) -> None:
    """Give a view the partition that was proposed in a spare one."""
    for row in range(chain.partitions.shape[1]):
        chain.partitions[view, row] = chain.partitions[spare, row]
    chain.cluster_counts[view], chain.row_alphas[view] = chain.cluster_counts[spare], chain.row_alphas[spare]
