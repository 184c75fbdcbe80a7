"""Chooses the views that chains start from, and how often each move on views is tried.

The posterior depends on none of it. The way of starting was chosen on the simulated tables and the Gapminder
table of docs/accuracy.md. The rates of the moves are judgments; no tuning is recorded.
"""

from collections.abc import Sequence, Set

import numpy as np
from numpy.random import Generator

from gpms.mixture.linking import connected_components
from gpms.mixture.neighbors import find_neighbors
from gpms.mixture.new_view import ProposalGuide
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# Strengths of a link between neighbors. Chance hardly ever reaches the first, and reaches the second for some
# groups.
_STRONG_LINK, _WEAK_LINK = 3.0, -1.5
# The scale of the noise added to the strengths, so that chains start differently.
_LINK_NOISE = 0.5
# Groups without a link start alone, or shared among this many views if there are more of them.
_MAX_SINGLETON_VIEWS = 50
# About this many views that hold none of a group's neighbors are among its candidates.
_NON_NEIGHBOR_VIEWS = 8

# Proposals for each group in an iteration: of a new view, a subset move, and a split or merge of views. They
# are rationed because proposing a partition costs as much as weighing a group in a hundred views.
_NEW_VIEW_RATE = 0.25
_SUBSET_RATE = 0.25
_SPLIT_MERGE_RATE = 0.2
# On a wide table, about this many proposals of each kind in an iteration go to groups without a link.
_UNGUIDED_PROPOSALS = 50
_MAX_SPLIT_MERGES = 300
# Beyond this many rows and cells the rates fall, down to this share: a partition that is proposed afresh then
# seldom rivals one that has been refined. Checked on College, satellites and bfi.
_FULL_BUDGET_ROWS, _FULL_BUDGET_CELLS, _MIN_BUDGET_SHARE = 200, 2500, 0.02


class MovePlanner:
    """Screens a table for neighbors once, and derives starting views and rates of proposals from them."""

    def __init__(self, table: MixtureData, cannot_link: Sequence[Set[int]]) -> None:
        self._cannot_link, groups = cannot_link, len(cannot_link)
        self._neighbors = find_neighbors(table)
        linked = self._neighbors.strengths[:, 0] > _WEAK_LINK
        self._guide = ProposalGuide(
            self._neighbors.groups,
            np.maximum(self._neighbors.strengths - _WEAK_LINK, 0),
            np.cumsum([0, *map(len, cannot_link)]),
            np.array([excluded for some in cannot_link for excluded in some], np.int64),
            _NON_NEIGHBOR_VIEWS / groups,
            min(_NEW_VIEW_RATE, max(_UNGUIDED_PROPOSALS / groups, _NEW_VIEW_RATE / 10)),
            np.where(linked, _SUBSET_RATE, min(_SUBSET_RATE, _UNGUIDED_PROPOSALS / groups)),
        )
        self._split_merges = min(1 + _SPLIT_MERGE_RATE * groups, _MAX_SPLIT_MERGES)

    def starting_views(self, rng: Generator) -> Array:
        """Return a starting view for each group, (groups,), joining all that seem related even indirectly.

        A split is accepted far more often than a merge of two large views whose partitions have each
        adapted to their own columns, so it pays to start with the views too large.
        """
        neighbors, strengths = self._neighbors
        strengths = strengths + rng.logistic(0, _LINK_NOISE, strengths.shape)
        ends = np.stack(np.broadcast_arrays(np.arange(len(neighbors))[:, None], neighbors), axis=-1)
        strong = ends[strengths > _STRONG_LINK]
        # A weak link may create a view, which dissolves readily, but may not join two.
        weak = ends[(strengths > _WEAK_LINK) & ~np.isin(ends, strong).any(axis=-1)]
        links = rng.permutation(np.concatenate([strong, weak]))
        singletons = rng.permutation(np.setdiff1d(np.arange(len(neighbors)), links)).tolist()
        shared = zip(singletons, singletons[_MAX_SINGLETON_VIEWS:], strict=False)
        return np.array(connected_components([*links.tolist(), *shared], self._cannot_link))

    def guide(self, rows: int, rng: Generator) -> tuple[ProposalGuide, int]:
        """Return the guide for one iteration on so many rows, and how many split-merges of views to try."""
        full_rows = max(_FULL_BUDGET_ROWS, _FULL_BUDGET_CELLS / len(self._cannot_link))
        guide, budget_share = self._guide, max(min(full_rows / max(rows, 1), 1), _MIN_BUDGET_SHARE)
        if budget_share < 1:
            guide = guide._replace(
                new_view_rate=budget_share * guide.new_view_rate,
                subset_rates=budget_share * guide.subset_rates,
            )
        return guide, int(budget_share * self._split_merges + rng.random())
