"""The prior of a cluster, its hyperparameters, and draws of both.

In d standardized coordinates, with ν = d - 1 + τ:

    Λ ~ Wishart(ν, (τ W)⁻¹)      μ ~ N(m, (κ Λ)⁻¹)      level probabilities ~ Dirichlet(β_j · shares_j)

    W ~ Wishart(d + 1, diag(b)⁻¹), whose correlations are uniform      b_j ~ Gamma(1, rate 0.2)
    m ~ N(0, I)      κ ~ Gamma(1/2, rate 1/2) below 1/4      α ~ Gamma(1, 1)      τ, β_j log-uniform

W is the shape that the clusters have in common and τ says how closely they keep to it, so a linear relation
that holds in every cluster is learned once, from all the rows. The bound on κ keeps the clusters apart:
without it any number of identical ones fit a Gaussian as well as one does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from gpms.full_covariance.gaussian import GaussianClusters
from gpms.full_covariance.marginal_likelihood import (
    ConjugatePrior,
    SufficientStatistics,
    log_marginal_likelihood,
)
from gpms.numerics import cholesky
from ppl.plugin import Array

# The bounds of τ, β and κ were chosen on some thirty kinds of simulated table, among them those of docs/full-
# covariance.md. Keeping τ at 5 or more lowered the spurious information of curved relations.
PREDICTIVE_DOF_RANGE = (5.0, 1000.0)
STRENGTH_RANGE = (0.01, 10_000.0)
# The rate of b's prior. It makes that prior broad on standardized data. A judgment; no tuning is recorded.
SCALE_RATE = 0.2
MAX_MEAN_PRECISION = 0.25


class CategoryLevels(NamedTuple):
    """The levels of all the labelled columns, end to end."""

    columns: Array  # (levels,): whose level it is, in ascending order
    shares: Array  # (levels,): its prior mean probability

    @property
    def starts(self) -> Array:
        """The index of each labelled column's first level."""
        return np.flatnonzero(np.diff(self.columns, prepend=-1))


class Hyperparameters(NamedTuple):
    """The parameters of the prior that all clusters share, with the symbols of the module's docstring."""

    concentration: float  # α, of the Chinese restaurant process
    center: Array  # m (coordinates,): the prior mean of the clusters' means
    mean_precision: float  # κ: how many rows that prior mean is worth
    shape: Array  # W (coordinates, coordinates): the typical covariance of a cluster
    predictive_dof: (
        float  # τ: the degrees of freedom of the Student t that predicts a new cluster's first row
    )
    strengths: Array  # β (labelled columns,): the sum of each column's Dirichlet parameters

    @property
    def degrees(self) -> float:
        """The Wishart's degrees of freedom, ν = d - 1 + τ."""
        return len(self.center) - 1 + self.predictive_dof

    def prior(self, levels: CategoryLevels) -> ConjugatePrior:
        """Return the prior in the form that the kernels take."""
        lifted = np.concatenate([[1.0], self.center])
        moments = self.mean_precision * np.outer(lifted, lifted)
        moments[1:, 1:] += self.predictive_dof * self.shape
        pseudocounts = self.strengths[levels.columns] * levels.shares
        return ConjugatePrior(self.concentration, moments, self.degrees, pseudocounts, self.strengths)


def _wishart_root(
    inverse_scale_factors: Array, degrees: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each Cholesky factor L, return R with R Rᵀ ~ Wishart(degrees, (L Lᵀ)⁻¹), and log |R Rᵀ|."""
    count, width, _ = inverse_scale_factors.shape
    diagonal = np.arange(width)
    bartlett = rng.standard_normal((count, width, width)) * (diagonal[:, None] > diagonal)
    bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(degrees[:, None] - diagonal))
    ratios = bartlett[:, diagonal, diagonal] / inverse_scale_factors[:, diagonal, diagonal]
    return np.linalg.solve(inverse_scale_factors.swapaxes(1, 2), bartlett), 2 * np.log(ratios).sum(axis=1)


def draw_clusters(
    prior: ConjugatePrior, levels: CategoryLevels, statistics: SufficientStatistics, rng: np.random.Generator
) -> GaussianClusters:
    """Draw each cluster's parameters given its statistics. With no rows that is a draw from the prior."""
    moments, counts, _ = statistics
    factors = cholesky(prior.moments + moments)
    roots, log_determinants = _wishart_root(factors[:, 1:, 1:], prior.degrees + moments[:, 0, 0], rng)
    noise = np.linalg.solve(roots.swapaxes(1, 2), rng.standard_normal((*roots.shape[:2], 1)))
    means = (factors[:, 1:, 0] + noise[:, :, 0]) / factors[:, :1, 0]
    # Gamma(a) is Gamma(a + 1) · U^(1/a), whose log does not underflow for a small a.
    shapes = prior.pseudocounts + counts
    logs = np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes
    if logs.size:
        logs -= np.logaddexp.reduceat(logs, levels.starts, axis=1)[:, levels.columns]
    return GaussianClusters(means, roots @ roots.swapaxes(1, 2), log_determinants, logs)


def update_given_clusters(
    old: Hyperparameters, clusters: GaussianClusters, rows: int, rng: np.random.Generator
) -> Hyperparameters:
    """Return the hyperparameters after Gibbs steps for m, κ, W and α, given the occupied clusters."""
    means, precisions = clusters.means, clusters.precisions
    count, width = means.shape
    summed = precisions.sum(axis=0, keepdims=True)

    (factor,) = cholesky(np.eye(width) + old.mean_precision * summed)
    pull = np.linalg.solve(factor, old.mean_precision * np.einsum("kij,kj->i", precisions, means))
    center = np.linalg.solve(factor.T, pull + rng.standard_normal(width))

    squares = np.einsum("ki,kij,kj->", means - center, precisions, means - center)
    mean_precision = _gamma_below(MAX_MEAN_PRECISION, (1 + count * width) / 2, (1 + squares) / 2, rng)

    rates = rng.standard_gamma(1 + (width + 1) / 2, width) / (SCALE_RATE + np.diag(old.shape) / 2)
    factors = cholesky(np.diag(rates) + old.predictive_dof * summed)
    (root,), _ = _wishart_root(factors, np.array([width + 1 + count * old.degrees]), rng)

    # Γ(α)/Γ(α + n) is a beta integral, whose variable makes α conjugate (Escobar and West).
    concentration = rng.gamma(count + 1, 1 / (1 - np.log(max(rng.beta(old.concentration, rows), 1e-300))))
    return old._replace(
        concentration=concentration, center=center, mean_precision=mean_precision, shape=root @ root.T
    )


def update_collapsed(
    old: Hyperparameters, levels: CategoryLevels, statistics: SufficientStatistics, rng: np.random.Generator
) -> Hyperparameters:
    """Return the hyperparameters after Metropolis steps for log τ and each log β.

    The clusters' parameters are integrated out. The step sizes affect only how fast the chain mixes.
    """
    new = old._replace(
        predictive_dof=old.predictive_dof * np.exp(rng.choice([0.15, 0.8]) * rng.standard_normal())
    )
    if not _within(new.predictive_dof, PREDICTIVE_DOF_RANGE) or -rng.standard_exponential() > (
        log_marginal_likelihood(new.prior(levels), statistics)
        - log_marginal_likelihood(old.prior(levels), statistics)
    ):
        new = old
    if not len(old.strengths):
        return new

    clusters, seen = np.nonzero(statistics.counts)

    def log_likelihoods(strengths: Array) -> Array:
        pseudocounts = (strengths[levels.columns] * levels.shares)[seen]
        gains = gammaln(pseudocounts + statistics.counts[clusters, seen]) - gammaln(pseudocounts)
        losses = (gammaln(strengths + statistics.totals) - gammaln(strengths)).sum(axis=0)
        return np.bincount(levels.columns[seen], gains, len(strengths)) - losses

    proposed = old.strengths * np.exp(1.5 * rng.standard_normal(len(old.strengths)))
    log_ratios = log_likelihoods(proposed) - log_likelihoods(old.strengths)
    accepted = _within(proposed, STRENGTH_RANGE) & (-rng.standard_exponential(len(proposed)) < log_ratios)
    return new._replace(strengths=np.where(accepted, proposed, old.strengths))


def _gamma_below(limit: float, shape: float, rate: float, rng: np.random.Generator) -> float:
    """Draw from a gamma distribution truncated above at `limit`."""
    share = (1 - rng.random()) * gammainc(shape, rate * limit)
    return min(gammaincinv(shape, share) / rate, limit) if share > 0 else limit


def _within(value: Array | float, bounds: tuple[float, float]) -> Array | bool:
    return (bounds[0] <= value) & (value <= bounds[1])
