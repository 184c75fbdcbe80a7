"""Ridge regression whose penalties are chosen by the evidence (MacKay 1992).

Each feature has its own, drawn towards that of its kind. So a strong effect among many weak ones stays whole.
"""

from dataclasses import dataclass, replace

import numpy as np

from ppl.plugin import Array

# All values here are judgments. Variances are those of a coefficient, in units of the noise.
_ROUNDS, _MIN_VARIANCE, _MAX_VARIANCE = 8, 1e-7, 1e4

# Of the Student prior around the variance of a kind. It was chosen from 0.7 and 2 by the effects kept in the
# four tables of benchmarks/accuracy/fidelity.py, and the imputations of four others.
_DEGREES = 1.0
_DEVIATIONS = 64
_MAX_LEVERAGE = 0.999


@dataclass(frozen=True)
class Ridge:
    """A fit of several targets, which share their penalties. The intercept is the last coefficient."""

    coefficients: Array  # (features + 1, targets)
    deviations: Array  # (features + 1, _DEVIATIONS): draws from the posterior of one target, less its mean
    shifts: Array  # (rows, targets): what leaving each row out adds to its own prediction

    def predict(self, features: Array) -> Array:
        """Return the predictions, (rows, targets)."""
        return features @ self.coefficients[:-1] + self.coefficients[-1]

    def sample(self, rng: np.random.Generator) -> "Ridge":
        """Draw the coefficients from their posterior."""
        blend = rng.standard_normal((_DEVIATIONS, self.coefficients.shape[1])) / np.sqrt(_DEVIATIONS)
        return replace(self, coefficients=self.coefficients + self.deviations @ blend)


def fit_ridge(features: Array, kinds: Array, targets: Array) -> Ridge:
    """Regress the targets, (rows, targets), on the features, each of which has a kind numbered from 0."""
    n, centers, means = len(targets), features.mean(axis=0), targets.mean(axis=0)
    x, y = features - centers, targets - means
    gram = x.T @ x if x.shape[1] <= n else None
    variances = shared = 1 / np.bincount(kinds)[kinds]
    for _ in range(_ROUNDS):
        if gram is None:
            weights = (x * variances).T @ np.linalg.inv((x * variances) @ x.T + np.eye(n))
            coefficients, freedom = weights @ y, np.einsum("pn,np->p", weights, x)
        else:
            covariance = np.linalg.inv(gram + np.diag(1 / variances))
            coefficients, freedom = covariance @ (x.T @ y), 1 - covariance.diagonal() / variances
        residuals, used = y - x @ coefficients, variances
        noise = np.sum(residuals**2) / max(n - 1 - freedom.sum(), 1) / y.shape[1] + 1e-12
        squares, freedom = np.mean(coefficients**2, axis=1) / noise, np.maximum(freedom, 0)
        shared = (
            np.bincount(kinds, squares / variances * shared) / np.maximum(np.bincount(kinds, freedom), 1e-9)
        )[kinds]
        shared = shared.clip(_MIN_VARIANCE, _MAX_VARIANCE)
        variances = ((squares + _DEGREES * shared) / (freedom + _DEGREES)).clip(_MIN_VARIANCE, _MAX_VARIANCE)
    if gram is not None:
        weights = covariance @ x.T
    leverages = np.minimum(np.einsum("pn,np->n", weights, x) + 1 / n, _MAX_LEVERAGE)[:, None]
    # A draw from the prior, less the fit to the rows that it would give, is one from the posterior.
    rng = np.random.default_rng(0)
    prior = np.sqrt(used)[:, None] * rng.standard_normal((used.size, _DEVIATIONS))
    deviations = prior - weights @ (x @ prior + rng.standard_normal((n, _DEVIATIONS)))
    intercepts = rng.standard_normal(_DEVIATIONS) / np.sqrt(n) - centers @ deviations
    return Ridge(
        np.vstack([coefficients, means - centers @ coefficients]),
        np.vstack([deviations, intercepts]) * np.sqrt(noise),
        -residuals * leverages / (1 - leverages),
    )
