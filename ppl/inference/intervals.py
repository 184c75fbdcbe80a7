"""Credible intervals from the draws of a posterior."""

from typing import Literal

import numpy as np

from ppl.contract import Array


def central_interval(samples: Array, level: float) -> Array:
    """The two ends, along the last axis. Of n draws, the k-th smallest lies at k / (n + 1) on average."""
    method: Literal["weibull", "nearest"] = "weibull" if np.isfinite(samples).all() else "nearest"
    return np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=-1, method=method)
