"""Draws exactly from the posterior of a Bayesian linear regression.

    y = intercept + Z β + σ ε,    β ~ N(0, g σ² I),    √g ~ half-Cauchy,    p(intercept, σ) ∝ 1 / σ

Z holds the numerical inputs, whitened so that units do not matter, and an indicator for each label of
a nominal input. Given g the model is conjugate, and g is summed over a grid. A fixed g would not do:
a small one blurs a precise law, and a large one understates the noise when inputs are many.
"""

import math
from typing import NamedTuple

import numpy as np

from ppl.plugin import Array

# Ten points a decade, from a prior that shrinks β to nothing up to one that allows a signal 1e10 times the
# noise, which is beyond what _MIN_NOISE lets the data show.
_G = np.logspace(-6, 20, 261)
_LOG_PRIOR_OF_G = 0.5 * np.log(_G) - np.log1p(_G)  # as a density of log g
# As a share of the output's spread. An exact relation still needs a finite density, and this is well above
# rounding error.
_MIN_NOISE = 1e-9
_COLLINEAR = 1e-12  # eigenvalues below this share of the greatest are rounding error


class Coefficients(NamedTuple):
    """One draw of the intercept, β and σ."""

    intercept: float
    slopes: Array
    noise: float


def log_prior_of_standardized(slopes: Array) -> float:
    """Return the log prior density of β / σ, with g summed out, up to a constant."""
    return float(np.logaddexp.reduce(_LOG_PRIOR_OF_G - (slopes.size * np.log(_G) + slopes @ slopes / _G) / 2))


def whitening_matrix(numbers: Array) -> Array:
    """Return W, (inputs, rank), such that the columns of `numbers @ W` are uncorrelated, with variance 1.

    `numbers` is (rows, inputs). Constant and collinear inputs lower the rank.
    """
    shifted = numbers - numbers[0]  # a constant column is then exactly 0
    spread = shifted.std(axis=0)
    spread[spread == 0] = np.inf
    standard = (shifted - shifted.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    kept = variances > _COLLINEAR * variances.max(initial=0)
    return axes[:, kept] / np.sqrt(variances[kept]) / spread[:, None]


class RegressionPosterior:
    """The posterior for one design matrix Z, (rows, coefficients).

    It works along the eigenvectors of Z'Z, where the coefficients are independent.
    """

    def __init__(self, design: Array) -> None:
        self._center = design.mean(axis=0)
        self._design = design - self._center
        eigenvalues, self._axes = np.linalg.eigh(self._design.T @ self._design)
        self._informed = eigenvalues > _COLLINEAR * eigenvalues.max(initial=1)
        self._eigenvalues = np.where(self._informed, eigenvalues, 0)
        self._prior_share = 1 / (1 + _G[:, None] * self._eigenvalues)  # (grid, axes)

    def sample(self, y: Array, rng: np.random.Generator) -> Coefficients:
        """Draw the intercept, β and σ given the outputs y, (rows,)."""
        n, level = len(y), y.mean()
        scale = np.abs(y - level).max() or abs(level) or 1.0
        y = (y - level) / scale
        least_squares = np.zeros(len(self._eigenvalues))
        np.divide(y @ self._design @ self._axes, self._eigenvalues, out=least_squares, where=self._informed)
        residuals = y - self._design @ (self._axes @ least_squares)

        # For each g, σ² is squares / χ², and p(y | g) ∝ Π prior_share^½ · squares^(-freedom / 2).
        freedom = max(n - 1, 1)
        squares = residuals @ residuals + self._prior_share @ (self._eigenvalues * least_squares**2)
        squares += n * _MIN_NOISE**2
        log_evidence = 0.5 * (np.log(self._prior_share).sum(axis=1) - freedom * np.log(squares))
        chosen = np.argmax(_LOG_PRIOR_OF_G + log_evidence + rng.gumbel(size=len(_G)))

        noise = math.sqrt(squares[chosen] / rng.chisquare(freedom))
        share = self._prior_share[chosen]
        along_axes = rng.normal((1 - share) * least_squares, noise * np.sqrt(_G[chosen] * share))
        coefficients = scale * (self._axes @ along_axes)
        intercept = rng.normal(level, scale * noise / math.sqrt(n)) - self._center @ coefficients
        return Coefficients(float(intercept), coefficients, float(scale * noise))
