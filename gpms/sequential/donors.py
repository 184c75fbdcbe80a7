"""The rows of the table that a forest finds alike to some other rows, and sums over them."""

from typing import NamedTuple

import numpy as np

from gpms.compiled import kernel
from ppl.plugin import Array


class Donors(NamedTuple):
    """For each of some rows, a weighted sample of the training rows."""

    rows: Array  # (rows, donors), where -1 stands for a tree that may not speak
    weights: Array  # of each training row, and then of -1

    def take(self, places: Array) -> "Donors":
        """Return those of the rows at these places."""
        return Donors(self.rows[places], self.weights)

    def means(self, values: Array) -> Array:
        """Return the mean over each row's donors of some values, (training rows, kinds), as (kinds, rows)."""
        result = np.zeros((len(self.rows), values.shape[1]))
        _add_means(*self, np.ascontiguousarray(values), result)
        return result.T

    def votes(self, labels: Array, count: int) -> Array:
        """Return the share of each row's donors that has each of `count` labels, (rows, labels)."""
        result = np.zeros((len(self.rows), count))
        _add_votes(*self, labels, result)
        return result / result.sum(axis=1, keepdims=True)

    def coverage(self, spans: Array, low: Array, high: Array) -> Array:
        """Return the density at a point, or the probability of an interval, if each donor fills its span."""
        result = np.empty(len(self.rows))
        _cover(*self, np.ascontiguousarray(spans.T), low, high, result)
        return result

    def pick(self, places: Array, uniforms: Array) -> tuple[Array, Array]:
        """Pick a donor for the row at each place, and return what is left of each uniform number."""
        donors, left = np.empty(places.size, np.int32), np.array(uniforms)
        _pick(*self, np.array(places, np.int64), left, donors)
        return donors, left


@kernel
def _add_means(rows: Array, weights: Array, values: Array, result: Array) -> None:
    for row in range(len(rows)):
        total = 0.0
        for donor in rows[row]:
            total += weights[donor]
            for kind in range(values.shape[1]):
                result[row, kind] += weights[donor] * values[donor, kind]
        for kind in range(values.shape[1]):
            result[row, kind] /= total


@kernel
def _add_votes(rows: Array, weights: Array, labels: Array, result: Array) -> None:
    for row in range(len(rows)):
        for donor in rows[row]:
            result[row, labels[donor]] += weights[donor]


@kernel
def _cover(rows: Array, weights: Array, spans: Array, low: Array, high: Array, result: Array) -> None:
    for row in range(len(rows)):
        total, covered, is_point = 0.0, 0.0, low[row] == high[row]
        for donor in rows[row]:
            total += weights[donor]
            overlap = min(spans[donor, 1], high[row]) - max(spans[donor, 0], low[row])
            if overlap >= 0:
                covered += (
                    weights[donor] * (1.0 if is_point else overlap) / (spans[donor, 1] - spans[donor, 0])
                )
        result[row] = covered / total


@kernel
def _pick(rows: Array, weights: Array, places: Array, uniforms: Array, donors: Array) -> None:
    for draw in range(len(places)):
        total = 0.0
        for donor in rows[places[draw]]:
            total += weights[donor]
        rest = uniforms[draw] * total
        for donor in rows[places[draw]]:
            donors[draw], uniforms[draw] = donor, min(rest / weights[donor], 1.0)
            rest -= weights[donor]
            if rest < 0:
                break
