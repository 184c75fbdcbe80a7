"""Fits a small mixture of normals to a forest's standardized errors."""

from typing import NamedTuple

import numpy as np

from ppl.plugin import Array

# These are judgments, with no tuning recorded. Four components allow skew, heavy tails or a few modes.
_MAX_COMPONENTS = 4
_EM_STEPS = 50  # a fixed number, since the fit need not be exact
_MIN_VARIANCE = 1e-3  # errors are of size 1, and tied ones must not make a spike
_OUTLIER_WIDTH = 5  # the sd of the component for outliers, as a multiple of that of the errors


class ResidualMixture(NamedTuple):
    """A mixture of normals. Each field has shape (components,), and its name is a key of saved states."""

    weights: Array
    means: Array
    sds: Array

    @classmethod
    def fit(cls, errors: Array, weights: Array) -> "ResidualMixture":
        """Fit the mixture that BIC prefers to `errors`, (rows,), with the row `weights`, (rows,).

        A wide component with the weight of one row is added, for errors larger than any yet seen.
        """
        n = len(errors)
        candidates = [cls._fit_by_em(errors, weights, size) for size in range(1, min(n, _MAX_COMPONENTS) + 1)]
        best = min(
            candidates,
            key=lambda mixture: 3 * len(mixture.means) * np.log(n) - 2 * mixture.logpdf(errors).sum(),
        )
        wide = _OUTLIER_WIDTH * max(1.0, errors.std())
        return cls(np.r_[n * best.weights, 1] / (n + 1), np.r_[best.means, 0], np.r_[best.sds, wide])

    @classmethod
    def _fit_by_em(cls, errors: Array, weights: Array, size: int) -> "ResidualMixture":
        """Fit `size` components by expectation-maximization. scikit-learn's takes no row weights."""
        shares = errors.argsort().argsort() * size // len(errors) == np.arange(size)[:, None]
        for _ in range(_EM_STEPS if size > 1 else 1):
            weighted = shares * weights + 1e-12
            totals = weighted.sum(axis=1)
            means = weighted @ errors / totals
            variances = (weighted * (errors - means[:, None]) ** 2).sum(axis=1) / totals
            mixture = cls(totals / totals.sum(), means, np.sqrt(variances + _MIN_VARIANCE))
            joint = mixture._log_joint(errors)
            shares = np.exp(joint - np.logaddexp.reduce(joint))
        return mixture

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Return n independent errors."""
        chosen = rng.choice(len(self.weights), n, p=self.weights)
        return rng.normal(self.means[chosen], self.sds[chosen])

    def logpdf(self, errors: Array) -> Array:
        """Return the log density of each error."""
        return np.logaddexp.reduce(self._log_joint(errors))

    def log_mass(self, low: Array, high: Array) -> Array:
        """Return log P(low < error ≤ high) for each pair of bounds."""
        from scipy.special import log_ndtr

        low, high = self._standardize(low), self._standardize(high)
        # The normal's cdf is precise only in the left tail, so intervals on the right are mirrored.
        upper, lower = log_ndtr(np.where(low > 0, -low, high)), log_ndtr(np.where(low > 0, -high, low))
        return np.logaddexp.reduce(np.log(self.weights)[:, None] + upper + np.log(-np.expm1(lower - upper)))

    def _standardize(self, errors: Array) -> Array:
        return (errors - self.means[:, None]) / self.sds[:, None]

    def _log_joint(self, errors: Array) -> Array:
        return (
            np.log(self.weights / self.sds / np.sqrt(2 * np.pi))[:, None] - self._standardize(errors) ** 2 / 2
        )
