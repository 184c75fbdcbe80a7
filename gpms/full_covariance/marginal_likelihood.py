"""The marginal likelihood of a partition of complete rows, with the clusters' parameters integrated out.

A cluster's rows are summed up by the moments Σ (1, x)(1, x)ᵀ, and the normal-inverse-Wishart prior by the
matrix [[κ, κ mᵀ], [κ m, Ψ + κ m mᵀ]]. The posterior is their sum. Its Cholesky factor holds √κ in the
corner, √κ m below it, and the factor of Ψ in the rest. Only lower triangles are filled in.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined, kernel
from gpms.numerics import factorize
from ppl.plugin import Array

# Each row's likelihood has a factor exp(-floor · tr Λ / 2). Without it, that of a column and its copy would
# have no bound. The value is negligible beside a variance of 1, and well above rounding error.
VARIANCE_FLOOR = 1e-10


class ConjugatePrior(NamedTuple):
    """The prior of the partition and of each cluster's parameters."""

    concentration: float
    moments: Array  # (1 + coordinates, 1 + coordinates)
    degrees: float  # the inverse Wishart's ν
    pseudocounts: Array  # (levels,): the Dirichlet's parameters
    strengths: Array  # (labelled columns,): the sum of each column's pseudocounts


class CompletedRows(NamedTuple):
    """Rows whose coordinates are all known or imputed."""

    values: Array  # (rows, coordinates)
    levels: Array  # (rows, labelled columns): as in `CensoredRows`


class SufficientStatistics(NamedTuple):
    """The sufficient statistics of each cluster's rows."""

    moments: Array  # (clusters, 1 + coordinates, 1 + coordinates); the corner is the number of rows
    counts: Array  # (clusters, levels)
    totals: Array  # (clusters, labelled columns): the cells that are not empty


def empty_statistics(clusters: int, prior: ConjugatePrior) -> SufficientStatistics:
    """Return the statistics of so many clusters with no rows."""
    return SufficientStatistics(
        np.zeros((clusters, *prior.moments.shape)),
        np.zeros((clusters, len(prior.pseudocounts))),
        np.zeros((clusters, len(prior.strengths))),
    )


def sufficient_statistics(cells: CompletedRows, assignments: Array, levels: int) -> SufficientStatistics:
    """Return each cluster's statistics, given `assignments`, (rows,). A row assigned to -1 is left out."""
    clusters, size = assignments.max(initial=-1) + 1, 1 + cells.values.shape[1]
    statistics = SufficientStatistics(
        np.zeros((clusters, size, size)),
        np.zeros((clusters, levels)),
        np.zeros((clusters, cells.levels.shape[1])),
    )
    _add_rows(cells, assignments, statistics)
    return statistics


def log_marginal_likelihood(prior: ConjugatePrior, statistics: SufficientStatistics) -> float:
    """Return log p(cells, partition) + log Γ(α + n) - log Γ(α), from the partition's statistics."""
    return _log_marginal_likelihood(prior, statistics, np.empty_like(prior.moments))


@inlined
def add_row(statistics: SufficientStatistics, k: int, cells: CompletedRows, row: int) -> None:
    """Add one row of `cells` to the statistics of cluster k."""
    moments, values = statistics.moments, cells.values
    moments[k, 0, 0] += 1
    for one in range(values.shape[1]):
        value = values[row, one]
        moments[k, one + 1, 0] += value
        for other in range(one + 1):
            moments[k, one + 1, other + 1] += value * values[row, other]
        moments[k, one + 1, one + 1] += VARIANCE_FLOOR
    for column in range(cells.levels.shape[1]):
        if cells.levels[row, column] >= 0:
            statistics.counts[k, cells.levels[row, column]] += 1
            statistics.totals[k, column] += 1


@kernel
def _add_rows(cells: CompletedRows, assignments: Array, statistics: SufficientStatistics) -> None:
    """Add each row to the statistics of its cluster in `assignments`, (rows,)."""
    for row in range(len(assignments)):
        if assignments[row] >= 0:
            add_row(statistics, assignments[row], cells, row)


@helper
def factorize_posterior(prior: ConjugatePrior, moments: Array, weight: float, factor: Array) -> float:
    """Put the Cholesky factor of prior + weight · moments into `factor`; return log |Ψ| / 2."""
    for one in range(len(factor)):
        for other in range(one + 1):
            factor[one, other] = prior.moments[one, other] + weight * moments[one, other]
    return factorize(factor, len(factor)) - math.log(factor[0, 0])


@helper
def _log_normalizer(prior: ConjugatePrior, moments: Array, weight: float, factor: Array) -> float:
    """Return log Γ_d(ν/2) - (ν/2) log |Ψ| - (d/2) log κ - (ν d/2) log π, up to a constant."""
    width, degrees = len(factor) - 1, prior.degrees + weight * moments[0, 0]
    total = -degrees * (factorize_posterior(prior, moments, weight, factor) + 0.5 * width * math.log(math.pi))
    for coordinate in range(width):
        total += math.lgamma(0.5 * (degrees - coordinate))
    return total - width * math.log(factor[0, 0])


@helper
def log_cluster_marginal(
    prior: ConjugatePrior, statistics: SufficientStatistics, k: int, factor: Array
) -> float:
    """Return log(α Γ(rows) p(cells)) for cluster k. `factor` is scratch, shaped like `prior.moments`."""
    moments, counts, totals = statistics
    total = math.log(prior.concentration) + math.lgamma(moments[k, 0, 0])
    total += _log_normalizer(prior, moments[k], 1.0, factor) - _log_normalizer(prior, moments[k], 0.0, factor)
    for level in range(counts.shape[1]):
        if counts[k, level] > 0:
            pseudocount = prior.pseudocounts[level]
            total += math.lgamma(pseudocount + counts[k, level]) - math.lgamma(pseudocount)
    for column in range(totals.shape[1]):
        total -= math.lgamma(prior.strengths[column] + totals[k, column]) - math.lgamma(
            prior.strengths[column]
        )
    return total


@kernel
def _log_marginal_likelihood(prior: ConjugatePrior, statistics: SufficientStatistics, factor: Array) -> float:
    """Sum `log_cluster_marginal` over the clusters."""
    total = 0.0
    for k in range(len(statistics.moments)):
        total += log_cluster_marginal(prior, statistics, k, factor)
    return total
