"""A test of independence by the Hilbert-Schmidt independence criterion, HSIC (Gretton et al. 2008)."""

import numpy as np
from scipy import stats

# The variance of the statistic has the factor (n - 4)(n - 5), which must be positive.
_MIN_ROWS = 6


def hsic_log_p(x: np.ndarray, y: np.ndarray) -> float:
    """Test two columns of shape (rows,) for independence, and return the log p-value.

    It uses the rows where both are present, Gaussian kernels with median bandwidths, and the gamma
    approximation to the null distribution.
    """
    complete = ~np.isnan(x) & ~np.isnan(y)
    n = int(complete.sum())
    if n < _MIN_ROWS:
        return 0.0
    grams = [_gram(values[complete]) for values in (x, y)]
    a, b = (gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean() for gram in grams)
    product, pairs = a * b, n * (n - 1)
    mean = np.prod([1 - (gram.sum() - n) / pairs for gram in grams]) / n
    variance = ((product**2).sum() - (product.diagonal() ** 2).sum()) / pairs
    variance *= 2 * (n - 4) * (n - 5) / (pairs * (n - 2) * (n - 3))
    if not (mean > 0 and variance > 0):
        return 0.0
    return max(float(stats.gamma.logsf(product.mean(), mean**2 / variance, scale=variance / mean)), -1e300)


def _gram(x: np.ndarray) -> np.ndarray:
    squares = (x[:, None] - x) ** 2
    apart = squares[squares > 0]
    return np.exp(-squares / np.median(apart)) if apart.size else np.ones_like(squares)
