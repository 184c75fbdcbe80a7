"""Builds the first state of a chain, from nothing or from an earlier partition."""

import numpy as np

from gpms.full_covariance.chain import FullCovarianceChain, renumber
from gpms.full_covariance.gaussian import CensoredRows
from gpms.full_covariance.prior import Hyperparameters
from gpms.full_covariance.table import FullCovarianceData
from ppl.plugin import Array

# The numbers in this file affect only where a chain starts. They are judgments; no tuning is recorded.
_WARM_UP_SWEEPS = 5
_MAX_ANCHORS = 30
# A squared distance: two different labels are as far apart as numbers two standard deviations apart.
_LABEL_DISTANCE = 4.0


def start(table: FullCovarianceData, rng: np.random.Generator) -> FullCovarianceChain:
    """Start a chain by assigning each row to the nearest of some random anchor rows.

    There are deliberately too many anchors, because merges are easier to find than splits.
    """
    values, labels = _midpoints(table.rows), table.rows.levels
    count = int(np.ceil(min(np.sqrt(len(values)) / 2, _MAX_ANCHORS)))
    distances = [
        np.square(values - values[anchor]).sum(axis=1)
        + _LABEL_DISTANCE * (labels != labels[anchor]).sum(axis=1)
        for anchor in rng.choice(len(values), count, replace=False)
    ]
    return resume(table, renumber(np.argmin(distances, axis=0)), rng)


def resume(table: FullCovarianceData, assignments: Array, rng: np.random.Generator) -> FullCovarianceChain:
    """Start a chain from `assignments`, (rows,), in which -1 marks a row that has no cluster yet."""
    width = table.rows.low.shape[1]
    hyperparameters = Hyperparameters(
        concentration=1.0,
        center=np.zeros(width),
        mean_precision=0.2,
        shape=0.3 * np.eye(width),
        predictive_dof=6.0,
        strengths=np.ones(table.rows.levels.shape[1]),
    )
    chain = FullCovarianceChain(table, _midpoints(table.rows), assignments, hyperparameters)
    for _ in range(_WARM_UP_SWEEPS):
        chain.warm_up(rng)
    return chain


def _midpoints(rows: CensoredRows) -> Array:
    return np.nan_to_num(np.where(np.isinf(rows.low), rows.high - 0.5, (rows.low + rows.high) / 2))
