"""The Markov chain over partitions, hidden cells, scales and hyperparameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gpms.full_covariance.gaussian import Clusters, Rows, complete, weigh_clusters
from gpms.full_covariance.partition import VARIANCE_FLOOR, Cells, Tallies, log_evidence, no_tallies, tally
from gpms.full_covariance.prior import (
    Hyperparameters,
    draw_clusters,
    update_given_clusters,
    update_given_tallies,
)
from gpms.full_covariance.split_merge import split_and_merge
from gpms.full_covariance.table import Table
from ppl.plugin import Array

_SPLIT_MERGE_MOVES = 6
_SETTLING_SWEEPS = 5


@dataclass
class Chain:
    """A point of the chain. Moves replace its arrays and never write into them."""

    table: Table
    warped: Array  # (coordinates,): which scale is in use
    values: Array  # (rows, coordinates): on that scale, with the hidden cells filled in
    assignments: Array  # (rows,): clusters numbered from 0, with no gaps
    hyperparameters: Hyperparameters

    def step(self, rng: np.random.Generator) -> None:
        self.sweep(rng)
        self.split_and_merge(rng)
        self.switch_scales(rng)
        self.hyperparameters = update_given_tallies(
            self.hyperparameters, self.table.levels, self.tallies(), rng
        )

    def sweep(self, rng: np.random.Generator) -> None:
        """Draw the clusters' parameters, then the hyperparameters, then each row's cluster and hidden cells.

        Rows are moved by a slice sampler: row i may join any cluster that outweighs
        u_i ~ U(0, min(its cluster's weight, 1/n)), which leaves finitely many to draw from the prior.
        """
        rows = len(self.assignments)
        occupied = self._draw_occupied(rng)
        self.hyperparameters = update_given_clusters(self.hyperparameters, occupied, rows, rng)
        weights, rest = self._draw_weights(rng)
        slices = (1 - rng.random(rows)) * np.minimum(weights[self.assignments], 1 / rows)
        unopened, least = [], slices.min()
        while rest > least:
            unopened.append(rest * rng.beta(1, self.hyperparameters.concentration))
            rest -= unopened[-1]
        weights, clusters = np.append(weights, unopened), self._with_unopened(occupied, len(unopened), rng)
        order = np.argsort(-weights)
        reach = np.searchsorted(-weights[order], -slices, side="right")
        ordered = Clusters(*(field[order] for field in clusters))
        self._move_rows(ordered, np.log(np.maximum(weights[order], 1 / rows)), reach, rng)

    def split_and_merge(self, rng: np.random.Generator) -> None:
        prior = self.hyperparameters.prior(self.table.levels)
        self.assignments = renumber(
            split_and_merge(prior, self._cells(), self.assignments, _SPLIT_MERGE_MOVES, rng)
        )

    def switch_scales(self, rng: np.random.Generator) -> None:
        """Metropolis moves between the straight and the warped scale: of a random set, then of each alone.

        Columns that are linear in each other can only change scale together.
        """
        table, flexible, width = self.table, self.table.flexible, len(self.warped)
        if not len(flexible):
            return
        others, log_gains = self._on_other_scales()
        values = np.ascontiguousarray(np.hstack([self.values, others[:, flexible]]))
        both = self._tally(Cells(values, table.cell_levels))
        moments = both.moments + np.tril(both.moments, -1).swapaxes(1, 2)
        prior = self.hyperparameters.prior(table.levels)

        def log_posterior(switched: Array) -> float:
            index = np.arange(1 + width)
            index[1 + flexible[switched]] = 1 + width + np.flatnonzero(switched)
            chosen = both._replace(moments=moments.take(index, axis=1).take(index, axis=2))
            return log_evidence(prior, chosen) + log_gains[flexible[switched]].sum()

        switched = np.zeros(len(flexible), bool)
        current = log_posterior(switched)
        for move in [rng.random(len(flexible)) < rng.uniform(0.5, 1.5), *np.eye(len(flexible), dtype=bool)]:
            proposed = log_posterior(switched ^ move)
            if rng.logistic() < proposed - current:
                switched, current = switched ^ move, proposed
        changed = np.isin(np.arange(width), flexible[switched])
        self.warped, self.values = self.warped ^ changed, np.where(changed, others, self.values)

    def settle(self, rng: np.random.Generator) -> None:
        """Place the rows that are assigned to -1, and bring guessed cells and hyperparameters into line."""
        for _ in range(_SETTLING_SWEEPS):
            clusters = self._draw_occupied(rng)
            rows = len(self.assignments)
            self.hyperparameters = update_given_clusters(self.hyperparameters, clusters, rows, rng)
            sizes = np.bincount(self.assignments[self.assignments >= 0])
            self._move_rows(clusters, np.log(sizes), np.full(rows, len(sizes)), rng)

    def draw_mixture(self, unopened: int, rng: np.random.Generator) -> tuple[Array, Clusters]:
        """Draw log weights and clusters from the posterior. The last stick takes all the weight that is left."""
        weights, rest = self._draw_weights(rng)
        breaks = np.append(rng.beta(1, self.hyperparameters.concentration, unopened - 1), 1)
        weights = np.append(weights, rest * breaks * np.cumprod(np.append(1, 1 - breaks[:-1])))
        return np.log(np.maximum(weights, 1e-300)), self._with_unopened(
            self._draw_occupied(rng), unopened, rng
        )

    def log_joint(self) -> float:
        """log p(data, hidden cells, partition, scales, hyperparameters), up to a constant."""
        hyperparameters, concentration = self.hyperparameters, self.hyperparameters.concentration
        return float(
            log_evidence(hyperparameters.prior(self.table.levels), self.tallies())
            + gammaln(concentration)
            - gammaln(concentration + len(self.assignments))
            + self._in_use(self.table.log_jacobians).sum()
            + hyperparameters.log_density()
        )

    def tallies(self) -> Tallies:
        return self._tally(self._cells())

    def _tally(self, cells: Cells) -> Tallies:
        return tally(cells, self.assignments, len(self.table.levels.shares))

    def _in_use(self, both: Array) -> Array:
        return np.where(self.warped, both[1], both[0])

    def _cells(self) -> Cells:
        return Cells(self.values, self.table.cell_levels)

    def _draw_occupied(self, rng: np.random.Generator) -> Clusters:
        levels, tallies = self.table.levels, self.tallies()
        return draw_clusters(self.hyperparameters.prior(levels), levels, tallies, rng)

    def _draw_weights(self, rng: np.random.Generator) -> tuple[Array, float]:
        """The weights of the occupied clusters, and that of all others together."""
        weights = rng.dirichlet(np.append(np.bincount(self.assignments), self.hyperparameters.concentration))
        return weights[:-1], weights[-1]

    def _with_unopened(self, occupied: Clusters, count: int, rng: np.random.Generator) -> Clusters:
        if count == 0:
            return occupied
        levels = self.table.levels
        prior = self.hyperparameters.prior(levels)
        unopened = draw_clusters(prior, levels, no_tallies(count, prior), rng)
        return Clusters(*map(np.concatenate, zip(occupied, unopened, strict=True)))

    def _move_rows(
        self, clusters: Clusters, log_weights: Array, reach: Array, rng: np.random.Generator
    ) -> None:
        """Draw each row's cluster with its empty cells integrated out, then its hidden cells.

        The kernels are exact for one interval in a row, so the counts take turns while the others stay put.
        """
        table = self.table
        low, high = self._in_use(table.low), self._in_use(table.high)
        log_weights = log_weights - VARIANCE_FLOOR / 2 * np.einsum("kii->k", clusters.precisions)
        turns = rng.permutation(table.counts)

        def freeing(free: Array) -> Rows:
            held = ~np.isnan(low) & np.isin(np.arange(low.shape[1]), np.setdiff1d(turns, free))
            return Rows(
                np.where(held, self.values, low), np.where(held, self.values, high), table.cell_levels
            )

        rows = freeing(turns[:1]) if len(turns) > 1 else Rows(low, high, table.cell_levels)
        assignments, _ = weigh_clusters(rows, clusters, log_weights, reach, rng.random(len(reach)))
        if (low != high).any():
            self.values = complete(rows, clusters, assignments, rng)
        for turn in turns[1:, None]:
            self.values = complete(freeing(turn), clusters, assignments, rng)
        self.assignments = renumber(assignments)

    def _on_other_scales(self) -> tuple[Array, Array]:
        """The values on the scales not in use, and by coordinate the log Jacobian of going there.

        An empty cell keeps its value, and a count its relative place in its interval. The interval of a zero
        has no lower end, so there the value keeps its distance from the upper one.
        """
        table = self.table
        low, high = np.where(self.warped, *table.low), np.where(self.warped, *table.high)
        others = np.where(np.isnan(low), self.values, low)
        log_gains = np.where(self.warped, *table.log_jacobians) - self._in_use(table.log_jacobians)
        if len(table.counts):
            old_low, old_high = self._in_use(table.low), self._in_use(table.high)
            bounded = np.isfinite(low) & (low < high)
            stretch = np.divide(high - low, old_high - old_low, out=np.ones_like(low), where=bounded)
            others = np.where(low < high, high - stretch * (old_high - self.values), others)
            log_gains += np.log(stretch).sum(axis=0)
        return others, log_gains


def renumber(assignments: Array) -> Array:
    """Close the gaps between the clusters' numbers."""
    return (np.cumsum(np.bincount(assignments) > 0) - 1)[assignments]
