"""Splits and merges of whole views, in which every partition concerned is proposed anew.

Two unrelated groups can settle in one view whose clusters are all the combinations of their own. Neither
gains by leaving while that partition stays, so only this move can part them.
"""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import inlined, kernel
from gpms.mixture.chain import Chain
from gpms.mixture.founding import Guide, Work, adopt, founding, free_view, has_rivals, pick_priors
from gpms.mixture.table import Table
from ppl.plugin import Array

_STRANGER_RATE = 0.2  # of merges that are tried with any unit, and not with a neighbor
_CHEAP_SIZE = 12  # a move of more units than this is tried less often, in proportion
_SPREADING_STEPS = 4
# The probability of going with the second anchor, for a unit that leans to the first, neither or the second.
_FOLLOWING = np.array([0.02, 0.15, 0.98])


@kernel
def split_and_merge_views(
    table: Table, chain: Chain, guide: Guide, alpha: float, attempts: int, work: Work, rng: Generator
) -> None:
    """Pick two anchors; propose to split their view between them, or to merge their two views."""
    view_of, units = chain.view_of, chain.view_of.size
    for _ in range(attempts):
        first, splitting = int(rng.random() * units), rng.random() < 0.5
        home = view_of[first]
        second = _pick_companion(chain, first, rng) if splitting else _pick_partner(guide, first, rng)
        away = view_of[second]
        size = chain.view_sizes[home] + (0 if splitting else chain.view_sizes[away])
        if second == first or splitting != (home == away) or rng.random() * size > _CHEAP_SIZE:
            continue
        members, size = work.offers.members, 0
        for unit in range(units):
            if view_of[unit] == home or view_of[unit] == away:
                members[size] = unit
                size += 1
        members = members[:size]
        if has_rivals(guide, members):
            continue

        staying, log_sides = _take_sides(chain, guide, members, first, second, work.offers.leanings, rng)
        priors = pick_priors(rng)  # all three weights are good only if these suit the data
        # The log of p(split) q(merge) / (p(merged) q(split)).
        log_odds = math.log(_partner_probability(guide, first, second) * (size - 1)) - log_sides
        log_odds += founding(
            table, chain, alpha, members[:staying], units if splitting else home, priors, work, rng
        )
        log_odds += founding(
            table, chain, alpha, members[staying:], units + 1 if splitting else away, priors, work, rng
        )
        log_odds -= founding(table, chain, alpha, members, home if splitting else units, priors, work, rng)
        if math.log(rng.random()) < (log_odds if splitting else -log_odds):
            adopt(chain, units, home)
            target = free_view(chain) if splitting else home
            if splitting:
                adopt(chain, units + 1, target)
            for unit in members[staying:]:
                view_of[unit] = target
            chain.view_sizes[away] -= size - staying
            chain.view_sizes[target] += size - staying


@inlined
def _pick_companion(chain: Chain, unit: int, rng: Generator) -> int:
    """Any other unit of the same view, or the unit itself if it is alone."""
    view = chain.view_of[unit]
    remaining = int(rng.random() * (chain.view_sizes[view] - 1))
    for other in range(chain.view_of.size):
        if other != unit and chain.view_of[other] == view:
            if remaining == 0:
                return other
            remaining -= 1
    return unit


@inlined
def _pick_partner(guide: Guide, unit: int, rng: Generator) -> int:
    units, some = guide.neighbors.shape
    if rng.random() < _STRANGER_RATE:
        return int(rng.random() * units)
    return guide.neighbors[unit, int(rng.random() * some)]


@inlined
def _partner_probability(guide: Guide, unit: int, partner: int) -> float:
    units, some = guide.neighbors.shape
    probability = _STRANGER_RATE / units
    for neighbor in guide.neighbors[unit]:
        if neighbor == partner:
            probability += (1 - _STRANGER_RATE) / some
    return probability


@inlined
def _take_sides(
    chain: Chain, guide: Guide, members: Array, first: int, second: int, leanings: Array, rng: Generator
) -> tuple[int, float]:
    """Move those who go with the first anchor to the front. Return their number and the log probability.

    The anchors' pull spreads along the links between neighbors. Sides are drawn if the anchors share a view,
    and read from the chain if not.
    """
    for unit in members:
        leanings[unit] = 0.0
    leanings[first], leanings[second] = -1.0, 1.0
    for _ in range(_SPREADING_STEPS):
        for unit in members:
            pull, total = 0.0, 1e-9
            for i in range(guide.neighbors.shape[1]):
                leaning = leanings[guide.neighbors[unit, i]]
                if leaning == leaning:
                    pull += guide.affinities[unit, i] * leaning
                    total += guide.affinities[unit, i]
            if unit != first and unit != second:
                leanings[unit] = pull / total

    staying, log_probability = 0, 0.0
    for m in range(members.size):
        unit = members[m]
        leaves = unit == second
        if unit != first and unit != second:
            following = _FOLLOWING[1 + (leanings[unit] > 0) - (leanings[unit] < 0)]
            if chain.view_of[first] == chain.view_of[second]:
                leaves = rng.random() < following
            else:
                leaves = chain.view_of[unit] == chain.view_of[second]
            log_probability += math.log(following if leaves else 1 - following)
        leanings[unit] = np.nan
        if not leaves:
            members[m], members[staying] = members[staying], unit
            staying += 1
    return staying, log_probability
