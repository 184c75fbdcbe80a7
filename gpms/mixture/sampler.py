"""Starts the chains of a mixture, and advances them by running each move in turn."""

import threading
from collections.abc import Sequence, Set
from functools import cache, cached_property, partial

import numpy as np
from numpy.random import Generator

from gpms.compiled import for_one_call
from gpms.mixture import priors
from gpms.mixture.chain import pack, unpack
from gpms.mixture.clusters import allocate_clusters
from gpms.mixture.iteration import Moves, iterate
from gpms.mixture.many_labels import unrelated_parts
from gpms.mixture.marginal_likelihood import allocate_likelihood_workspace
from gpms.mixture.new_view import NO_GUIDE, ProposalGuide, SamplerWorkspace, allocate_view_candidates
from gpms.mixture.planner import MovePlanner
from gpms.mixture.row_moves import allocate_row_workspace
from gpms.mixture.table import MixtureData, with_flat_likelihoods
from ppl.plugin import Array, State

# Attempts on the rows of each view in an iteration. The constants here affect only where chains start and how
# fast they mix. They are judgments; no tuning is recorded.
_SPLIT_MERGE_ATTEMPTS = 2
_FIRST_SUBSAMPLE_ROWS = 500  # rows of a long table that a chain starts on
# Rows × iterations spent on each sample before it is doubled. A narrow table can afford more.
_CELLS_PER_STAGE, _MIN_ROWS_PER_STAGE, _MAX_ROWS_PER_STAGE = 30_000, 3000, 10_000
_STARTING_PRIOR = priors.LEVELS + 3  # ν = 4, with a fifth of the variance within clusters
# A position in the grid of β, at which clusters favor a few categories.
_STARTING_CONCENTRATION = 5


class Sampler:
    """Markov chain Monte Carlo for one table. `cannot_link[g]` holds the groups barred from g's view."""

    def __init__(self, table: MixtureData, cannot_link: Sequence[Set[int]]) -> None:
        self._table = table
        self._first_rows = cache(partial(with_flat_likelihoods, table))
        self.cannot_link = cannot_link
        self.groups, self.rows = len(cannot_link), table.reals.shape[1]
        self._planned: MovePlanner | None = None
        self._planning = threading.Lock()
        self._per_thread = threading.local()

    def start(self, rng: Generator) -> State:
        """Return a first state.

        On a long table, work up to all the rows from a subsample (Obermeyer, Glidden and Jonas 2014).
        """
        view_of = self._planner().starting_views(rng) if self.groups > 1 else np.zeros(1, int)
        rows = min(self.rows, _FIRST_SUBSAMPLE_ROWS)
        views = view_of.max() + 1
        state: State = {
            "view_of": view_of,
            "partitions": np.full((views, rows), priors.UNASSIGNED, np.uint8),
            "cluster_counts": np.zeros(views),
            "row_alphas": np.ones(views),
            "view_alpha": 1.0,
            **self._starting_priors(),
        }
        state = self._assign_rows(state, rng)
        visits = min(max(_CELLS_PER_STAGE // self.groups, _MIN_ROWS_PER_STAGE), _MAX_ROWS_PER_STAGE)
        while rows < self.rows:
            for _ in range(visits // rows):
                state = self.advance(state, rng)
            added, rows = min(rows, self.rows - rows), min(2 * rows, self.rows)
            grown = np.pad(state["partitions"], ((0, 0), (0, added)), constant_values=priors.UNASSIGNED)
            state = self._assign_rows(state | {"partitions": grown}, rng)
        return state

    def advance(self, state: State, rng: Generator) -> State:
        """Return the state after applying every move once. Each leaves the posterior invariant."""
        guide, attempts = NO_GUIDE, 0
        if self.groups > 1:
            guide, attempts = self._planner().guide(state["partitions"].shape[1], rng)
        return self._iterate(state, guide, Moves(_SPLIT_MERGE_ATTEMPTS, True, attempts, self.groups > 1), rng)

    def adapt(self, state: State, partitions: Array, rng: Generator) -> State:
        """Return a state for this table that keeps the views of one fitted to earlier data.

        `partitions`, (views, rows), holds the earlier clusters of this table's rows, and UNASSIGNED for new
        rows.
        """
        known = np.flatnonzero(partitions[0] != priors.UNASSIGNED)
        counts = []
        for partition in partitions:
            labels, partition[known] = np.unique(partition[known], return_inverse=True)
            counts.append(labels.size)
        state = state | {"partitions": partitions, "cluster_counts": counts}
        starting = self._starting_priors()
        # A column may have gained or lost a point mass, and with it a part.
        state |= {name: start for name, start in starting.items() if start.size != state[name].size}
        return self._assign_rows(state, rng)

    def _assign_rows(self, state: State, rng: Generator) -> State:
        return self._iterate(state, NO_GUIDE, Moves(), rng)

    def _iterate(self, state: State, guide: ProposalGuide, moves: Moves, rng: Generator) -> State:
        chain = unpack(state)
        table, view_alpha = self._first_rows(chain.partitions.shape[1]), float(state["view_alpha"])
        return pack(chain, *iterate(table, chain, guide, moves, view_alpha, self._work(), for_one_call(rng)))

    def _starting_priors(self) -> dict[str, Array]:
        return {
            "real_priors": np.full(self._table.first_real[-1], _STARTING_PRIOR, np.uint8),
            "code_priors": np.where(self._unrelated_parts, 0, _STARTING_CONCENTRATION).astype(np.uint8),
        }

    @cached_property
    def _unrelated_parts(self) -> Array:
        return unrelated_parts(self._table)

    def _planner(self) -> MovePlanner:
        """Return the planner. It is made on first use, because queries alone never need its screen."""
        with self._planning:
            if self._planned is None:
                self._planned = MovePlanner(self._table, self.cannot_link)
            return self._planned

    def _work(self) -> SamplerWorkspace:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = SamplerWorkspace(
                allocate_clusters(self._table),
                allocate_row_workspace(self.rows),
                allocate_likelihood_workspace(self._table),
                allocate_view_candidates(self.groups),
            )
        return self._per_thread.work
