"""The Markov chain over partitions, hidden cells and hyperparameters."""

from dataclasses import dataclass

import numpy as np

from gpms.full_covariance.gaussian import Clusters, Rows, complete, weigh_clusters
from gpms.full_covariance.partition import VARIANCE_FLOOR, Cells, Prior, Tallies, no_tallies, tally
from gpms.full_covariance.prior import (
    Hyperparameters,
    draw_clusters,
    update_given_clusters,
    update_given_tallies,
)
from gpms.full_covariance.split_merge import split_and_merge
from gpms.full_covariance.table import Table
from ppl.plugin import Array


@dataclass
class Chain:
    """A point of the chain. Moves replace its arrays and never write into them."""

    table: Table
    values: Array  # (rows, coordinates), with the hidden cells filled in
    assignments: Array  # (rows,): clusters numbered from 0, with no gaps
    hyperparameters: Hyperparameters
    log_likelihood: float = 0.0  # of the data, under the mixture that the last sweep drew

    def step(self, rng: np.random.Generator) -> None:
        self.sweep(rng)
        self.assignments = renumber(split_and_merge(self._prior(), self._cells(), self.assignments, rng))
        self.hyperparameters = update_given_tallies(
            self.hyperparameters, self.table.levels, self._tally(), rng
        )

    def sweep(self, rng: np.random.Generator) -> None:
        """Draw the clusters' parameters, the hyperparameters, and each row's cluster and hidden cells."""
        occupied = self._draw_occupied(rng)
        self.hyperparameters = update_given_clusters(self.hyperparameters, occupied, len(self.values), rng)
        self.reassign(occupied, rng)

    def reassign(self, occupied: Clusters, rng: np.random.Generator) -> None:
        """Move the rows by a slice sampler, given the parameters of the occupied clusters.

        Row i may join any cluster that outweighs u_i ~ U(0, min(its cluster's weight, 1/n)), which leaves
        finitely many to draw from the prior.
        """
        rows = len(self.values)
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

    def settle(self, rng: np.random.Generator) -> None:
        """A sweep that opens no cluster, for starting a chain. It places the rows that are assigned to -1."""
        rows, sizes = len(self.values), np.bincount(self.assignments[self.assignments >= 0])
        clusters = self._draw_occupied(rng)
        self.hyperparameters = update_given_clusters(self.hyperparameters, clusters, rows, rng)
        self._move_rows(clusters, np.log(sizes / sizes.sum()), np.full(rows, len(sizes)), rng)

    def draw_mixture(self, unopened: int, rng: np.random.Generator) -> tuple[Array, Clusters]:
        """Draw log weights and clusters from the posterior. The last stick takes all the remaining weight."""
        weights, rest = self._draw_weights(rng)
        breaks = np.append(rng.beta(1, self.hyperparameters.concentration, unopened - 1), 1)
        weights = np.append(weights, rest * breaks * np.cumprod(np.append(1, 1 - breaks[:-1])))
        clusters = self._with_unopened(self._draw_occupied(rng), unopened, rng)
        return np.log(np.maximum(weights, 1e-300)), clusters

    def _prior(self) -> Prior:
        return self.hyperparameters.prior(self.table.levels)

    def _cells(self) -> Cells:
        return Cells(self.values, self.table.rows.levels)

    def _tally(self) -> Tallies:
        return tally(self._cells(), self.assignments, len(self.table.levels.shares))

    def _draw_occupied(self, rng: np.random.Generator) -> Clusters:
        return draw_clusters(self._prior(), self.table.levels, self._tally(), rng)

    def _draw_weights(self, rng: np.random.Generator) -> tuple[Array, float]:
        """The weights of the occupied clusters, and that of all others together."""
        weights = rng.dirichlet(np.append(np.bincount(self.assignments), self.hyperparameters.concentration))
        return weights[:-1], weights[-1]

    def _with_unopened(self, occupied: Clusters, count: int, rng: np.random.Generator) -> Clusters:
        if count == 0:
            return occupied
        prior = self._prior()
        unopened = draw_clusters(prior, self.table.levels, no_tallies(count, prior), rng)
        return Clusters(*map(np.concatenate, zip(occupied, unopened, strict=True)))

    def _move_rows(
        self, clusters: Clusters, log_weights: Array, reach: Array, rng: np.random.Generator
    ) -> None:
        """Draw each row's cluster with its empty cells integrated out, then its hidden cells.

        The kernels are exact for one interval in a row, so the counts take turns while the others stay put.
        """
        turns = rng.permutation(self.table.counts)
        rows = self._holding(turns[1:])
        log_weights = log_weights - VARIANCE_FLOOR / 2 * np.einsum("kii->k", clusters.precisions)
        assignments, log_densities = weigh_clusters(
            rows, clusters, log_weights, reach, rng.random(len(reach))
        )
        if (rows.low != rows.high).any():
            self.values = complete(rows, clusters, assignments, rng)
        for turn in range(1, len(turns)):
            self.values = complete(self._holding(np.delete(turns, turn)), clusters, assignments, rng)
        self.assignments = renumber(assignments)
        self.log_likelihood = float(log_densities.sum())

    def _holding(self, coordinates: Array) -> Rows:
        """The table's rows, with the intervals of some coordinates pinned to their present values."""
        rows = self.table.rows
        if not len(coordinates):
            return rows
        held = ~np.isnan(rows.low) & np.isin(np.arange(rows.low.shape[1]), coordinates)
        return Rows(
            np.where(held, self.values, rows.low), np.where(held, self.values, rows.high), rows.levels
        )


def renumber(assignments: Array) -> Array:
    """Close the gaps between the clusters' numbers."""
    return (np.cumsum(np.bincount(assignments) > 0) - 1)[assignments]
