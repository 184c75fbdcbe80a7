"""Starts chains and advances them."""

import math
import threading
from collections.abc import Sequence, Set
from functools import cache, partial

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from gpms.mixture import priors
from gpms.mixture.chain import Chain, pack, unpack
from gpms.mixture.clusters import allocate_clusters
from gpms.mixture.evidence import allocate_tally, draw_priors
from gpms.mixture.founding import Work, allocate_offers
from gpms.mixture.planner import Planner
from gpms.mixture.rows import allocate_seating, move_rows
from gpms.mixture.splitting import split_and_merge_views
from gpms.mixture.table import Table, with_rows
from gpms.mixture.views import move_units
from ppl.plugin import Array, State

_SPLIT_MERGE_ATTEMPTS = 2  # on the rows of each view, in each iteration
_FIRST_SAMPLE = 500  # rows of a long table that a chain starts on
_ROWS_PER_STAGE = 10_000  # rows × iterations spent on each sample before it is doubled
_STARTING_PRIOR = priors.LEVELS + 3  # ν = 4, with a fifth of the variance within clusters
_STARTING_CONCENTRATION = 5


class Sampler:
    """Markov chain Monte Carlo for one table. `rivals[u]` are the units that must not share u's view."""

    def __init__(self, table: Table, rivals: Sequence[Set[int]]) -> None:
        self._table = table
        self._first_rows = cache(partial(with_rows, table))
        self.rivals = rivals
        self.units, self.rows = len(rivals), table.reals.shape[1]
        self._planned: Planner | None = None
        self._planning = threading.Lock()
        self._per_thread = threading.local()

    def start(self, rng: Generator) -> State:
        """On a long table, work up to all the rows from a sample (Obermeyer, Glidden and Jonas 2014)."""
        view_of = self._planner().starting_views(rng) if self.units > 1 else np.zeros(1, int)
        rows = min(self.rows, _FIRST_SAMPLE)
        views = view_of.max() + 1
        state: State = {
            "view_of": view_of,
            "partitions": np.full((views, rows), priors.UNASSIGNED, np.uint8),
            "cluster_counts": np.zeros(views),
            "row_alphas": np.ones(views),
            "view_alpha": 1.0,
            **self._starting_priors(),
        }
        state = self._seat_rows(state, rng)
        while rows < self.rows:
            for _ in range(_ROWS_PER_STAGE // rows):
                state = self.advance(state, rng)
            added, rows = min(rows, self.rows - rows), min(2 * rows, self.rows)
            grown = np.pad(state["partitions"], ((0, 0), (0, added)), constant_values=priors.UNASSIGNED)
            state = self._seat_rows(state | {"partitions": grown}, rng)
        return state

    def advance(self, state: State, rng: Generator) -> State:
        """Apply every move once. Each leaves the posterior invariant."""
        chain, work = unpack(state), self._work()
        self.move_rows(chain, _SPLIT_MERGE_ATTEMPTS, rng)
        used = np.flatnonzero(chain.view_sizes)
        # The rows' concentrations and that of the views are drawn in one go.
        alphas = draw_concentrations(
            np.append(chain.row_alphas[used], state["view_alpha"]),
            np.append(chain.cluster_counts[used], used.size),
            np.append(np.full(used.size, chain.partitions.shape[1]), self.units),
            rng,
        )
        chain.row_alphas[used], view_alpha = alphas[:-1], float(alphas[-1])
        if self.units > 1:
            table = self._rows_of(chain)
            guide, attempts = self._planner().guide(chain.partitions.shape[1], rng)
            split_and_merge_views(table, chain, guide, view_alpha, attempts, work, rng)
            move_units(table, chain, guide, view_alpha, work, rng)
        return self._finish(chain, view_alpha, rng)

    def adapt(self, state: State, partitions: Array, rng: Generator) -> State:
        """Take over the views of a state from other data. New rows are UNASSIGNED in `partitions`."""
        known = np.flatnonzero(partitions[0] != priors.UNASSIGNED)
        counts = []
        for partition in partitions:
            labels, partition[known] = np.unique(partition[known], return_inverse=True)
            counts.append(labels.size)
        state = state | {"partitions": partitions, "cluster_counts": counts}
        starting = self._starting_priors()
        # A column may have gained or lost a point mass, and with it a part.
        state |= {name: start for name, start in starting.items() if start.size != state[name].size}
        return self._seat_rows(state, rng)

    def _rows_of(self, chain: Chain) -> Table:
        return self._first_rows(chain.partitions.shape[1])

    def _seat_rows(self, state: State, rng: Generator) -> State:
        chain = unpack(state)
        self.move_rows(chain, 0, rng)
        return self._finish(chain, state["view_alpha"], rng)

    def move_rows(self, chain: Chain, attempts: int, rng: Generator) -> None:
        work, units = self._work(), np.argsort(chain.view_of, kind="stable")
        move_rows(self._table, chain, units, attempts, work.clusters, work.seating, rng)

    def _finish(self, chain: Chain, view_alpha: float, rng: Generator) -> State:
        log_joint = draw_priors(self._rows_of(chain), chain, self._work().tally, rng)
        used = np.flatnonzero(chain.view_sizes)
        log_joint += used.size * math.log(view_alpha) + gammaln(chain.view_sizes[used]).sum()
        log_joint += math.lgamma(view_alpha) - math.lgamma(view_alpha + self.units)
        return pack(chain, view_alpha, float(log_joint - view_alpha - chain.row_alphas[used].sum()))

    def _starting_priors(self) -> dict[str, Array]:
        return {
            "real_priors": np.full(self._table.first_real[-1], _STARTING_PRIOR, np.uint8),
            "code_priors": np.full(self._table.first_code[-1], _STARTING_CONCENTRATION, np.uint8),
        }

    def _planner(self) -> Planner:
        """Made on first use, because a database that is opened only for queries never needs its screen."""
        with self._planning:
            if self._planned is None:
                self._planned = Planner(self._table, self.rivals)
            return self._planned

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = Work(
                allocate_clusters(self._table),
                allocate_seating(self.rows),
                allocate_tally(self._table),
                allocate_offers(self.units),
            )
        return self._per_thread.work


def draw_concentrations(alphas: Array, groups: Array, items: Array, rng: Generator) -> Array:
    """A Gibbs step for concentrations with Gamma(1, 1) priors, each of a CRP that made `groups` of `items`.

    This is the auxiliary variable method of Escobar and West (1995).
    """
    rate = 1 - np.log(rng.beta(alphas + 1, np.maximum(items, 1))) * (items > 0)
    shape = groups + (rng.random(alphas.size) * (groups + items * rate) <= groups)
    return np.maximum(rng.standard_gamma(shape) / rate, 1e-12)
