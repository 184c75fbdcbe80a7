"""Where chains start, and how their effort is shared among moves. The posterior depends on none of it."""

from collections.abc import Sequence, Set

import numpy as np
from numpy.random import Generator

from gpms.mixture.constraints import connect
from gpms.mixture.founding import Guide
from gpms.mixture.neighbors import find_neighbors
from gpms.mixture.table import Table
from ppl.plugin import Array

_SURE, _PROMISING = 3.0, -1.5  # strengths that chance hardly ever reaches, and reaches for some units
_LINK_NOISE = 0.5  # makes the chains start differently
_LONERS_VIEWS = 50  # units without a link start alone, or shared among so many views
_STRANGERS = 8  # about so many views without a neighbor are offered to a unit

# Proposing a partition costs as much as weighing a unit in a hundred views, so it is rationed.
_NEW_VIEW_RATE = 0.25
_GROUP_RATE = 0.25
_SPLIT_MERGE_RATE = 0.2  # attempts on whole views, for each unit
_LONG_SHOTS = 50  # proposals of each kind per iteration of a wide table, for units with no promising neighbor
_MOST_SPLIT_MERGES = 300
_FULL_EFFORT_ROWS, _LEAST_EFFORT = 5000, 0.1  # a long table's views are mostly settled on its samples


class Planner:
    def __init__(self, table: Table, rivals: Sequence[Set[int]]) -> None:
        self._rivals, units = rivals, len(rivals)
        self._neighbors = find_neighbors(table)
        promising = self._neighbors.strengths[:, 0] > _PROMISING
        self._guide = Guide(
            self._neighbors.units,
            np.maximum(self._neighbors.strengths - _PROMISING, 0),
            np.cumsum([0, *map(len, rivals)]),
            np.array([rival for some in rivals for rival in some], np.int64),
            _STRANGERS / units,
            min(_NEW_VIEW_RATE, max(_LONG_SHOTS / units, _NEW_VIEW_RATE / 10)),
            np.where(promising, _GROUP_RATE, min(_GROUP_RATE, _LONG_SHOTS / units)),
        )
        self._split_merges = min(1 + _SPLIT_MERGE_RATE * units, _MOST_SPLIT_MERGES)

    def starting_views(self, rng: Generator) -> Array:
        """Join all units that seem related, directly or not.

        A split is accepted far more often than a merge of two large views whose partitions have each
        adapted to their own columns, so it pays to start with the views too large.
        """
        neighbors, strengths = self._neighbors
        strengths = strengths + rng.logistic(0, _LINK_NOISE, strengths.shape)
        ends = np.stack(np.broadcast_arrays(np.arange(len(neighbors))[:, None], neighbors), axis=-1)
        sure = ends[strengths > _SURE]
        # A doubtful link may found a view, which dissolves readily, but may not join two.
        doubtful = ends[(strengths > _PROMISING) & ~np.isin(ends, sure).any(axis=-1)]
        links = rng.permutation(np.concatenate([sure, doubtful]))
        loners = rng.permutation(np.setdiff1d(np.arange(len(neighbors)), links)).tolist()
        shared = zip(loners, loners[_LONERS_VIEWS:], strict=False)
        return np.array(connect([*links.tolist(), *shared], self._rivals))

    def guide(self, rows: int, rng: Generator) -> tuple[Guide, int]:
        """The guide for one iteration over so many rows, and how many splits and merges of views to try."""
        guide, effort = self._guide, max(min(_FULL_EFFORT_ROWS / max(rows, 1), 1), _LEAST_EFFORT)
        if effort < 1:
            guide = guide._replace(
                new_view_rate=effort * guide.new_view_rate, group_rates=effort * guide.group_rates
            )
        return guide, int(effort * self._split_merges + rng.random())
