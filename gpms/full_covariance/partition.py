"""The evidence for a partition of complete rows, with the clusters' parameters integrated out.

A cluster's rows are summed up by the moments Σ (1, x)(1, x)ᵀ, and the normal-inverse-Wishart prior by the
matrix [[κ, κ mᵀ], [κ m, Ψ + κ m mᵀ]]. The posterior is their sum. Its Cholesky factor holds √κ in the
corner, √κ m below it, and the factor of Ψ in the rest. Only lower triangles are filled in.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined, kernel
from gpms.full_covariance.numerics import factorize
from ppl.plugin import Array

VARIANCE_FLOOR = 1e-10
"""Each row's likelihood has a factor exp(-floor · tr Λ / 2), or a column and its copy would have no bound."""


class Prior(NamedTuple):
    """The prior of the partition and of each cluster's parameters."""

    concentration: float
    moments: Array  # (1 + coordinates, 1 + coordinates)
    degrees: float  # the inverse Wishart's ν
    pseudocounts: Array  # (levels,): the Dirichlet's parameters
    strengths: Array  # (labelled columns,): the sum of each column's pseudocounts


class Cells(NamedTuple):
    """Rows whose coordinates are all known or filled in. See `Rows` for the fields."""

    values: Array
    levels: Array


class Tallies(NamedTuple):
    """Sufficient statistics."""

    moments: Array  # (clusters, 1 + coordinates, 1 + coordinates); the corner is the number of rows
    counts: Array  # (clusters, levels)
    totals: Array  # (clusters, labelled columns): the cells that are not empty


def no_tallies(clusters: int, prior: Prior) -> Tallies:
    return Tallies(
        np.zeros((clusters, *prior.moments.shape)),
        np.zeros((clusters, len(prior.pseudocounts))),
        np.zeros((clusters, len(prior.strengths))),
    )


def tally(cells: Cells, assignments: Array, levels: int) -> Tallies:
    """Sum up each cluster's rows. A row that is assigned to -1 is left out."""
    clusters, size = assignments.max(initial=-1) + 1, 1 + cells.values.shape[1]
    tallies = Tallies(
        np.zeros((clusters, size, size)),
        np.zeros((clusters, levels)),
        np.zeros((clusters, cells.levels.shape[1])),
    )
    _tally(cells, assignments, tallies)
    return tallies


def log_evidence(prior: Prior, tallies: Tallies) -> float:
    """log p(cells, partition) + log Γ(α + n) - log Γ(α)."""
    return _log_evidence(prior, tallies, np.empty_like(prior.moments))


@inlined
def add_row(tallies: Tallies, k: int, cells: Cells, row: int) -> None:
    moments, values = tallies.moments, cells.values
    moments[k, 0, 0] += 1
    for one in range(values.shape[1]):
        value = values[row, one]
        moments[k, one + 1, 0] += value
        for other in range(one + 1):
            moments[k, one + 1, other + 1] += value * values[row, other]
        moments[k, one + 1, one + 1] += VARIANCE_FLOOR
    for column in range(cells.levels.shape[1]):
        if cells.levels[row, column] >= 0:
            tallies.counts[k, cells.levels[row, column]] += 1
            tallies.totals[k, column] += 1


@kernel
def _tally(cells: Cells, assignments: Array, tallies: Tallies) -> None:
    for row in range(len(assignments)):
        if assignments[row] >= 0:
            add_row(tallies, assignments[row], cells, row)


@helper
def factorize_posterior(prior: Prior, moments: Array, weight: float, factor: Array) -> float:
    """Put the Cholesky factor of prior + weight · moments into `factor`; return log |Ψ| / 2."""
    for one in range(len(factor)):
        for other in range(one + 1):
            factor[one, other] = prior.moments[one, other] + weight * moments[one, other]
    return factorize(factor, len(factor)) - math.log(factor[0, 0])


@helper
def _log_normalizer(prior: Prior, moments: Array, weight: float, factor: Array) -> float:
    """log Γ_d(ν/2) - (ν/2) log |Ψ| - (d/2) log κ - (ν d/2) log π, up to a constant."""
    width, degrees = len(factor) - 1, prior.degrees + weight * moments[0, 0]
    total = -degrees * (factorize_posterior(prior, moments, weight, factor) + 0.5 * width * math.log(math.pi))
    for coordinate in range(width):
        total += math.lgamma(0.5 * (degrees - coordinate))
    return total - width * math.log(factor[0, 0])


@helper
def log_cluster_evidence(prior: Prior, tallies: Tallies, k: int, factor: Array) -> float:
    """log α Γ(rows) p(cells) for cluster k."""
    moments, counts, totals = tallies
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
def _log_evidence(prior: Prior, tallies: Tallies, factor: Array) -> float:
    total = 0.0
    for k in range(len(tallies.moments)):
        total += log_cluster_evidence(prior, tallies, k, factor)
    return total
