"""Split-merge moves on whole views, in which every row partition concerned is proposed anew.

Two unrelated groups can settle in one view whose clusters are all the combinations of their own. Neither
gains by leaving while that partition stays, so only this move can part them.
"""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import inlined, pasted
from gpms.mixture.chain import ChainArrays
from gpms.mixture.new_view import (
    ProposalGuide,
    SamplerWorkspace,
    copy_partition,
    free_view,
    new_view_log_weight,
    pick_priors,
    violates_cannot_link,
)
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# The share of merges whose second anchor is any group, and not a neighbor of the first. The constants here
# affect only mixing. They are judgments; no tuning is recorded.
_NON_NEIGHBOR_RATE = 0.2
# A move of more groups than this is tried less often, in proportion to its cost.
_MAX_ALWAYS_TRIED = 12
# How many links the anchors' influence travels, at least.
_PROPAGATION_STEPS = 4
# The probability of joining the second anchor, for a group whose side score is negative, zero or positive.
_SECOND_SIDE_PROBABILITIES = np.array([0.02, 0.15, 0.98])


@pasted
def split_and_merge_views(
    table: MixtureData,
    chain: ChainArrays,
    guide: ProposalGuide,
    alpha: float,
    attempts: int,
    work: SamplerWorkspace,
    rng: Generator,
) -> None:
    """Try `attempts` moves, each of which picks two anchor groups and splits their view or merges their two.

    `alpha` is the concentration of the views. The chain changes in place, by the Metropolis-Hastings rule.
    """
    view_of, groups = chain.view_of, chain.view_of.size
    for _ in range(attempts):
        first, splitting = int(rng.random() * groups), rng.random() < 0.5
        first_view = view_of[first]
        second = _pick_split_anchor(chain, first, rng) if splitting else _pick_merge_anchor(guide, first, rng)
        second_view = view_of[second]
        size = chain.view_sizes[first_view] + (0 if splitting else chain.view_sizes[second_view])
        if (
            second == first
            or splitting != (first_view == second_view)
            or rng.random() * size > _MAX_ALWAYS_TRIED
        ):
            continue
        members, size = work.candidates.members, 0
        for group in range(groups):
            if view_of[group] == first_view or view_of[group] == second_view:
                members[size] = group
                size += 1
        members = members[:size]
        if violates_cannot_link(guide, members):
            continue

        staying, log_sides = _assign_sides(
            chain, guide, members, first, second, work.candidates.side_scores, rng
        )
        priors = pick_priors(rng)  # all three weights are good only if these suit the data
        # The log of p(split) q(merge) / (p(merged) q(split)).
        log_odds = math.log(_merge_anchor_probability(guide, first, second) * (size - 1)) - log_sides
        log_odds += new_view_log_weight(
            table, chain, alpha, members[:staying], groups if splitting else first_view, priors, work, rng
        )
        log_odds += new_view_log_weight(
            table,
            chain,
            alpha,
            members[staying:],
            groups + 1 if splitting else second_view,
            priors,
            work,
            rng,
        )
        log_odds -= new_view_log_weight(
            table, chain, alpha, members, first_view if splitting else groups, priors, work, rng
        )
        if math.log(rng.random()) < (log_odds if splitting else -log_odds):
            copy_partition(chain, groups, first_view)
            target = free_view(chain) if splitting else first_view
            if splitting:
                copy_partition(chain, groups + 1, target)
            for group in members[staying:]:
                view_of[group] = target
            chain.view_sizes[second_view] -= size - staying
            chain.view_sizes[target] += size - staying


@inlined
def _pick_split_anchor(chain: ChainArrays, group: int, rng: Generator) -> int:
    """Draw another group of the same view, or return the group itself if it is alone."""
    view = chain.view_of[group]
    remaining = int(rng.random() * (chain.view_sizes[view] - 1))
    for other in range(chain.view_of.size):
        if other != group and chain.view_of[other] == view:
            if remaining == 0:
                return other
            remaining -= 1
    return group


@inlined
def _pick_merge_anchor(guide: ProposalGuide, group: int, rng: Generator) -> int:
    """Draw a neighbor of the group, or sometimes any group."""
    groups, some = guide.neighbors.shape
    if rng.random() < _NON_NEIGHBOR_RATE:
        return int(rng.random() * groups)
    return guide.neighbors[group, int(rng.random() * some)]


@inlined
def _merge_anchor_probability(guide: ProposalGuide, group: int, partner: int) -> float:
    groups, some = guide.neighbors.shape
    probability = _NON_NEIGHBOR_RATE / groups
    for neighbor in guide.neighbors[group]:
        if neighbor == partner:
            probability += (1 - _NON_NEIGHBOR_RATE) / some
    return probability


@inlined
def _assign_sides(
    chain: ChainArrays,
    guide: ProposalGuide,
    members: Array,
    first: int,
    second: int,
    side_scores: Array,
    rng: Generator,
) -> tuple[int, float]:
    """Move the first anchor's side to the front of `members`; return its size and the log probability.

    The anchors' scores propagate along the links between neighbors. Sides are drawn if the anchors share a
    view, and read from the chain if not.
    """
    for group in members:
        side_scores[group] = 0.0
    side_scores[first], side_scores[second] = -1.0, 1.0
    for _ in range(_PROPAGATION_STEPS):
        for group in members:
            pull, total = 0.0, 1e-9
            for i in range(guide.neighbors.shape[1]):
                side_score = side_scores[guide.neighbors[group, i]]
                if side_score == side_score:
                    pull += guide.affinities[group, i] * side_score
                    total += guide.affinities[group, i]
            if group != first and group != second:
                side_scores[group] = pull / total

    staying, log_probability = 0, 0.0
    for m in range(members.size):
        group = members[m]
        leaves = group == second
        if group != first and group != second:
            probability = _SECOND_SIDE_PROBABILITIES[1 + (side_scores[group] > 0) - (side_scores[group] < 0)]
            if chain.view_of[first] == chain.view_of[second]:
                leaves = rng.random() < probability
            else:
                leaves = chain.view_of[group] == chain.view_of[second]
            log_probability += math.log(probability if leaves else 1 - probability)
        side_scores[group] = np.nan
        if not leaves:
            members[m], members[staying] = members[staying], group
            staying += 1
    return staying, log_probability
