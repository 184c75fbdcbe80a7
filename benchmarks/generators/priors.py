"""Draws parameters from the prior of each model, a table from them, and the true I(x : y) in nats.

The samplers share only constants with the models, and find the information without them.

CrossCat, both DPMMs and the factor model state their priors for columns that were warped and standardized
from the table itself. No sampler can do that before the table exists. So these draw on the scale that the
prior assumes, with no warp, and the fit then centers, scales and perhaps warps each column again.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats
from scipy.special import entr, ndtr, ndtri

from gpms.full_covariance import prior as full_prior
from gpms.mixture import priors as mixture_prior
from gpms.sparse_factors import prior as factor_prior

ROWS = 100
COLUMNS = ["x", "y", "other"]
EMPTY_SHARE = 0.7
# The clauses whose prior `latent_cause` draws from. With one loading for both, the table identifies it.
LATENT_CAUSE = """
    PARAMETER loading ~ half_normal(1);
    PARAMETER noise ~ lognormal(-0.5, 0.5);
    z ~ normal(0, 1);
    x ~ normal(loading * z, noise);
    y ~ normal(loading * z, noise)
"""

# A Dirichlet process is cut off where the clusters still to come weigh less than this together.
_MIN_WEIGHT = 1e-8
# A cluster gets fewer points if it weighs less than this share of the second heaviest.
_POINTS, _LIGHT_POINTS, _LIGHT_SHARE = 2**13, 2**7, 0.01
_X_POINTS, _Y_EDGES = 4000, 2000

# Smooth regression's terms for one input in 100 rows, each as a range of the input's 17 basis functions.
_LINE, _CURVES = slice(0, 1), (slice(1, 4), slice(4, 8), slice(8, 17))
_SPREADS = (_LINE, slice(0, 4), *_CURVES[1:])
_TERM_PROBABILITY = 1 / (1 + math.e)
_TERM_NATS = (1, 4, 16, 64)
_MAX_LOG_SPREAD = 8.0


class Simulated(NamedTuple):
    """A table, and the information of x with y under the parameters that it was drawn from."""

    table: pd.DataFrame
    truth: float


class _Mixture(NamedTuple):
    """A mixture of Gaussians."""

    weights: np.ndarray  # (clusters,)
    means: np.ndarray  # (clusters, columns)
    covariances: np.ndarray  # (clusters, columns, columns)

    def rows(self, rng: Generator) -> np.ndarray:
        """Draw a table, (ROWS, columns)."""
        clusters = rng.choice(self.weights.size, ROWS, p=self.weights)
        noise = rng.standard_normal((ROWS, self.means.shape[1]))
        roots = np.linalg.cholesky(self.covariances)
        return self.means[clusters] + np.einsum("rij,rj->ri", roots[clusters], noise)

    def information(self) -> float:
        """Return the information of the first two columns, by quasi-Monte Carlo within each cluster.

        Even the lightest clusters get points, so that a small information is not lost.
        """
        if self.weights.size == 1:
            return _normal_information(self.covariances[0])
        normals = ndtri(stats.qmc.Sobol(2, seed=0).random(_POINTS))
        roots = np.linalg.cholesky(self.covariances[:, :2, :2])
        counts = np.where(self.weights > _LIGHT_SHARE * np.sort(self.weights)[-2], _POINTS, _LIGHT_POINTS)
        ratios = [
            self._log_ratios(mean + normals[:count] @ root.T).mean()
            for mean, root, count in zip(self.means[:, :2], roots, counts, strict=True)
        ]
        return max(float(self.weights @ ratios), 0.0)

    def _log_ratios(self, points: np.ndarray) -> np.ndarray:
        """Return log p(x, y) - log p(x) - log p(y) at the points, (points, 2)."""
        xx, xy, yy = (self.covariances[:, i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
        x, y = (points[:, [column]] - self.means[:, column] for column in (0, 1))
        of_x, of_y = _density(x, xx), _density(y, yy)
        joint = of_x * _density(y - x * (xy / xx), yy - xy**2 / xx)
        return np.log(joint @ self.weights / (of_x @ self.weights) / (of_y @ self.weights))


def linear_regression(rng: Generator) -> Simulated:
    """Draw from `x ~ normal(0, 1); y ~ linear_regression GIVEN x`.

    The model's priors of the intercept and of log σ are flat, and here they are both 0. That costs nothing,
    since shifting or scaling y changes neither the information nor its posterior. √g is half-Cauchy, which
    the model rounds to a grid of g from 1e-6 to 1e20.
    """
    x, noise = rng.standard_normal((2, ROWS))
    slope = rng.normal(0, abs(rng.standard_cauchy())) / x.std()  # the prior is on the whitened input
    return Simulated(pd.DataFrame({"x": x, "y": slope * x + noise}), math.log1p(slope**2) / 2)


def regression_with_empty_cells(rng: Generator) -> Simulated:
    """Draw as `linear_regression` does, and then empty 70% of x at random.

    The slope's prior is scaled by the spread of all the true x, where the model takes the filled-in ones.
    """
    table, truth = linear_regression(rng)
    return Simulated(table.assign(x=table.x.mask(rng.permutation(ROWS) < EMPTY_SHARE * ROWS)), truth)


def latent_cause(rng: Generator) -> Simulated:
    """Draw from the clauses in LATENT_CAUSE. Their prior is proper, and this does not depart from it."""
    loading, noise = abs(rng.standard_normal()), rng.lognormal(-0.5, 0.5)
    rows = loading * rng.standard_normal((ROWS, 1)) + noise * rng.standard_normal((ROWS, 2))
    truth = _normal_information(loading**2 + noise**2 * np.eye(2))
    return Simulated(pd.DataFrame(rows, columns=["x", "y"]), truth)


def crosscat(rng: Generator) -> Simulated:
    """Draw views, flat columns and each view's clusters from CrossCat's prior.

    It departs only in that the columns are not warped and standardized, and that clusters beyond the first
    1 - 1e-8 of the weight are left out.
    """
    width, odds = len(COLUMNS), mixture_prior.flat_odds(len(COLUMNS))
    weights = _stick_weights(rng)
    views = rng.choice(weights.size, width, p=weights)
    is_flat = rng.random(width) < odds / (1 + odds)
    rows, truth = rng.standard_t(mixture_prior.flat_dof(ROWS), (ROWS, width)), 0.0
    for view in np.unique(views[~is_flat]):
        members = np.flatnonzero((views == view) & ~is_flat)
        mixture = _diagonal_mixture(members.size, rng)
        rows[:, members] = mixture.rows(rng)
        if {0, 1} <= set(members):
            truth = mixture.information()
    return Simulated(pd.DataFrame(rows, columns=COLUMNS), truth)


def dpmm(rng: Generator) -> Simulated:
    """Draw from the DPMM's prior: one view and no flat column. It departs as `crosscat` does."""
    mixture = _diagonal_mixture(len(COLUMNS), rng)
    return Simulated(pd.DataFrame(mixture.rows(rng), columns=COLUMNS), mixture.information())


def full_covariance(rng: Generator) -> Simulated:
    """Draw from the prior of `dpmm(covariance = 'full')`, with all its hyperparameters.

    It departs as `crosscat` does, and lacks the model's floor of 1e-10 on variances. Standardizing matters
    more here: under this prior a column's variance is often far from 1.
    """
    width, weights = len(COLUMNS), _stick_weights(rng)
    rates = rng.exponential(1 / full_prior.SCALE_RATE, width)
    shape = stats.wishart.rvs(width + 1, np.diag(1 / rates), random_state=rng)
    dof = math.exp(rng.uniform(*np.log(full_prior.PREDICTIVE_DOF_RANGE)))
    # Gamma(1/2, rate 1/2) is χ² with one degree of freedom.
    mean_precision = stats.chi2.ppf(rng.random() * stats.chi2.cdf(full_prior.MAX_MEAN_PRECISION, 1), 1)
    center = rng.standard_normal(width)
    covariances = np.array(
        [stats.invwishart.rvs(width - 1 + dof, dof * shape, random_state=rng) for _ in weights]
    )
    means = np.array([rng.multivariate_normal(center, one / mean_precision) for one in covariances])
    mixture = _Mixture(weights, means, covariances)
    return Simulated(pd.DataFrame(mixture.rows(rng), columns=COLUMNS), mixture.information())


def sparse_factors(rng: Generator) -> Simulated:
    """Draw loadings from the Indian buffet process of the factor model, with its means and noise.

    The columns are the latent normals themselves, with whatever mean and variance the prior gives them. The
    model instead fits each column's map to a standard normal. Its limit of 128 factors is left out, and noise
    below its floor is raised to it.
    """
    width, mass = len(COLUMNS), rng.exponential(1 / factor_prior.MASS_RATE)
    takes_part = rng.random(width) < rng.random()
    taken = np.zeros((width, 0), bool)
    for turn, column in enumerate(np.flatnonzero(takes_part), 1):
        taken[column] = rng.random(taken.shape[1]) < taken.sum(axis=0) / turn
        new = np.zeros((width, rng.poisson(mass / turn)), bool)
        new[column] = True
        taken = np.hstack([taken, new])
    slabs = factor_prior.SLAB_SCALE / rng.gamma(factor_prior.SLAB_SHAPE, size=taken.shape[1])
    loadings = taken * rng.standard_normal(taken.shape) * np.sqrt(slabs)
    noise = rng.exponential(1 / factor_prior.NOISE_RATE, width) / rng.gamma(2, size=width)
    covariance = loadings @ loadings.T + np.diag(np.maximum(noise, factor_prior.MIN_NOISE))
    rows = rng.multivariate_normal(rng.standard_normal(width), covariance, ROWS)
    return Simulated(pd.DataFrame(rows, columns=COLUMNS), _normal_information(covariance))


def smooth_regression(rng: Generator) -> Simulated:
    """Draw from a stand-in for the prior of `x ~ normal(0, 1); y ~ smooth_regression GIVEN x`.

    The model has no prior over its terms or their variances: it chooses both by the evidence. This keeps its
    terms of the mean and of the log spread, with normal coefficients, and departs as follows.

    - The line is always in. Each other term is in at odds of 1 to e, since the model asks it to gain one nat.
    - A term's variance is that which would explain 1, 4, 16 or 64 nats in the table, each as likely. These
      are the sizes that the model tries, less those above one nat for each row.
    - There are no steps, and y has no warp, so the noise is normal. The intercept is 0 and the scale 1.
    - x has no warp either.

    As in the model, the rough curves can be huge beyond the table's range of x. Some of the true information
    then lies where no row shows it.
    """
    x = rng.standard_normal(ROWS)
    # The basis depends on the table's x, so the points of the quadrature are evaluated along with them.
    basis = _smooth_basis(x, np.append(x, ndtri((np.arange(_X_POINTS) + 0.5) / _X_POINTS)))

    def term(span: slice, information: float, probability: float = _TERM_PROBABILITY) -> np.ndarray:
        features = basis[:, span]
        variance = 2 * rng.choice(_TERM_NATS) / (information * (features[:ROWS] ** 2).sum())
        return (rng.random() < probability) * features @ rng.normal(0, math.sqrt(variance), features.shape[1])

    # A row holds a Fisher information of 1 about the mean, and of 2 about the log of the spread.
    mean = term(_LINE, 1, probability=1) + sum(term(span, 1) for span in _CURVES)
    spread = np.exp(np.clip(sum(term(span, 2) for span in _SPREADS), -_MAX_LOG_SPREAD, _MAX_LOG_SPREAD))
    table = pd.DataFrame({"x": x, "y": rng.normal(mean[:ROWS], spread[:ROWS])})
    return Simulated(table, _regression_information(mean[ROWS:], spread[ROWS:]))


def _stick_weights(rng: Generator) -> np.ndarray:
    """Draw the weights of a Dirichlet process whose concentration is Gamma(1, 1)."""
    concentration, rests = rng.exponential(), [1.0]
    while rests[-1] > _MIN_WEIGHT:
        rests.append(rests[-1] * rng.random() ** (1 / concentration))
    return -np.diff(rests) / (1 - rests[-1])


def _diagonal_mixture(width: int, rng: Generator) -> _Mixture:
    """Draw one view's clusters. Each column takes its own prior from the grid."""
    weights, grid = _stick_weights(rng), mixture_prior.real_grid(len(COLUMNS))
    dof, mean_precision, scatter = grid[:, rng.integers(mixture_prior.GRID_SIZE, size=width)]
    variances = scatter / rng.chisquare(dof, (weights.size, width))
    means = rng.normal(0, np.sqrt(variances / mean_precision))
    return _Mixture(weights, means, variances[:, :, None] * np.eye(width))


def _smooth_basis(x: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a line, a square and cosines at the points, (points, functions), made orthogonal over x.

    As in the model, the rougher functions are smaller, and the cosines are of smoothed normal scores of x.
    """
    count, scores = _CURVES[-1].stop, ndtri((np.arange(x.size) + 0.5) / x.size)
    knots = np.linspace(scores[0], scores[-1], 9)
    places = np.interp(knots, scores, np.sort(x))

    def functions(at: np.ndarray) -> np.ndarray:
        share = ndtr(np.interp(at, places, knots) / 1.5)
        return np.column_stack([at, at**2, np.cos(np.pi * np.outer(share, np.arange(1, count - 1)))])

    center = functions(x).mean(axis=0)
    triangle = np.linalg.qr((functions(x) - center) / math.sqrt(x.size)).R
    orthonormal = np.linalg.solve(triangle.T, (functions(points) - center).T).T
    return orthonormal / np.sqrt(np.maximum(np.arange(count) / 2, 1))


def _regression_information(means: np.ndarray, spreads: np.ndarray) -> float:
    """Return H(y) - H(y | x), given y's normal distribution at equally likely values of x, in order."""
    # Each value of x stands for a stretch of them. Without this, tiny spreads would leave gaps in y.
    blurred = np.sqrt(spreads**2 + np.gradient(means) ** 2 / 12)
    typical = means[:, None] + blurred[:, None] * np.linspace(-6, 6, 49)
    edges = np.quantile(typical, ndtr(np.linspace(-4.5, 4.5, _Y_EDGES)))
    chances = np.diff(ndtr((edges - means[:, None]) / blurred[:, None]).mean(axis=0)).clip(0)
    entropy = entr(chances).sum() + chances @ np.log(np.diff(edges))
    return max(float(entropy - np.log(spreads).mean() - math.log(2 * math.pi * math.e) / 2), 0.0)


def _normal_information(covariance: np.ndarray) -> float:
    return -math.log1p(-(covariance[0, 1] ** 2) / (covariance[0, 0] * covariance[1, 1])) / 2


def _density(deviations: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return np.exp(deviations**2 / (-2 * variances)) / np.sqrt(2 * np.pi * variances)
