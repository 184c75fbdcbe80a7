"""Moves of single groups and small subsets between views, with the parts' priors integrated out.

A group is weighed only in some candidate views. Its present view is always one, and each other is with a
probability that does not depend on where the group is. Weights are divided by that probability, which keeps
the moves exact.
"""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, pasted
from gpms.mixture.chain import MAX_SUBSET_SIZE, ChainArrays
from gpms.mixture.marginal_likelihood import LikelihoodWorkspace, log_marginal_likelihood
from gpms.mixture.new_view import (
    ProposalGuide,
    SamplerWorkspace,
    copy_partition,
    free_view,
    new_view_log_weight,
    pick_priors,
    violates_cannot_link,
)
from gpms.mixture.row_moves import choose
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

_NO_VIEW = -1


@pasted
def move_columns(
    table: MixtureData,
    chain: ChainArrays,
    guide: ProposalGuide,
    alpha: float,
    work: SamplerWorkspace,
    rng: Generator,
) -> None:
    """Reassign each group to a view, and sometimes try a subset move around it. The chain changes in place.

    If the subset is exactly one view, the proposal sends each of its groups to another view or to a new one
    of its own. If that is how the subset stands, the proposal makes it a view. The acceptance ratio is that
    of the view's weight to the product of the groups' total weights. `alpha` is the concentration of the
    views.
    """
    candidates, sizes, groups = work.candidates, chain.view_sizes, chain.view_of.size
    views = groups
    while sizes[views - 1] == 0:
        views -= 1
    for turn in range(2 * groups):
        group = turn // 2
        candidates.subset[0], size = group, 1
        if turn % 2:
            if rng.random() >= guide.subset_rates[group]:
                continue
            size = _pick_subset(guide, candidates.subset, rng)
        subset = candidates.subset[:size]
        for m in range(size):
            candidates.origins[m] = chain.view_of[subset[m]]
            chain.view_of[subset[m]] = _NO_VIEW
            sizes[candidates.origins[m]] -= 1

        sharing = 0  # pairs of groups that share a view with no others
        for m in range(size):
            for other in range(m):
                sharing += (
                    candidates.origins[m] == candidates.origins[other] and sizes[candidates.origins[m]] == 0
                )
        together = size > 1 and sharing == size * (size - 1) // 2
        moved = False
        if together or (sharing == 0 and not violates_cannot_link(guide, subset)):
            moved = _propose_and_accept(table, chain, guide, alpha, subset, together, views, work, rng)

        for m in range(size):
            view = candidates.targets[m] if moved else candidates.origins[m]
            if view >= groups:
                auxiliary, view = view, free_view(chain)
                copy_partition(chain, auxiliary, view)
                for other in range(size):
                    if candidates.targets[other] == auxiliary:
                        candidates.targets[other] = view
                views = max(views, view + 1)
            chain.view_of[subset[m]] = view
            sizes[view] += 1


@pasted
def _propose_and_accept(
    table: MixtureData,
    chain: ChainArrays,
    guide: ProposalGuide,
    alpha: float,
    subset: Array,
    together: bool,
    views: int,
    work: SamplerWorkspace,
    rng: Generator,
) -> bool:
    """Return whether the subset, which has been taken out of its views, moves. If so, fill in its targets."""
    candidates, sizes, auxiliary = work.candidates, chain.view_sizes, chain.view_of.size
    size, joint = subset.size, chain.view_of.size + MAX_SUBSET_SIZE
    for m in range(0 if together else size):
        origin = candidates.origins[m]
        if sizes[origin] and size == 1:
            candidates.origin_weights[m] = 0.0  # added below, if the view turns out to have a rival
        elif sizes[origin]:
            candidates.origin_weights[m] = _join_log_weight(table, chain, subset[m], origin, work.likelihood)
        else:
            candidates.origin_weights[m] = new_view_log_weight(
                table, chain, alpha, subset[m : m + 1], origin, pick_priors(rng), work, rng
            )

    # The subset ends up together if the log weight of its being apart is below this threshold.
    threshold = 0.0
    if size > 1:
        threshold = new_view_log_weight(
            table,
            chain,
            alpha,
            subset,
            candidates.origins[0] if together else joint,
            pick_priors(rng),
            work,
            rng,
        )
        threshold += math.log(rng.random()) * (1 if together else -1)
    if size > 1 and not together:
        threshold -= _log_prior_correction(sizes, candidates.origins[:size])
        staying = 0.0
        for m in range(size):
            staying += candidates.origin_weights[m]
        if staying > threshold:  # the other candidates could only add to it
            return False

    apart = 0.0
    for m in range(size):
        origin = _NO_VIEW if together else candidates.origins[m]
        count = _list_candidate_views(
            table, chain, guide, subset[m], origin, candidates.origin_weights[m], views, work, rng
        )
        if origin != _NO_VIEW and sizes[origin] == 0:
            candidates.views[count] = origin
            candidates.weights[count] = candidates.origin_weights[m] - math.log(guide.new_view_rate)
            count += 1
        elif rng.random() < guide.new_view_rate:
            candidates.views[count] = auxiliary + m
            weight = new_view_log_weight(
                table, chain, alpha, subset[m : m + 1], auxiliary + m, pick_priors(rng), work, rng
            )
            candidates.weights[count] = weight - math.log(guide.new_view_rate)
            count += 1
        if count == 0:
            return False
        top, total = -np.inf, 0.0
        for i in range(count):
            if size == 1 and count > 1 and candidates.views[i] == origin and sizes[origin]:
                candidates.weights[i] += _join_log_weight(table, chain, subset[m], origin, work.likelihood)
            top = max(top, candidates.weights[i])
        for i in range(count):
            candidates.weights[i] = math.exp(candidates.weights[i] - top)
            total += candidates.weights[i]
        candidates.targets[m] = candidates.views[choose(candidates.weights, count - 1, rng.random() * total)]
        apart += top + math.log(total)

    if size == 1:
        return True
    if together:
        return apart + _log_prior_correction(sizes, candidates.targets[:size]) > threshold
    for m in range(size):
        candidates.targets[m] = joint
    return apart < threshold


@inlined
def _list_candidate_views(
    table: MixtureData,
    chain: ChainArrays,
    guide: ProposalGuide,
    group: int,
    origin: int,
    origin_weight: float,
    views: int,
    work: SamplerWorkspace,
    rng: Generator,
) -> int:
    """List a group's candidates among the occupied views, with their log weights. Return how many."""
    candidates, chances = work.candidates, work.candidates.chances
    # A group that is _NO_VIEW marks the last auxiliary view, which is never looked at.
    for neighbor in guide.neighbors[group]:
        chances[chain.view_of[neighbor]] = 1.0
    for i in range(guide.first_cannot_link[group], guide.first_cannot_link[group + 1]):
        chances[chain.view_of[guide.cannot_link[i]]] = -np.inf
    # The next candidate is where the chance of none yet falls below a uniform, so most views need no draw.
    count, none_yet, uniform = 0, 1.0, rng.random()
    for view in range(views):
        chance = max(min(chances[view] + guide.non_neighbor_rate * chain.view_sizes[view], 1.0), 0.0)
        chances[view] = 0.0
        none_yet *= 1 - chance
        if chance > 0 and (view == origin or none_yet <= uniform):
            none_yet, uniform = 1.0, rng.random()
            weight = (
                origin_weight
                if view == origin
                else _join_log_weight(table, chain, group, view, work.likelihood)
            )
            candidates.views[count], candidates.weights[count] = view, weight - math.log(chance)
            count += 1
    return count


@inlined
def _join_log_weight(
    table: MixtureData, chain: ChainArrays, group: int, view: int, work: LikelihoodWorkspace
) -> float:
    """Return the log of an occupied view's size times the group's marginal likelihood in it."""
    fit = log_marginal_likelihood(table, group, chain.partitions[view], chain.cluster_counts[view], work)
    return math.log(chain.view_sizes[view]) + fit


@helper
def _log_prior_correction(sizes: Array, views: Array) -> float:
    """Return what the log prior gains because groups that were weighed one by one join the same view."""
    gain = 0.0
    for m in range(views.size):
        earlier = 0
        for other in range(m):
            earlier += views[other] == views[m]
        if earlier:
            gain += math.log(1 + earlier / sizes[views[m]])
    return gain


@inlined
def _pick_subset(guide: ProposalGuide, subset: Array, rng: Generator) -> int:
    """Add some neighbors to subset[0], the nearest more likely, and return the size.

    The choice does not read the chain's state, so its probabilities affect only mixing.
    """
    size, inclusion_rate = 1, 0.2 + 0.8 * rng.random()
    for neighbor in guide.neighbors[subset[0]]:
        if rng.random() < inclusion_rate:
            subset[size] = neighbor
            size += 1
            if size == MAX_SUBSET_SIZE or rng.random() < 0.4:
                break
    return size
