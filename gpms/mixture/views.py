"""Moves of single units and small groups between views, with the parts' priors integrated out.

A unit is not offered every view. Each is offered with a probability that does not depend on where the unit
is, its present view always, and weights are divided by that probability, which keeps the moves exact.
"""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.mixture.chain import LARGEST_GROUP, Chain
from gpms.mixture.evidence import Tally, evidence
from gpms.mixture.founding import Guide, Work, adopt, founding, free_view, has_rivals, pick_priors
from gpms.mixture.rows import choose
from gpms.mixture.table import Table
from ppl.plugin import Array

_NOWHERE = -1


@kernel
def move_units(table: Table, chain: Chain, guide: Guide, alpha: float, work: Work, rng: Generator) -> None:
    """Reassign each unit, and sometimes try to split off or dissolve a group around it.

    If a group is exactly one view, the proposal sends each unit to one of the other views or to a new one
    of its own. If that is how the group stands, the proposal makes it a view. The acceptance ratio is
    that of the view's weight to the product of the units' total weights.
    """
    offers, sizes, units = work.offers, chain.view_sizes, chain.view_of.size
    views = units
    while sizes[views - 1] == 0:
        views -= 1
    for turn in range(2 * units):
        unit = turn // 2
        offers.group[0], size = unit, 1
        if turn % 2:
            if rng.random() >= guide.group_rates[unit]:
                continue
            size = _pick_group(guide, offers.group, rng)
        group = offers.group[:size]
        for m in range(size):
            offers.origins[m] = chain.view_of[group[m]]
            chain.view_of[group[m]] = _NOWHERE
            sizes[offers.origins[m]] -= 1

        sharing = 0  # pairs of units that share a view with no others
        for m in range(size):
            for other in range(m):
                sharing += offers.origins[m] == offers.origins[other] and sizes[offers.origins[m]] == 0
        together = size > 1 and sharing == size * (size - 1) // 2
        moved = False
        if together or (sharing == 0 and not has_rivals(guide, group)):
            moved = _decide(table, chain, guide, alpha, group, together, views, work, rng)

        for m in range(size):
            view = offers.targets[m] if moved else offers.origins[m]
            if view >= units:
                spare, view = view, free_view(chain)
                adopt(chain, spare, view)
                for other in range(size):
                    if offers.targets[other] == spare:
                        offers.targets[other] = view
                views = max(views, view + 1)
            chain.view_of[group[m]] = view
            sizes[view] += 1


@inlined
def _decide(
    table: Table,
    chain: Chain,
    guide: Guide,
    alpha: float,
    group: Array,
    together: bool,
    views: int,
    work: Work,
    rng: Generator,
) -> bool:
    """Whether the group, which has been taken out of its views, moves. If so, fill in its targets."""
    offers, sizes, spare = work.offers, chain.view_sizes, chain.view_of.size
    size, joint = group.size, chain.view_of.size + LARGEST_GROUP
    for m in range(0 if together else size):
        origin = offers.origins[m]
        if sizes[origin]:
            offers.stays[m] = _joining(table, chain, group[m], origin, work.tally)
        else:
            offers.stays[m] = founding(
                table, chain, alpha, group[m : m + 1], origin, pick_priors(rng), work, rng
            )

    # The group ends up together if the log weight of its being apart is below this bar.
    bar = 0.0
    if size > 1:
        bar = founding(
            table, chain, alpha, group, offers.origins[0] if together else joint, pick_priors(rng), work, rng
        )
        bar += math.log(rng.random()) * (1 if together else -1)
    if size > 1 and not together:
        bar -= _crowding(sizes, offers.origins[:size])
        staying = 0.0
        for m in range(size):
            staying += offers.stays[m]
        if staying > bar:  # the other offers could only add to it
            return False

    apart = 0.0
    for m in range(size):
        origin = _NOWHERE if together else offers.origins[m]
        count = _offer_views(table, chain, guide, group[m], origin, offers.stays[m], views, work, rng)
        if origin != _NOWHERE and sizes[origin] == 0:
            offers.views[count] = origin
            offers.weights[count] = offers.stays[m] - math.log(guide.new_view_rate)
            count += 1
        elif rng.random() < guide.new_view_rate:
            offers.views[count] = spare + m
            weight = founding(table, chain, alpha, group[m : m + 1], spare + m, pick_priors(rng), work, rng)
            offers.weights[count] = weight - math.log(guide.new_view_rate)
            count += 1
        if count == 0:
            return False
        top, total = -np.inf, 0.0
        for i in range(count):
            top = max(top, offers.weights[i])
        for i in range(count):
            offers.weights[i] = math.exp(offers.weights[i] - top)
            total += offers.weights[i]
        offers.targets[m] = offers.views[choose(offers.weights, count - 1, rng.random() * total)]
        apart += top + math.log(total)

    if size == 1:
        return True
    if together:
        return apart + _crowding(sizes, offers.targets[:size]) > bar
    for m in range(size):
        offers.targets[m] = joint
    return apart < bar


@inlined
def _offer_views(
    table: Table,
    chain: Chain,
    guide: Guide,
    unit: int,
    origin: int,
    stay: float,
    views: int,
    work: Work,
    rng: Generator,
) -> int:
    """List occupied views for a unit, with their log weights. Return how many."""
    offers, chances = work.offers, work.offers.chances
    # A unit that is _NOWHERE marks the last spare view, which is never looked at.
    for neighbor in guide.neighbors[unit]:
        chances[chain.view_of[neighbor]] = 1.0
    for i in range(guide.first_rival[unit], guide.first_rival[unit + 1]):
        chances[chain.view_of[guide.rivals[i]]] = -np.inf
    count = 0
    for view in range(views):
        chance = min(chances[view] + guide.reach * chain.view_sizes[view], 1.0)
        chances[view] = 0.0
        if chance > 0 and (view == origin or chance == 1 or rng.random() < chance):
            weight = stay if view == origin else _joining(table, chain, unit, view, work.tally)
            offers.views[count], offers.weights[count] = view, weight - math.log(chance)
            count += 1
    return count


@inlined
def _joining(table: Table, chain: Chain, unit: int, view: int, tally: Tally) -> float:
    """The log weight of a unit's joining an occupied view."""
    fit = evidence(table, unit, chain.partitions[view], chain.cluster_counts[view], tally)
    return math.log(chain.view_sizes[view]) + fit


@helper
def _crowding(sizes: Array, views: Array) -> float:
    """What the log prior gains because units that were weighed one by one join the same view."""
    gain = 0.0
    for m in range(views.size):
        earlier = 0
        for other in range(m):
            earlier += views[other] == views[m]
        if earlier:
            gain += math.log(1 + earlier / sizes[views[m]])
    return gain


@inlined
def _pick_group(guide: Guide, group: Array, rng: Generator) -> int:
    """Add some neighbors to group[0], the nearest more likely, and return the size. No state is read."""
    size, eagerness = 1, 0.2 + 0.8 * rng.random()
    for neighbor in guide.neighbors[group[0]]:
        if rng.random() < eagerness:
            group[size] = neighbor
            size += 1
            if size == LARGEST_GROUP or rng.random() < 0.4:
                break
    return size
