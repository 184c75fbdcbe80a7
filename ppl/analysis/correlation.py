"""Classical measures of association between encoded columns, over the rows in which both are present.

Two numerical columns give Pearson's R², a nominal and a numerical one the η² of a one-way ANOVA, and two
nominal ones Cramér's V². The p-values are those of the F test and of Pearson's χ² test.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppl.contract import Array

_CELLS_PER_BATCH = 1 << 18


def correlate_pairs(
    columns: Sequence[Array], nominal: Sequence[bool] | Array, first: Array, second: Array
) -> tuple[Array, Array]:
    """Return R² or its analogue, and its p-value, for each pair of columns (first[i], second[i]).

    Each is NaN where it is undefined, as for a constant column.
    """
    from scipy import special

    is_nominal = np.asarray(nominal, dtype=bool)
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second).astype(np.int64)
    # Each unordered pair is computed once, with a nominal column on the left if it has one.
    swap = is_nominal[high] & ~is_nominal[low]
    pairs, inverse = np.unique(
        np.where(swap, high, low) * len(columns) + np.where(swap, low, high), return_inverse=True
    )
    left, right = np.divmod(pairs, max(len(columns), 1))
    results = np.full((2, len(pairs)), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for column in np.unique(left):
            partners = np.arange(*np.searchsorted(left, [column, column + 1]))
            rows = np.flatnonzero(~np.isnan(columns[column]))
            if len(rows) < 2:
                continue
            x = columns[column][rows]
            for pair in partners[is_nominal[right[partners]]]:
                v_squared, chi_squared, freedom = _contingency(x, columns[right[pair]][rows])
                results[:, pair] = v_squared, special.chdtrc(freedom, chi_squared)
            numerical = partners[~is_nominal[right[partners]]]
            step = max(1, _CELLS_PER_BATCH // len(rows))
            for start in range(0, len(numerical), step):
                batch = numerical[start : start + step]
                ys = np.stack([columns[other] for other in right[batch]])[:, rows]
                share, terms = (_anova_eta_squared if is_nominal[column] else _regression_r_squared)(x, ys)
                share = np.minimum(share, 1)
                residual = np.count_nonzero(~np.isnan(ys), axis=1) - terms - 1
                # Under independence, 1 - R² ~ Beta(residual / 2, terms / 2).
                p_value = np.where(residual > 0, special.betainc(residual / 2, terms / 2, 1 - share), np.nan)
                results[:, batch] = share, p_value
    return results[0, inverse], results[1, inverse]


def correlate_ranks(
    columns: Sequence[Array], nominal: Sequence[bool] | Array, first: Array, second: Array
) -> tuple[Array, Array]:
    """Return `correlate_pairs` with each numerical column replaced by its ranks."""
    ranks = [
        x if is_label else pd.Series(x).rank().to_numpy()
        for x, is_label in zip(columns, nominal, strict=True)
    ]
    return correlate_pairs(ranks, nominal, first, second)


def _centered(values: Array) -> Array:
    """Each row's deviations from its mean, with 0 for NaN. A row that does not vary is all NaN."""
    low, high = np.fmin.reduce(values, axis=1, keepdims=True), np.fmax.reduce(values, axis=1, keepdims=True)
    present = ~np.isnan(values)
    # Scaled to [0, 1] first, so that squares neither overflow nor vanish.
    scaled = np.where(present, (values - low) / (high - low), 0)
    return (scaled - scaled.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)) * present


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _regression_r_squared(x: Array, ys: Array) -> tuple[Array, Array]:
    """The share of each y's variance that a line in x explains, and the line's number of slopes."""
    dx, dy = _centered(np.where(np.isnan(ys), np.nan, x)), _centered(ys)
    return _dot(dx, dy) ** 2 / (_dot(dx, dx) * _dot(dy, dy)), np.ones(len(ys))


def _anova_eta_squared(x: Array, ys: Array) -> tuple[Array, Array]:
    """The share of each y's variance that lies between the groups of x, and their number less one."""
    order = np.argsort(x, kind="stable")
    starts = np.unique(x[order], return_index=True)[1]
    dy = _centered(ys)
    sizes = np.add.reduceat(~np.isnan(ys[:, order]), starts, axis=1, dtype=np.int64)
    sums = np.add.reduceat(dy[:, order], starts, axis=1)
    terms = np.count_nonzero(sizes, axis=1) - 1
    return np.where(terms > 0, _dot(sums, sums / np.maximum(sizes, 1)) / _dot(dy, dy), np.nan), terms


def _contingency(x: Array, y: Array) -> tuple[float, float, float]:
    """Cramér's V², χ² and its degrees of freedom."""
    present = ~np.isnan(y)
    x, y = x[present].astype(np.int64), y[present].astype(np.int64)
    x_totals, y_totals = np.bincount(x), np.bincount(y)
    height, width = int(np.count_nonzero(x_totals)), int(np.count_nonzero(y_totals))
    if min(height, width) < 2:
        return np.nan, np.nan, np.nan
    # χ²/n = Σ count² / (row total × column total) - 1 needs the occupied cells only.
    cells, counts = np.unique(x * len(y_totals) + y, return_counts=True)
    row, column = np.divmod(cells, len(y_totals))
    phi_squared = max(0.0, float((counts / x_totals[row]) @ (counts / y_totals[column])) - 1)
    return min(1.0, phi_squared / (min(height, width) - 1)), len(x) * phi_squared, (height - 1) * (width - 1)
