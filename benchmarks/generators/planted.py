"""Sparse tables with known dependencies, for scoring dependence detection."""

import numpy as np
import pandas as pd

# Each maps a group's hidden cause `u` and fresh noise `e` to a column.
SHAPES = [
    lambda u, e: u + 0.5 * e,
    lambda u, e: (u * u - 1) / 1.4 + 0.35 * e,
    lambda u, e: 1.4 * np.sin(2 * u) + 0.4 * e,
    lambda u, e: 1.6 * np.abs(u) + 0.4 * e,
    lambda u, e: e * np.exp(0.8 * u) / 2 + 0.3 * u,
    lambda u, e: np.sign(u) + 0.5 * e,
]
# Monotone, so they change how a column looks but not what it depends on.
MARGINALS = [
    lambda x: x,
    lambda x: np.exp(1.5 * x),
    lambda x: np.sinh(1.2 * x),
    lambda x: 100 / (1 + np.exp(-x)),
]


def planted(
    seed: int, rows: int = 200, groups: int = 10, size: int = 4, noise: int = 20
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table, 35% empty on average, and a label per column: equal labels mean dependent.

    The table has `groups` groups of `size` columns that share a hidden cause, and `noise` unrelated columns.
    """
    rng = np.random.default_rng(seed)
    columns, labels = [], []
    for group in range(groups):
        cause = rng.standard_normal(rows)
        for member in range(size):
            shape = SHAPES[rng.integers(len(SHAPES)) if member else 0]
            columns.append(shape(cause, rng.standard_normal(rows)))
            labels.append(group)
    for extra in range(noise):
        columns.append(rng.standard_normal(rows))
        labels.append(groups + extra)
    for i, x in enumerate(columns):
        marginal = MARGINALS[rng.integers(len(MARGINALS))]
        x = marginal((x - x.mean()) / x.std()) * 10.0 ** rng.integers(-2, 6)
        x[rng.random(rows) < rng.uniform(0.05, 0.65)] = np.nan
        columns[i] = x
    order = rng.permutation(len(columns))
    table = pd.DataFrame({f"v{i}": columns[j] for i, j in enumerate(order)})
    return table, np.array(labels)[order]
