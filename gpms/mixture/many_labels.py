"""Finds the parts with many labels that go with no other part, so that chains do not start by fitting them.

Two such columns have far more combinations than rows. A chain that starts with clusters of a few labels each
finds enough chance combinations to keep a hundred small clusters, and takes thousands of sweeps to let go.
"""

import numpy as np

from gpms.mixture.priors import MANY_LABELS
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# These affect only where chains start. They are judgments; no tuning is recorded.
_MAX_ROWS = 5000
_MAX_COMPARISONS = 20_000
_BINS = 4
_STANDARD_ERRORS = 3.5


def unrelated_parts(table: MixtureData) -> Array:
    """Mark each categorical part that has many labels, and that Pearson's χ² relates to no other part."""
    marked = np.diff(table.first_category) > MANY_LABELS
    if marked.sum() * (len(table.codes) + len(table.reals)) > _MAX_COMPARISONS or not marked.any():
        return np.zeros_like(marked)
    parts = [*table.codes[:, :_MAX_ROWS], *map(_binned, table.reals[:-1, :_MAX_ROWS])]
    for own in np.flatnonzero(marked):
        marked[own] = not any(_are_related(parts[own], other) for at, other in enumerate(parts) if at != own)
    return marked


def _binned(x: Array) -> Array:
    present = ~np.isnan(x)
    edges = np.quantile(x[present], np.arange(1, _BINS) / _BINS) if present.any() else np.empty(0)
    return np.where(present, np.searchsorted(edges, x), -1)


def _are_related(a: Array, b: Array) -> bool:
    both = (a >= 0) & (b >= 0)
    a, b = a[both].astype(np.int64), b[both].astype(np.int64)
    left, right = np.bincount(a), np.bincount(b)
    freedom = (np.count_nonzero(left) - 1) * (np.count_nonzero(right) - 1)
    if not both.any() or freedom < 1:
        return False
    cells, counts = np.unique(a * right.size + b, return_counts=True)
    chi_squared = a.size * ((counts**2 / (left[cells // right.size] * right[cells % right.size])).sum() - 1)
    return bool(chi_squared > freedom + _STANDARD_ERRORS * np.sqrt(2 * freedom))
