"""Metropolis moves on a regression of counts, with the real numbers behind the counts integrated out.

Gibbs steps alone crawl when most counts are 0: the imputed reals hold the line where it is. In the
coordinates θ = (intercept, β, 1) / σ of Olsen (1978) the likelihood is log-concave, so Newton's method finds
its mode, and a Student t around that makes proposals that are independent of the chain.
"""

import numpy as np

from gpms.regression.posterior import Coefficients, log_prior_of_standardized
from gpms.regression.rounding import RoundedNormal
from ppl.plugin import Array

# These affect only how fast a chain mixes. They are judgments; no tuning is recorded.
_NEWTON_STEPS, _HALVINGS, _MIN_GAIN = 60, 30, 1e-3
_RIDGE = 1e-3  # keeps the mode finite where a line separates the zeros from the rest
_DOF = 6
_PROPOSALS = 4


class CensoredPosterior:
    """The posterior of a regression of `counts`, (rows,), on `design`, (rows, coefficients)."""

    def __init__(self, design: Array, counts: Array) -> None:
        self._design, self._counts = design, counts
        self._center, self._level, self._scale = design.mean(axis=0), counts.mean(), counts.std() + 0.5
        self._mode, curvature = self._find_mode()
        variances, axes = np.linalg.eigh(curvature)
        self._axes = axes / np.sqrt(np.maximum(variances, _RIDGE))

    def mode(self) -> Coefficients:
        """Return the coefficients at about the posterior's mode."""
        return self._coefficients(self._mode)

    def move(self, current: Coefficients, rng: np.random.Generator) -> Coefficients:
        """Return the coefficients after a few independence proposals."""
        shift = current.intercept + self._center @ current.slopes - self._level
        theta = np.r_[shift, current.slopes, self._scale] / current.noise
        log_weight = self._log_weight(theta)
        for _ in range(_PROPOSALS):
            steps = rng.standard_normal(theta.size) / np.sqrt(rng.chisquare(_DOF) / _DOF)
            proposal = self._mode + self._axes @ steps
            if (proposed := self._log_weight(proposal)) - log_weight > -rng.standard_exponential():
                current, log_weight = self._coefficients(proposal), proposed
        return current

    def _coefficients(self, theta: Array) -> Coefficients:
        noise = self._scale / theta[-1]
        slopes = noise * theta[1:-1]
        return Coefficients(
            float(self._level + noise * theta[0] - self._center @ slopes), slopes, float(noise)
        )

    def _log_likelihood(self, theta: Array) -> float:
        if not theta[-1] > 0:
            return -np.inf
        intercept, slopes, noise = self._coefficients(theta)
        with np.errstate(all="ignore"):
            total = RoundedNormal(self._counts, intercept + self._design @ slopes, noise).log_mass().sum()
        return float(total) if np.isfinite(total) else -np.inf

    def _log_weight(self, theta: Array) -> float:
        """Return log posterior - log proposal. The prior 1 / σ on (intercept, σ) is 1 / θ[-1]² here."""
        if (log_likelihood := self._log_likelihood(theta)) == -np.inf:
            return -np.inf
        steps = np.linalg.solve(self._axes, theta - self._mode)
        log_prior = log_prior_of_standardized(theta[1:-1]) - 2 * np.log(theta[-1])
        return float(log_likelihood + log_prior + (_DOF + theta.size) / 2 * np.log1p(steps @ steps / _DOF))

    def _find_mode(self) -> tuple[Array, Array]:
        """Return the mode under a weak ridge, and minus the Hessian there."""

        def objective(theta: Array) -> float:
            return self._log_likelihood(theta) - _RIDGE * float(theta @ theta) / 2

        theta = np.r_[np.zeros(1 + self._design.shape[1]), 1.0]
        value = objective(theta)
        for _ in range(_NEWTON_STEPS):
            gradient, curvature = self._derivatives(theta)
            step = np.linalg.lstsq(curvature, gradient)[0]
            trials = (theta + step / 2**halving for halving in range(_HALVINGS))
            theta, before = next((trial for trial in trials if objective(trial) > value), theta), value
            if (value := objective(theta)) - before < _MIN_GAIN:
                break
        return theta, self._derivatives(theta)[1]

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Return the gradient of the objective, and minus its Hessian.

        A row has the probability P = Φ(u) - Φ(l), where both ends are linear in θ.
        """
        intercept, slopes, noise = self._coefficients(theta)
        log_mass = RoundedNormal(self._counts, intercept + self._design @ slopes, noise).log_mass()
        inputs = np.column_stack([np.ones(len(log_mass)), self._design - self._center])
        curvature, scores = _RIDGE * np.eye(theta.size), np.zeros((len(log_mass), theta.size))
        for sign in (1, -1):
            along = np.column_stack([-inputs, (self._counts + sign / 2 - self._level) / self._scale])
            end = along @ theta
            ratio = np.exp(np.minimum(-(end**2) / 2 - log_mass, 300)) / np.sqrt(2 * np.pi)
            ratio *= sign * ((sign > 0) | (self._counts > 0))
            scores += ratio[:, None] * along
            curvature += (along * (ratio * end)[:, None]).T @ along
        return scores.sum(axis=0) - _RIDGE * theta, curvature + scores.T @ scores
