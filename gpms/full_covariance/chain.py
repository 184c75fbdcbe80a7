"""The Markov chain over partitions, hidden cells and hyperparameters."""

from dataclasses import dataclass

import numpy as np

from gpms.full_covariance.gaussian import CensoredRows, GaussianClusters, complete, weigh_clusters
from gpms.full_covariance.marginal_likelihood import (
    VARIANCE_FLOOR,
    CompletedRows,
    ConjugatePrior,
    SufficientStatistics,
    empty_statistics,
    sufficient_statistics,
)
from gpms.full_covariance.prior import (
    Hyperparameters,
    draw_clusters,
    update_collapsed,
    update_given_clusters,
)
from gpms.full_covariance.split_merge import split_and_merge
from gpms.full_covariance.table import FullCovarianceData
from ppl.plugin import Array


@dataclass
class FullCovarianceChain:
    """The current state of one chain, and its moves. Moves replace its arrays and never write into them."""

    table: FullCovarianceData
    values: Array  # (rows, coordinates), with the hidden cells filled in
    assignments: Array  # (rows,): clusters numbered from 0, with no gaps
    hyperparameters: Hyperparameters
    log_likelihood: float = 0.0  # of the data, under the mixture that the last sweep drew

    def step(self, rng: np.random.Generator) -> None:
        """Run one iteration: a sweep, split-merge moves, and the collapsed updates of hyperparameters."""
        self.sweep(rng)
        self.assignments = renumber(split_and_merge(self._prior(), self._cells(), self.assignments, rng))
        self.hyperparameters = update_collapsed(
            self.hyperparameters, self.table.levels, self._statistics(), rng
        )

    def sweep(self, rng: np.random.Generator) -> None:
        """Draw the clusters' parameters, the hyperparameters, and each row's cluster and hidden cells."""
        occupied = self._draw_occupied(rng)
        self.hyperparameters = update_given_clusters(self.hyperparameters, occupied, len(self.values), rng)
        self.reassign(occupied, rng)

    def reassign(self, occupied: GaussianClusters, rng: np.random.Generator) -> None:
        """Move the rows by a slice sampler, given the parameters of the occupied clusters.

        Row i may join any cluster that outweighs u_i ~ U(0, min(its cluster's weight, 1/n)), which leaves
        finitely many to draw from the prior.
        """
        rows = len(self.values)
        weights, rest = self._draw_weights(rng)
        slices = (1 - rng.random(rows)) * np.minimum(weights[self.assignments], 1 / rows)
        unoccupied, least = [], slices.min()
        while rest > least:
            unoccupied.append(rest * rng.beta(1, self.hyperparameters.concentration))
            rest -= unoccupied[-1]
        weights, clusters = (
            np.append(weights, unoccupied),
            self._with_unoccupied(occupied, len(unoccupied), rng),
        )
        order = np.argsort(-weights)
        candidate_counts = np.searchsorted(-weights[order], -slices, side="right")
        ordered = GaussianClusters(*(field[order] for field in clusters))
        self._move_rows(ordered, np.log(np.maximum(weights[order], 1 / rows)), candidate_counts, rng)

    def warm_up(self, rng: np.random.Generator) -> None:
        """Run a sweep that opens no cluster, to start a chain. It also places the rows assigned to -1."""
        rows, sizes = len(self.values), np.bincount(self.assignments[self.assignments >= 0])
        clusters = self._draw_occupied(rng)
        self.hyperparameters = update_given_clusters(self.hyperparameters, clusters, rows, rng)
        self._move_rows(clusters, np.log(sizes / sizes.sum()), np.full(rows, len(sizes)), rng)

    def draw_mixture(self, unoccupied: int, rng: np.random.Generator) -> tuple[Array, GaussianClusters]:
        """Draw the log weights and parameters of the occupied clusters and of `unoccupied` new ones.

        The new weights come from stick-breaking, and the last takes all that remains.
        """
        weights, rest = self._draw_weights(rng)
        breaks = np.append(rng.beta(1, self.hyperparameters.concentration, unoccupied - 1), 1)
        weights = np.append(weights, rest * breaks * np.cumprod(np.append(1, 1 - breaks[:-1])))
        clusters = self._with_unoccupied(self._draw_occupied(rng), unoccupied, rng)
        return np.log(np.maximum(weights, 1e-300)), clusters

    def _prior(self) -> ConjugatePrior:
        return self.hyperparameters.prior(self.table.levels)

    def _cells(self) -> CompletedRows:
        return CompletedRows(self.values, self.table.rows.levels)

    def _statistics(self) -> SufficientStatistics:
        return sufficient_statistics(self._cells(), self.assignments, len(self.table.levels.shares))

    def _draw_occupied(self, rng: np.random.Generator) -> GaussianClusters:
        return draw_clusters(self._prior(), self.table.levels, self._statistics(), rng)

    def _draw_weights(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Draw the weights of the occupied clusters, and that of all others together."""
        weights = rng.dirichlet(np.append(np.bincount(self.assignments), self.hyperparameters.concentration))
        return weights[:-1], weights[-1]

    def _with_unoccupied(
        self, occupied: GaussianClusters, count: int, rng: np.random.Generator
    ) -> GaussianClusters:
        if count == 0:
            return occupied
        prior = self._prior()
        unoccupied = draw_clusters(prior, self.table.levels, empty_statistics(count, prior), rng)
        return GaussianClusters(*map(np.concatenate, zip(occupied, unoccupied, strict=True)))

    def _move_rows(
        self,
        clusters: GaussianClusters,
        log_weights: Array,
        candidate_counts: Array,
        rng: np.random.Generator,
    ) -> None:
        """Draw each row's cluster with its empty cells integrated out, then its hidden cells.

        The kernels are exact for one interval in a row, so the counts take turns while the others stay put.
        """
        turns = rng.permutation(self.table.counts)
        rows = self._with_fixed(turns[1:])
        log_weights = log_weights - VARIANCE_FLOOR / 2 * np.einsum("kii->k", clusters.precisions)
        assignments, log_densities = weigh_clusters(
            rows, clusters, log_weights, candidate_counts, rng.random(len(candidate_counts))
        )
        if (rows.low != rows.high).any():
            self.values = complete(rows, clusters, assignments, rng)
        for turn in range(1, len(turns)):
            self.values = complete(self._with_fixed(np.delete(turns, turn)), clusters, assignments, rng)
        self.assignments = renumber(assignments)
        self.log_likelihood = float(log_densities.sum())

    def _with_fixed(self, coordinates: Array) -> CensoredRows:
        """Return the table's rows, with the intervals of `coordinates` fixed at their present values."""
        rows = self.table.rows
        if not len(coordinates):
            return rows
        held = ~np.isnan(rows.low) & np.isin(np.arange(rows.low.shape[1]), coordinates)
        return CensoredRows(
            np.where(held, self.values, rows.low), np.where(held, self.values, rows.high), rows.levels
        )


def renumber(assignments: Array) -> Array:
    """Return the assignments, (rows,), with their clusters numbered from 0 without gaps."""
    return (np.cumsum(np.bincount(assignments) > 0) - 1)[assignments]
