"""Tell whether some columns nearly determine another, as a copy, a recoding, a sum or a ratio does.

Given such columns, the other has nothing left to vary, so it looks independent of everything.
"""

import itertools
from collections.abc import Collection

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.graph import Names
from ppl.inference.tables import ranks

# A column is nearly determined if at most this share of its variation is left, as with a correlation of 0.99.
# Both values are judgments.
_MAX_UNEXPLAINED = 0.02
# A label that measurements predict leaves only the rows on its borders as evidence, so its limit is wider. It
# was chosen on the penguins, where the bills predict the species.
_MAX_MISLABELED = 0.1
_MIN_SPARE_ROWS = 15  # beyond those that a function could fit by chance


class Determinism:
    """Checks a table's columns for functional relations, and remembers the answers."""

    def __init__(self, columns: Columns, nominal: Collection[str]) -> None:
        """The rows must be in random order: in a sorted table, neighbors agree for no reason."""
        self._columns, self._nominal = columns, nominal
        self._known: dict[tuple[str, Names], bool] = {}

    def determining(self, target: str, given: Names) -> Names | None:
        """Return the smallest part of `given` that nearly determines `target`, or None."""
        for size in range(1, len(given) + 1):
            for part in itertools.combinations(given, size):
                if (target, part) not in self._known:
                    self._known[target, part] = self._determines(target, part)
                if self._known[target, part]:
                    return part
        return None

    def _determines(self, target: str, given: Names) -> bool:
        table = np.array([self._columns[name] for name in (target, *given)])
        table = table[:, np.isfinite(table).all(axis=0)]
        y, xs = table[0], table[1:]
        if len(y) <= _MIN_SPARE_ROWS or y.min() == y.max():
            return False
        is_label = np.array([name in self._nominal for name in given])
        if target in self._nominal:
            if any(len(np.unique(x)) > len(y) ** 0.5 for x in xs[~is_label]):
                return _left_among_nearest(y, xs, is_label) <= _MAX_MISLABELED
            return _left_among_neighbors(y, True, xs, is_label) <= _MAX_UNEXPLAINED
        # Ranks keep a few huge values from passing for the whole column.
        shares = ranks(y)
        if _left_among_neighbors(shares, False, xs, is_label) <= _MAX_UNEXPLAINED:
            return True
        if is_label.any() or len(y) <= _MIN_SPARE_ROWS + len(xs):
            return False
        scales = [table, np.log(table)] if (table > 0).all() else [table]
        return any(_left_by_a_sum(values, shares) <= _MAX_UNEXPLAINED for values in scales)


def _left_among_neighbors(y: Array, is_nominal: bool, xs: Array, is_label: Array) -> float:
    """How much y differs between rows that are neighbors in the xs, as a share of that between any rows.

    Neighbors agree in all the xs, except that the number with the most values need only be next in order.
    """
    numbers = np.flatnonzero(~is_label).tolist()
    loose = sorted(numbers, key=lambda index: len(np.unique(xs[index])))[-1:]
    exact = [index for index in range(len(xs)) if index not in loose]
    order = np.lexsort(xs[loose + exact])
    same = np.diff(xs[:, order], axis=1) == 0
    # Where most rows tie with a neighbor in every column, as with grades, the ties alone are the evidence.
    alike = same.all(axis=0) if 2 * same.all(axis=0).sum() >= len(y) else same[exact].all(axis=0)
    if alike.sum() < max(_MIN_SPARE_ROWS, len(y) / 2):
        return 1.0
    steps = np.diff(y[order])[alike]
    if is_nominal:
        shares = np.unique(y, return_counts=True)[1] / len(y)
        return float(np.mean(steps != 0) / (1 - shares @ shares))
    return float(np.mean(steps**2) / (2 * y.var()))


def _left_among_nearest(labels: Array, xs: Array, is_label: Array) -> float:
    """How often a row's nearest neighbor in the xs has another label, as a share of how often any row has."""
    from scipy.spatial import KDTree

    # Ranks span less than one, so a neighbor agrees in the xs that are labels if it can.
    points = np.column_stack([x * len(xs) if own else ranks(x) for x, own in zip(xs, is_label, strict=True)])
    first, second = KDTree(points).query(points, 2)[1].T
    nearest = np.where(first == np.arange(len(labels)), second, first)
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(np.mean(labels != labels[nearest]) / (1 - shares @ shares))


def _left_by_a_sum(table: Array, shares: Array) -> float:
    """1 - R² between the ranks of the table's first column, and those of its linear fit by the others."""
    scaled = table / np.maximum(np.abs(table).max(axis=1, keepdims=True), np.finfo(float).tiny)
    centered = scaled - scaled.mean(axis=1, keepdims=True)
    fitted = ranks(np.linalg.lstsq(centered[1:].T, centered[0], rcond=None)[0] @ centered[1:])
    fitted, shares = fitted - fitted.mean(), shares - shares.mean()
    return float(1 - (fitted @ shares) ** 2 / (fitted @ fitted * (shares @ shares))) if fitted.any() else 1.0
