"""The posterior of a small table by importance sampling from the prior, with none of the kernels' algebra."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

DRAWS = 200_000


def sizes(rng):
    """Draw from the prior of the size: Student's with 3 degrees of freedom, on the log scale."""
    return np.exp(np.log(0.03) + 1.5 * rng.standard_t(3, DRAWS).clip(-8, 4))


def smooth_effects(counts, rng):
    """Draw a smooth term for a table of grades, (draws, rows, columns)."""
    left, right = (_basis(counts.sum(axis=axis)) for axis in (1, 0))
    k, m = np.indices((len(left), len(right))) + 1
    boost, down, across, *parities = rng.normal([0.5, 2.8, 2.8, 0, 0, 0], [2, *[1.5] * 5], (DRAWS, 6)).T[
        ..., None, None
    ]
    kinds = 2 * (1 - k % 2) + 1 - m % 2
    log_variances = boost * (k * m == 1) - down * np.log(k) - across * np.log(m)
    variances = np.exp(log_variances + sum(one * (kinds == kind) for kind, one in enumerate(parities, 1)))
    variances *= (sizes(rng) / variances.sum(axis=(1, 2)))[:, None, None]
    return left.T @ rng.normal(0, np.sqrt(variances)) @ right


def cell_effects(counts, rng):
    """Draw a gamma effect of mean 1 for each cell, as its logarithm."""
    size = sizes(rng)[:, None, None]
    return np.log(rng.gamma(1 / size, size, (DRAWS, *counts.shape)) + 1e-12)


def posterior(counts, effects):
    """Return the log Bayes factor, the mean and sd of the information, and the effective number of draws."""
    rows, columns = counts.sum(axis=1, keepdims=True) / counts.sum(), counts.sum(axis=0) / counts.sum()
    joint = np.exp((effects - effects.max(axis=2, keepdims=True)).clip(-30))
    for _ in range(60):
        joint *= rows / joint.sum(axis=2, keepdims=True)
        joint *= columns / joint.sum(axis=1, keepdims=True)
    log_ratios = np.log(joint / (rows * columns))
    log_weights, information = ((one * log_ratios).sum(axis=(1, 2)) for one in (counts, joint))
    weights = np.exp(log_weights - logsumexp(log_weights))
    mean = weights @ information
    return (
        logsumexp(log_weights) - np.log(DRAWS),
        mean,
        np.sqrt(weights @ (information - mean) ** 2),
        1 / (weights @ weights),
    )


def _basis(counts):
    """Orthonormal polynomials in the grades' normal scores, which are close to the model's own functions."""
    shares = counts / counts.sum()
    scores = -np.diff(stats.norm.pdf(stats.norm.ppf(np.append(0, shares.cumsum()).clip(0, 1)))) / shares
    return (
        np.linalg.qr(np.vander(scores, increasing=True) * np.sqrt(shares)[:, None])[0].T / np.sqrt(shares)
    )[1:]
