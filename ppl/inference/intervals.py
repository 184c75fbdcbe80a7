"""Credible intervals from the draws of a posterior."""

from typing import Literal

import numpy as np

from ppl.contract import Array


def central_interval(samples: Array, level: float) -> Array:
    """Return the two ends of the equal-tailed interval of probability `level`, along the last axis."""
    return quantile(samples, [(1 - level) / 2, (1 + level) / 2])


def quantile(samples: Array, levels: float | list[float]) -> Array:
    """Return quantiles of the posterior that the draws along the last axis come from.

    The k-th smallest of n draws lies at the quantile k / (n + 1) on average, which is Weibull's rule.
    Infinite draws cannot be interpolated, so with any of those the nearest draw is taken.
    """
    method: Literal["weibull", "nearest"] = "weibull" if np.isfinite(samples).all() else "nearest"
    return np.quantile(samples, levels, axis=-1, method=method)
