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

from gpms.full_covariance.gaussian import Clusters
from gpms.full_covariance.numerics import cholesky
from gpms.full_covariance.partition import Prior, Tallies, log_evidence
from ppl.plugin import Array

LIKENESS_RANGE = (5.0, 1000.0)  # τ is the degrees of freedom of a new row's Student t
STRENGTH_RANGE = (0.01, 10_000.0)
SCALE_RATE = 0.2
GREATEST_CLOSENESS = 0.25


class Levels(NamedTuple):
    """The levels of all the labelled columns, end to end."""

    columns: Array  # (levels,): whose level it is, in ascending order
    shares: Array  # (levels,): its prior mean probability

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.columns, prepend=-1))


class Hyperparameters(NamedTuple):
    concentration: float  # α
    center: Array  # m
    closeness: float  # κ
    shape: Array  # W
    likeness: float  # τ
    strengths: Array  # β

    @property
    def degrees(self) -> float:
        return len(self.center) - 1 + self.likeness

    def prior(self, levels: Levels) -> Prior:
        lifted = np.concatenate([[1.0], self.center])
        moments = self.closeness * np.outer(lifted, lifted)
        moments[1:, 1:] += self.likeness * self.shape
        pseudocounts = self.strengths[levels.columns] * levels.shares
        return Prior(self.concentration, moments, self.degrees, pseudocounts, self.strengths)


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


def draw_clusters(prior: Prior, levels: Levels, tallies: Tallies, rng: np.random.Generator) -> Clusters:
    """Draw each cluster's parameters given its tallies. With zero tallies that is a draw from the prior."""
    moments, counts, _ = tallies
    factors = cholesky(prior.moments + moments)
    roots, log_determinants = _wishart_root(factors[:, 1:, 1:], prior.degrees + moments[:, 0, 0], rng)
    noise = np.linalg.solve(roots.swapaxes(1, 2), rng.standard_normal((*roots.shape[:2], 1)))
    means = (factors[:, 1:, 0] + noise[:, :, 0]) / factors[:, :1, 0]
    # Gamma(a) is Gamma(a + 1) · U^(1/a), whose log does not underflow for a small a.
    shapes = prior.pseudocounts + counts
    logs = np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes
    if logs.size:
        logs -= np.logaddexp.reduceat(logs, levels.starts, axis=1)[:, levels.columns]
    return Clusters(means, roots @ roots.swapaxes(1, 2), log_determinants, logs)


def update_given_clusters(
    old: Hyperparameters, clusters: Clusters, rows: int, rng: np.random.Generator
) -> Hyperparameters:
    """Gibbs steps for m, κ, W and α, given the parameters of the occupied clusters."""
    means, precisions = clusters.means, clusters.precisions
    count, width = means.shape
    summed = precisions.sum(axis=0, keepdims=True)

    (factor,) = cholesky(np.eye(width) + old.closeness * summed)
    pull = np.linalg.solve(factor, old.closeness * np.einsum("kij,kj->i", precisions, means))
    center = np.linalg.solve(factor.T, pull + rng.standard_normal(width))

    squares = np.einsum("ki,kij,kj->", means - center, precisions, means - center)
    closeness = _gamma_below(GREATEST_CLOSENESS, (1 + count * width) / 2, (1 + squares) / 2, rng)

    rates = rng.standard_gamma(1 + (width + 1) / 2, width) / (SCALE_RATE + np.diag(old.shape) / 2)
    factors = cholesky(np.diag(rates) + old.likeness * summed)
    (root,), _ = _wishart_root(factors, np.array([width + 1 + count * old.degrees]), rng)

    # Γ(α)/Γ(α + n) is a beta integral, whose variable makes α conjugate (Escobar and West).
    concentration = rng.gamma(count + 1, 1 / (1 - np.log(max(rng.beta(old.concentration, rows), 1e-300))))
    return old._replace(concentration=concentration, center=center, closeness=closeness, shape=root @ root.T)


def update_given_tallies(
    old: Hyperparameters, levels: Levels, tallies: Tallies, rng: np.random.Generator
) -> Hyperparameters:
    """Metropolis steps for log τ and each log β, with the clusters' parameters integrated out."""
    new = old._replace(likeness=old.likeness * np.exp(rng.choice([0.15, 0.8]) * rng.standard_normal()))
    if not _within(new.likeness, LIKENESS_RANGE) or -rng.standard_exponential() > (
        log_evidence(new.prior(levels), tallies) - log_evidence(old.prior(levels), tallies)
    ):
        new = old
    if not len(old.strengths):
        return new

    clusters, seen = np.nonzero(tallies.counts)

    def log_likelihoods(strengths: Array) -> Array:
        pseudocounts = (strengths[levels.columns] * levels.shares)[seen]
        gains = gammaln(pseudocounts + tallies.counts[clusters, seen]) - gammaln(pseudocounts)
        losses = (gammaln(strengths + tallies.totals) - gammaln(strengths)).sum(axis=0)
        return np.bincount(levels.columns[seen], gains, len(strengths)) - losses

    proposed = old.strengths * np.exp(1.5 * rng.standard_normal(len(old.strengths)))
    log_ratios = log_likelihoods(proposed) - log_likelihoods(old.strengths)
    accepted = _within(proposed, STRENGTH_RANGE) & (-rng.standard_exponential(len(proposed)) < log_ratios)
    return new._replace(strengths=np.where(accepted, proposed, old.strengths))


def _gamma_below(limit: float, shape: float, rate: float, rng: np.random.Generator) -> float:
    share = (1 - rng.random()) * gammainc(shape, rate * limit)
    return min(gammaincinv(shape, share) / rate, limit) if share > 0 else limit


def _within(value: Array | float, bounds: tuple[float, float]) -> Array | bool:
    return (bounds[0] <= value) & (value <= bounds[1])
