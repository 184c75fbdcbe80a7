"""Where chains begin."""

import numpy as np

from gpms.full_covariance.chain import Chain, renumber
from gpms.full_covariance.gaussian import Rows
from gpms.full_covariance.prior import Hyperparameters
from gpms.full_covariance.table import Table
from ppl.plugin import Array

_SETTLING_SWEEPS = 5
_MOST_ANCHORS = 30
_LABEL_DISTANCE = 4.0  # two different labels are as far apart as numbers two deviations apart


def start(table: Table, rng: np.random.Generator) -> Chain:
    """Gather the rows around too many anchors, because merges are easier to find than splits."""
    values, labels = _midpoints(table.rows), table.rows.levels
    count = int(np.ceil(min(np.sqrt(len(values)) / 2, _MOST_ANCHORS)))
    distances = [
        np.square(values - values[anchor]).sum(axis=1)
        + _LABEL_DISTANCE * (labels != labels[anchor]).sum(axis=1)
        for anchor in rng.choice(len(values), count, replace=False)
    ]
    return resume(table, renumber(np.argmin(distances, axis=0)), rng)


def resume(table: Table, assignments: Array, rng: np.random.Generator) -> Chain:
    """Start from a partition, in which -1 marks a row that has no cluster yet."""
    width = table.rows.low.shape[1]
    hyperparameters = Hyperparameters(
        concentration=1.0,
        center=np.zeros(width),
        closeness=0.2,
        shape=0.3 * np.eye(width),
        likeness=6.0,
        strengths=np.ones(table.rows.levels.shape[1]),
    )
    chain = Chain(table, _midpoints(table.rows), assignments, hyperparameters)
    for _ in range(_SETTLING_SWEEPS):
        chain.settle(rng)
    return chain


def _midpoints(rows: Rows) -> Array:
    return np.nan_to_num(np.where(np.isinf(rows.low), rows.high - 0.5, (rows.low + rows.high) / 2))
