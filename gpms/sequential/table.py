"""A table's columns as the predictors see them: numbers as normal scores, and labels as they are.

An empty score is filled with its mean given the row's other inputs, under a few principal components.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpms.columns.margins import Boxes, expected_normals
from gpms.smooth_regression.column import Column
from ppl.plugin import Array, Columns, StatType, Variable

# All values here are judgments. The first are limits on time.
_MAX_ROWS, _MAX_KNOTS, MAX_LABELS = 20_000, 256, 40
_MAX_SCORE = 4.0
_REACH = 0.5  # of a column's range, by which its score goes on rising beyond it
_MAX_COMPONENTS, _ROWS_PER_COMPONENT, _FILLING_ROUNDS, _MIN_NOISE = 24, 8, 6, 0.01
_ROWS_FOR_COMPONENTS = 2000
_RARELY = 0.2
LINE, CURVE, INDICATOR = range(3)


class Inputs(NamedTuple):
    """Some rows of the inputs of one output."""

    scores: Array  # (rows, numbers), with empty cells filled
    is_empty: Array  # (rows, numbers)
    labels: Array  # (rows, nominal inputs): the rank of each label by its count, or -1 if it is empty


class Table:
    """The columns, in a sample of the rows if those are many."""

    def __init__(self, variables: Sequence[Variable], data: Columns) -> None:
        self.length = len(data[variables[0].name])
        self.rows = np.random.default_rng(0).permutation(self.length)[:_MAX_ROWS]
        self.columns = {one.name: Column(one, data[one.name][self.rows]) for one in variables}
        self._is_nominal = {
            one.name: one.stattype is StatType.NOMINAL and len(one.labels) > 2 for one in variables
        }

    def split(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """Return those of the names that vary: the numbers, with grades and flags, and then the others."""
        names = [name for name in names if self.columns[name].levels > 1]
        return [x for x in names if not self._is_nominal[x]], [x for x in names if self._is_nominal[x]]

    def in_order(self, names: Sequence[str]) -> list[str]:
        """Put labels first, and last the number that the others explain best, as causes precede an effect.

        Its relations are then a few strong ones, which a regression keeps whole, and not many weak ones.
        """
        numbers, last = self.split(sorted(names))[0], []
        if len(numbers) > 1:
            some = {name: self.columns[name].values[:_ROWS_FOR_COMPONENTS] for name in numbers}
            scores = self.inputs(numbers, (), some, len(some[numbers[0]])).scores
            scores = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)
            precision = np.linalg.inv(scores.T @ scores + np.eye(len(numbers)))
            while numbers:
                place = int(precision.diagonal().argmax())
                last.append(numbers.pop(place))
                precision -= np.outer(precision[place], precision[place] / precision[place, place])
                precision = np.delete(np.delete(precision, place, 0), place, 1)
        return (
            sorted({*names} - {*last}, key=lambda name: (name in numbers, self.columns[name].levels, name))
            + last[::-1]
        )

    def inputs(self, numbers: Sequence[str], nominal: Sequence[str], columns: Columns, n: int) -> Inputs:
        """Encode n rows. A column that is absent is empty."""
        scores, labels = np.full((len(numbers), n), np.nan), np.full((len(nominal), n), -1)
        for row, name in zip(scores, numbers, strict=True):
            if name in columns:
                row[:] = np.interp(columns[name], *self._knots[name])
        for row, name in zip(labels, nominal, strict=True):
            if name in columns:
                row[:] = self._ranks[name].take(
                    np.nan_to_num(columns[name], nan=-1).astype(np.intp), mode="wrap"
                )
        is_empty = np.isnan(scores.T)
        if not is_empty.any():
            return Inputs(scores.T, is_empty, labels.T)
        loadings, noise, place = self._components
        return Inputs(_filled(scores.T, loadings[[place[x] for x in numbers]], noise), is_empty, labels.T)

    def design(self, nominal: Sequence[str], inputs: Inputs) -> tuple[Array, Array]:
        """Return the features of a regression, (rows, features), and the kind of each."""
        scores, is_seen = inputs.scores, ~inputs.is_empty
        # What the rank and the square add to the score, with a variance of about 1.
        curves = [(ndtr(scores) - 0.5 - 0.282 * scores) * 16, (np.minimum(scores**2, 9) - 1) / 1.4]
        blocks = [(scores, LINE), *((curve * is_seen, CURVE) for curve in curves)]
        for name, ranks in zip(nominal, inputs.labels.T, strict=True):
            shares = self._shares[name]
            blocks.append(
                (((ranks[:, None] == np.arange(shares.size)) - shares) * (ranks >= 0)[:, None], INDICATOR)
            )
        kinds = np.repeat([kind for _, kind in blocks], [block.shape[1] for block, _ in blocks])
        return np.hstack([block for block, _ in blocks]), kinds

    def owners(self, numbers: Sequence[str], nominal: Sequence[str]) -> Array:
        """Return the input that each feature of `design` comes from, by its place among them all."""
        sizes = np.array([self._shares[name].size for name in nominal], np.intp)
        return np.append(
            np.tile(np.arange(len(numbers)), 3), np.repeat(np.arange(sizes.size), sizes) + len(numbers)
        )

    def empty_with(self, name: str, among: Sequence[str]) -> list[str]:
        """Return those of some columns that are nearly always empty where this one is, and itself."""
        rows = np.flatnonzero(~self.columns[name].is_seen)
        return [
            x
            for x in among
            if x == name or np.count_nonzero(self.columns[x].is_seen[rows]) < _RARELY * rows.size
        ]

    @cached_property
    def _knots(self) -> dict[str, tuple[Array, Array]]:
        """For each number, some values and their scores."""
        knots = {}
        for name in self.split(list(self.columns))[0]:
            column = self.columns[name]
            values = np.unique(column.values[column.is_seen])
            values = values[np.linspace(0, values.size - 1, min(values.size, _MAX_KNOTS)).round().astype(int)]
            scores = scores_of(column.margin.encode(values))
            if not column.variable.stattype.has_labels:
                values, scores = _extended(values), _extended(scores)
            knots[name] = values, scores
        return knots

    @cached_property
    def _ranks(self) -> dict[str, Array]:
        """For each nominal column, the rank of each label by its count, and then -1."""
        return {
            name: np.append(np.argsort(np.argsort(-own, kind="stable")), -1)
            for name, own in self._counts.items()
        }

    @cached_property
    def _shares(self) -> dict[str, Array]:
        return {name: np.sort(own)[::-1][:MAX_LABELS] / own.sum() for name, own in self._counts.items()}

    @cached_property
    def _counts(self) -> dict[str, Array]:
        return {name: label_counts(self.columns[name]) for name in self.split(list(self.columns))[1]}

    @cached_property
    def _components(self) -> tuple[Array, float, dict[str, int]]:
        """Loadings, noise and each number's place, by probabilistic PCA (Tipping and Bishop 1999)."""
        some = slice(_ROWS_FOR_COMPONENTS)
        scores = np.array([np.interp(self.columns[x].values[some], *own) for x, own in self._knots.items()]).T
        (n, p), filled = scores.shape, np.nan_to_num(scores)
        count = max(min(_MAX_COMPONENTS, n // _ROWS_PER_COMPONENT, p - 1), 1)
        for _ in range(_FILLING_ROUNDS):
            _, sizes, directions = np.linalg.svd(filled / np.sqrt(n), full_matrices=False)
            noise = max(
                np.sum(sizes[count:] ** 2) / max(p - count, 1) / np.mean(~np.isnan(scores)), _MIN_NOISE
            )
            loadings = directions[:count].T * np.sqrt(np.maximum(sizes[:count] ** 2 - noise, 0))
            filled = _filled(scores, loadings, noise)
        return loadings, noise, {name: place for place, name in enumerate(self._knots)}


def scores_of(boxes: Boxes) -> Array:
    """Return the normal score of each value of a number."""
    return expected_normals(boxes)[0].clip(-_MAX_SCORE, _MAX_SCORE)


def label_counts(column: Column) -> Array:
    """Return the number of rows that have each label."""
    return np.bincount(column.values[column.is_seen].astype(np.intp), minlength=len(column.variable.labels))


def _extended(ends: Array) -> Array:
    reach = _REACH * ends[-1] - _REACH * ends[0]
    return np.concatenate([[ends[0] - reach], ends, [ends[-1] + reach]])


def _filled(scores: Array, loadings: Array, noise: float) -> Array:
    """Replace each NaN by its mean given the rest of its row."""
    rows, count = np.flatnonzero(np.isnan(scores).any(axis=1)), loadings.shape[1]
    is_seen, result = ~np.isnan(scores[rows]), scores.copy()
    known = np.where(is_seen, scores[rows], 0)
    products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
    precisions = (is_seen @ products).reshape(-1, count, count) + noise * np.eye(count)
    factors = np.linalg.solve(precisions, (known @ loadings)[..., None])[..., 0]
    result[rows] = np.where(is_seen, known, factors @ loadings.T)
    return result
