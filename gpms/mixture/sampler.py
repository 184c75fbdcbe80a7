"""Starts chains and advances them."""

import math
import threading
from collections.abc import Sequence, Set

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from gpms.mixture import priors
from gpms.mixture.chain import Chain, pack, unpack
from gpms.mixture.clusters import allocate_clusters
from gpms.mixture.evidence import allocate_tally, draw_priors
from gpms.mixture.neighbors import Neighbors, find_neighbors
from gpms.mixture.rows import allocate_seating, move_rows
from gpms.mixture.table import Table
from gpms.mixture.views import Guide, Work, allocate_offers, move_units
from ppl.plugin import Array, State

_SPLIT_MERGE_ATTEMPTS = 2  # in each view and iteration
_STRANGERS = 8  # about so many views without a neighbor are offered to a unit
_NEW_VIEW_RATE = 0.25
_GROUP_RATE = 0.25
_FIRST_SAMPLE = 500  # rows of a long table that a chain starts on
_ROWS_PER_STAGE = 10_000  # rows × iterations spent on each sample before it is doubled
_STARTING_PRIOR = priors.LEVELS + 3  # ν = 4, with a fifth of the variance within clusters
_STARTING_CONCENTRATION = 5


class Sampler:
    """Markov chain Monte Carlo for one table. `rivals[u]` are the units that must not share u's view."""

    def __init__(self, table: Table, rivals: Sequence[Set[int]]) -> None:
        self.table = table
        self.rivals = rivals
        self.units, self.rows = len(rivals), table.reals.shape[1]
        self._screened: tuple[Neighbors, Guide] | None = None
        self._screening = threading.Lock()
        self._per_thread = threading.local()

    def start(self, rng: Generator) -> State:
        """Put units that seem related in small views. On a long table, work up to it from a sample.

        Moves that dissolve a needless view are accepted far more often than moves that find a needed one,
        so it pays to start with too many.
        """
        view_of = self._starting_views(rng)
        views, rows = view_of.max() + 1, min(self.rows, _FIRST_SAMPLE)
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
        self._move_rows(chain, _SPLIT_MERGE_ATTEMPTS, rng)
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
            move_units(self.table, chain, self._screen()[1], view_alpha, work, rng)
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

    def _seat_rows(self, state: State, rng: Generator) -> State:
        chain = unpack(state)
        self._move_rows(chain, 0, rng)
        return self._finish(chain, state["view_alpha"], rng)

    def _move_rows(self, chain: Chain, attempts: int, rng: Generator) -> None:
        work, units = self._work(), np.argsort(chain.view_of, kind="stable")
        move_rows(self.table, chain, units, attempts, work.clusters, work.seating, rng)

    def _finish(self, chain: Chain, view_alpha: float, rng: Generator) -> State:
        log_joint = draw_priors(self.table, chain, self._work().tally, rng)
        used = np.flatnonzero(chain.view_sizes)
        log_joint += used.size * math.log(view_alpha) + gammaln(chain.view_sizes[used]).sum()
        log_joint += math.lgamma(view_alpha) - math.lgamma(view_alpha + self.units)
        return pack(chain, view_alpha, float(log_joint - view_alpha - chain.row_alphas[used].sum()))

    def _starting_priors(self) -> dict[str, Array]:
        return {
            "real_priors": np.full(self.table.first_real[-1], _STARTING_PRIOR, np.uint8),
            "code_priors": np.full(self.table.first_code[-1], _STARTING_CONCENTRATION, np.uint8),
        }

    def _starting_views(self, rng: Generator) -> Array:
        if self.units == 1:
            return np.zeros(1, int)
        neighbors = self._screen()[0]
        strengths = neighbors.strengths + rng.logistic(size=neighbors.strengths.shape)
        view_of, views = [-1] * self.units, 0
        for unit in np.argsort(-strengths[:, 0] * rng.random(self.units)).tolist():
            if view_of[unit] < 0:
                members: set[int] = set()
                for other in [unit, *neighbors.units[unit, strengths[unit] > 0].tolist()]:
                    if view_of[other] < 0 and not members & self.rivals[other]:
                        members.add(other)
                        view_of[other] = views
                views += 1
        return np.array(view_of)

    def _screen(self) -> tuple[Neighbors, Guide]:
        """Found on first use, because a database that is opened only for queries never needs it."""
        with self._screening:
            if self._screened is None:
                neighbors = find_neighbors(self.table)
                guide = Guide(
                    neighbors.units,
                    np.cumsum([0, *map(len, self.rivals)]),
                    np.array([rival for rivals in self.rivals for rival in rivals], np.int64),
                    _STRANGERS / self.units,
                    _NEW_VIEW_RATE,
                    np.full(self.units, _GROUP_RATE),
                )
                self._screened = neighbors, guide
            return self._screened

    def _work(self) -> Work:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = Work(
                allocate_clusters(self.table),
                allocate_seating(self.rows),
                allocate_tally(self.table),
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
